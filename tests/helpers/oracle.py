"""The band-pass recipe in plain SciPy: slow, dense, and sharing no code with the package."""

import numpy as np
from scipy import ndimage, signal


def taps(f_low=0.09, f_high=0.40, length=21):
    window = ("kaiser", 4.55126)
    return signal.firwin(length, [f_low, f_high], pass_zero=False, window=window, scale=False)


def band_pass(cube, kernels):
    for axis, kernel in enumerate(kernels):
        cube = ndimage.convolve1d(cube, kernel, axis=axis, mode="nearest")
    return cube


def significance(cube, kernels=None):
    kernels = kernels or [taps()] * 3
    filtered = band_pass(np.asarray(cube, float), kernels)
    gain = np.sqrt(np.prod([(kernel**2).sum() for kernel in kernels]))
    return (filtered - np.median(filtered)) / (gain * np.sqrt(np.maximum(cube.mean(axis=0), 1)))


def grown(z, t_high=9, t_low=7, min_voxels=25, min_frames=5, margin=7):
    """The label cube, and the box of each event."""
    cores = ndimage.label(z > t_high)[0]
    owner, nearest, boxes = np.zeros(z.shape, int), np.full(z.shape, np.inf), {}
    for number, tight in enumerate(ndimage.find_objects(cores), 1):
        if (cores[tight] == number).sum() < min_voxels or len(cores[tight]) < min_frames:
            continue
        box = boxes[number] = tuple(slice(max(s.start - margin, 0), s.stop + margin) for s in tight)
        core, patches = cores[box] == number, ndimage.label(z[box] > t_low)[0]
        distance = ndimage.distance_transform_edt(~core)
        won = (patches == patches[core][0]) & (distance < nearest[box] - 1e-9)
        owner[box][won], nearest[box][won] = number, distance[won]
    order = sorted(boxes, key=lambda number: np.argmax(owner == number))
    labels = np.zeros_like(owner)
    for event_id, number in enumerate(order, 1):
        labels[owner == number] = event_id
    return labels, [boxes[number] for number in order]


def measure(cube, z, labels, boxes, t_low=7):
    """The paper's quantities, a dict for each event."""
    rows = []
    for event_id, box in enumerate(boxes, 1):
        data, inside = np.asarray(cube[box], float), labels[box] == event_id
        background = np.median(data[z[box] <= t_low])
        frames = np.flatnonzero(inside.any(axis=(1, 2)))
        n_frag = max(ndimage.label(inside[t])[1] for t in frames)
        weights = np.maximum(data, 0) * inside
        path = np.array([ndimage.center_of_mass(weights[t]) for t in frames])
        steps = np.hypot(*np.diff(path, axis=0).T) / np.diff(frames)
        centre = np.add(ndimage.center_of_mass(weights), [s.start for s in box])
        rows.append(
            {
                **dict(zip(["t_frame", "y_px", "x_px"], centre, strict=True)),
                "duration_frames": frames[-1] - frames[0] + 1,
                "volume_vox": inside.sum(),
                "area_px": inside.sum() / len(frames),
                "background": background,
                "max_brightness": data[inside].max() - background,
                "total_brightness": (data[inside] - background).sum(),
                "n_frag": n_frag,
                "speed_px_frame": steps.mean() if n_frag == 1 and len(steps) else np.nan,
            }
        )
    return rows
