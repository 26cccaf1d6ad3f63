"""Shapes and fluences of events that are drawn here, against their formulas."""

import numpy as np
import pytest

import brightcore as bc

FWHM = 2.3548
ANGLES = [20, 65, 110, 165]
SITES = [(y + 0.3, x + 0.6) for y in (20, 60) for x in (20, 60)]
RATE = 100  # DN/s, of the background


def rates(amplitude, frames=48, vx=0.0):
    """Four ellipses, with sigmas of 4 frames, and of 4 by 2 pixels."""
    t, y, x = np.ogrid[:frames, :80, :80]
    light = 0
    for (y0, x0), angle in zip(SITES, ANGLES, strict=True):
        turned = (x - x0 - vx * (t - 24) + 1j * (y - y0)) * np.exp(-1j * np.radians(angle))
        light = light + np.exp(
            -((turned.real / 4) ** 2 + (turned.imag / 2) ** 2 + ((t - 24) / 4) ** 2) / 2
        )
    return RATE + amplitude * light


def detect(mean, method="matched", **reading):
    counts = np.random.default_rng(0).poisson(mean).astype(np.float32)
    result = bc.detect(bc.prepare(counts, crop=False, units="DN", **reading), method=method)
    events = result.reliable_events
    return result, events.iloc[np.lexsort([events.x_px > 40, events.y_px > 40])]


@pytest.mark.parametrize(
    ("method", "amplitude"), [("matched", 70), ("matched", 5000), ("bandpass", 5000)]
)
def test_shapes_do_not_grow_with_brightness(method, amplitude):
    result, events = detect(
        rates(amplitude),
        method,
        pixel_scale=0.5,
        observer="earth",
        start_time="2020-04-04",
        cadence=10,
    )
    assert events.length_px.median() == pytest.approx(4 * FWHM, 0.07)
    assert events.width_px.median() == pytest.approx(2 * FWHM, 0.07)
    assert events.angle_deg.tolist() == pytest.approx(ANGLES, abs=5)
    labels = result.labels.values
    assert events.footprint_px.tolist() == [(labels == i).any(axis=0).sum() for i in events.index]
    for name in ("length", "width", "displacement"):
        assert events[f"{name}_km"].tolist() == pytest.approx(361 * events[f"{name}_px"], 0.005)
    assert events.footprint_Mm2.tolist() == pytest.approx(0.361**2 * events.footprint_px, 0.01)


def test_motion_lengthens_the_summed_light_and_displaces_the_event():
    _, events = detect(rates(3000, vx=0.8))
    assert events.displacement_px.tolist() == pytest.approx(
        0.8 * (events.duration_frames - 1), 0.03
    )
    # The variances along x and y add up to those of the ellipse, and that of its path.
    trace = (events.length_px**2 + events.width_px**2) / FWHM**2
    assert trace.tolist() == pytest.approx([4**2 + 2**2 + (0.8 * 4) ** 2] * 4, 0.05)


@pytest.mark.parametrize(
    ("sample", "cadence", "exposure"),
    [
        (lambda r: r, 10, 1),
        (lambda r: r, 10, 8),
        (lambda r: r.reshape(24, 2, 80, 80).mean(axis=1), 20, 1),
        (lambda r: r[::3], 30, 2),
        (lambda r: r.reshape(48, 40, 2, 40, 2).sum(axis=(2, 4)), 10, 1),
    ],
    ids=["plain", "longer exposure", "pairs of frames", "every third frame", "binned pixels"],
)
def test_fluence_is_the_same_however_the_camera_samples(sample, cadence, exposure):
    result, events = detect(sample(rates(400)) * exposure, cadence=cadence, exposure=exposure)
    true = 400 * (2 * np.pi) ** 1.5 * 4 * 4 * 2 * 10
    assert result.column("fluence").unit == "DN"
    assert events.fluence.tolist() == pytest.approx([true] * 4, 0.07)
    assert (abs(events.fluence - true) < 3 * events.fluence_err).all()


def test_the_unit_of_fluence_says_what_was_integrated():
    mean = rates(400)
    assert detect(mean)[0].column("fluence").unit == "DN frame"
    cube = detect(mean, cadence=10, pixel_scale=0.5)[0].cube
    whole, strided = (bc.detect(each).events.fluence.sum() for each in (cube, cube[:, ::2, ::2]))
    assert strided == pytest.approx(whole, 0.05)
    radiance = bc.detect(cube.assign_attrs(units="W / (m2 sr)", counts=False))
    assert radiance.column("fluence").unit == "W / (m2 sr) arcsec2 s"
    assert radiance.events.fluence.sum() == pytest.approx(whole * 0.25, 0.02)
