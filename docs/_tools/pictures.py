"""Make the figures of the methods and of the tutorial in docs/images.

python docs/_tools/pictures.py DATA [NAME ...]

DATA holds the folders iris, aia171 and aia304. benchmarks/README.md says which files those are.
"""

import sys
import tempfile
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path
from typing import Any
from unittest.mock import patch

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch
from scipy import ndimage

import brightcore as bc
from brightcore.cube import Mask
from brightcore.detection.bandpass.filter import band_taps
from brightcore.detection.detector import detector_of
from brightcore.detection.matched import reliability
from brightcore.detection.matched.filters import threshold
from brightcore.detection.matched.searching import search_of
from brightcore.figures import drawing
from brightcore.layers import cuts, layer
from brightcore.powerlaws import NotEnough
from brightcore.results.contours import outlines

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "helpers"))
from manual import DOCS, IRIS, first_example, follow, shrink, tutorial

BLUE, ORANGE, GREEN, GREY = "#0072b2", "#e69f00", "#009e73", "0.6"
STYLE: Any = {
    "font.size": 11,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 10,
    "image.origin": "lower",
    "image.cmap": "gray",
    "image.interpolation": "nearest",
    "figure.constrained_layout.use": True,
}


def save(figure: Figure, name: str) -> None:
    path = DOCS / "images" / f"{name}.png"
    Figure.savefig(figure, path, dpi=120)
    shrink(path)


def show(ax: Any, image: Any, title: str, **style: Any) -> Any:
    ax.set(title=title, xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    return ax.imshow(image, **style)


def outline(ax: Any, labels: np.ndarray, color: str) -> None:
    pieces = outlines(labels)
    ax.plot(*pieces.path(pieces.label > 0), color=color, lw=1.3, scalex=False, scaley=False)


def bandpass(_: Path) -> Figure:
    made = bc.simulate(seed=2, shape=(60, 96, 96))
    result = bc.detect(made.cube, method="bandpass")
    inner = result.events.query("flags == 0 and 20 < peak_frame < 40 and 25 < peak_x_px < 70")
    event = inner.sort_values("significance").iloc[len(inner) // 2]
    t, y, x = (int(event[name]) for name in ("peak_frame", "peak_y_px", "peak_x_px"))
    figure = plt.figure(figsize=(9, 5.8))
    above, below = figure.subfigures(2, height_ratios=(1.15, 1), squeeze=False).flat
    a, b, c = above.subplots(1, 3)
    show(a, layer(result, "data", t), "(a) One frame")
    significance = layer(result, "significance", t)
    image = show(b, significance, "(b) Filtered, over its noise", cmap="RdBu_r", vmin=-20, vmax=20)
    above.colorbar(image, ax=b, shrink=0.8)
    show(c, layer(result, "data", t), "(c) Events")
    outline(c, result.label_frame(t), ORANGE)
    c.add_patch(Circle((x, y), 8, fill=False, color="w", ls="--"))

    d, e, f = below.subplots(1, 3)
    settings = result.settings
    taps = band_taps(*(settings.per_axis(k)[0] for k in ("f_low", "f_high", "kernel_length")))
    d.plot(np.fft.rfftfreq(512) * 2, abs(np.fft.rfft(taps, 512)), color=BLUE)
    d.axvspan(settings.f_low, settings.f_high, color=BLUE, alpha=0.12, lw=0)
    d.set(title="(d) The filter on each axis", xlabel="Frequency / Nyquist", ylabel="Gain")
    cut = cuts(result, t, y, x)["t"]
    e.plot(cut["position"], cut["data"], "k", lw=1)
    e.set(title="(e) The circled event", xlabel="Frame", ylabel="Brightness (DN)")
    f.plot(cut["position"], cut["filtered"] / cut["high"] * settings.t_high, color=BLUE)
    f.axhline(settings.t_high, color=ORANGE, label="t_high")
    f.axhline(settings.t_low, color=ORANGE, ls=":", label="t_low")
    f.set(title="(f) The same, filtered", xlabel="Frame", ylabel="Signal / noise")
    f.legend(handlelength=1, loc="upper right")
    return figure


def matched(_: Path) -> Figure:
    made = bc.simulate("moving", seed=1, shape=(100, 128, 128), waves=0, gain=1, n_events=160)
    result, t = bc.detect(made.cube), 50
    data = layer(result, "data", t)
    scene = search_of(detector_of(result).cache).residual.scene_at(t)
    figure, ((a, b, c), (d, e, f)) = plt.subplots(2, 3, figsize=(9, 6.2))
    grey = {"norm": PowerNorm(0.6, *np.percentile(data, [0.5, 99.8]))}
    show(a, data, "(a) One frame", **grey)
    show(b, scene, "(b) The scene", **grey)
    show(c, data - scene, "(c) Frame minus scene", cmap="RdBu_r", vmin=-100, vmax=100)
    significance = layer(result, "significance", t)
    show(d, significance, "(d) Significance", cmap="Reds", vmin=0, vmax=20)
    show(e, data, "(e) Events", **grey)
    outline(e, result.label_frame(t), ORANGE)
    show(f, data, "(f) The truth", **grey)
    outline(f, made.labels[t], "#56b4e9")
    return figure


def peaks_and_dips(_: Path) -> Figure:
    made = bc.simulate("moving", seed=1, waves=0, flows=0.15, shape=(120, 256, 256))
    cube = bc.prepare(made.cube)
    # The dips are not kept in a result, so they are read as they go into the fit.
    with patch.object(reliability, "fit_reliability", wraps=reliability.fit_reliability) as fit:
        result = bc.detect(cube)
    least = threshold(result.settings.false_alarms)
    peaks, dips = (least * np.exp(traits[:, 1]) for traits in fit.call_args_list[0].args[:2])
    figure, (a, b) = plt.subplots(1, 2, figsize=(9, 3.4), sharex=True)
    edges = np.geomspace(least, peaks.max(), 24)
    a.hist(peaks, edges, color=BLUE, alpha=0.45, label="Peaks")
    a.hist(dips, edges, histtype="step", color="k", lw=1.5, label="Dips")
    a.set(title="(a) What the search finds", ylabel="Number", xscale="log")
    events = bc.score(result, made).detections
    for label, color, marker, rows in (
        ("Real", BLUE, ".", events.query("true_id > 0")),
        ("False", ORANGE, "x", events.query("true_id == 0")),
    ):
        b.plot(rows["significance"], rows["reliability"], marker, color=color, ms=5, label=label)
    b.set(title="(b) The events, marked by the truth", ylabel="Reliability")
    for ax in (a, b):
        ax.set_xticks([6, 10, 20, 50], labels=["6", "10", "20", "50"])
        ax.set(xlabel="Significance")
        ax.minorticks_off()
    a.legend(loc="upper right")
    b.legend(loc="center right")
    return figure


def preparation(data: Path) -> Figure:
    raw, cube = (bc.open_cube(data / "iris" / IRIS, prepare=each) for each in (False, True))
    t = 0
    figure, (a, b) = plt.subplots(1, 2, figsize=(9, 5.2))
    frame = raw[t].sel(y=cube.y, x=cube.x).to_numpy()
    style = {"norm": PowerNorm(0.5, 0, np.nanpercentile(frame, 99.7), clip=True)}
    show(a, frame, "(a) As stored", **style)
    show(b, cube[t], "(b) What preparation masks", **style)
    colors = {
        "No data": (Mask.NO_DATA, GREY),
        "Slit": (Mask.SLIT, "#56b4e9"),
        "Dust": (Mask.DUST, GREEN),
    }
    mask = cube["mask"][t].to_numpy()
    for code, color in colors.values():
        b.imshow(np.where(mask == code, 1, np.nan), cmap=ListedColormap([color]))
    hits, count = ndimage.label(mask == Mask.COSMIC_RAY)
    rows, columns = np.transpose(ndimage.center_of_mass(hits, hits, range(1, count + 1)))
    rays = b.plot(columns, rows, "o", mfc="none", ms=9, mew=1.2, color=ORANGE, label="Cosmic ray")
    keys = [Patch(color=color, label=label) for label, (_, color) in colors.items()]
    figure.legend(handles=[*keys, *rays], loc="outside lower right", ncols=4)
    return figure


def alignment(_: Path) -> Figure:
    made = bc.simulate(seed=1, shape=(80, 128, 128), points=60, drift=(0.05, 0.14), jitter=0.3)
    aligned = bc.prepare(made.cube, align=True, crop=False)
    figure, (a, b, c) = plt.subplots(1, 3, figsize=(9, 3.1))
    means = [each.mean("time")[:100, :100] for each in (made.cube, aligned)]
    style = {"norm": PowerNorm(0.6, *np.nanpercentile(means[1], [0.5, 99.8]))}
    show(a, means[0], "(a) Time mean, as observed", **style)
    b.plot(aligned["shift_x"], color=BLUE, label="x")
    b.plot(aligned["shift_y"], color=ORANGE, label="y")
    b.set(title="(b) Measured shifts", xlabel="Frame", ylabel="Pixels")
    b.legend()
    show(c, means[1], "(c) Time mean, aligned", **style)
    return figure


def completeness(_: Path) -> Figure:
    made = bc.simulate("powerlaw", seed=1)
    result = bc.detect(made.cube)
    measured = bc.measure_completeness(result)
    fit, curve, true = measured.fit, measured.curve(), made.truth["amplitude"]
    assert not isinstance(fit, NotEnough)
    figure, (a, b) = plt.subplots(1, 2, figsize=(9, 3.6), sharex=True)
    edges = np.geomspace(10, 5000, 24)
    a.hist(true, edges, histtype="step", color="k", label="True events")
    a.hist(
        result.reliable_events["max_brightness"], edges, color=BLUE, alpha=0.45, label="Detected"
    )
    tail = edges[edges >= fit.xmin]
    counts = -np.diff(fit.n_corrected * (tail / fit.xmin) ** (1 - fit.alpha))
    label = f"Corrected fit: slope {fit.alpha:.2f} ± {fit.alpha_error:.2f}"
    a.plot(np.sqrt(tail[1:] * tail[:-1]), counts, color=ORANGE, lw=2, label=label)
    a.set(title="(a) Faint events are missed", ylabel="Number", xscale="log", yscale="log")
    a.set(xlabel="Maximum brightness (DN)", ylim=(0.7, 3e4))
    a.legend()
    b.errorbar(curve["true"], 100 * curve["recovered"], 100 * curve["error"], fmt="o-", color=BLUE)
    b.axvline(fit.xmin, color=ORANGE, ls="--", label="Start of the fit")
    b.set(title="(b) Planted events show how many", ylabel="Recovered (%)")
    b.set(xlabel="True maximum brightness (DN)")
    b.legend(loc="lower right")
    return figure


def matching(data: Path) -> Figure:
    results = [bc.detect(bc.open_cube(data / k)) for k in ("aia304", "aia171")]
    matches = bc.match(*results)
    summary, pairs = matches.summary.iloc[0], matches.pairs
    first, second = (each.events[["x_arcsec", "y_arcsec", "time"]] for each in results)
    figure, (a, b) = plt.subplots(1, 2, figsize=(9, 4.6))
    a.plot(first["x_arcsec"], first["y_arcsec"], ".", ms=3, color=ORANGE, label="304 Å")
    a.plot(second["x_arcsec"], second["y_arcsec"], ".", ms=3, color=BLUE, label="171 Å")
    paired = first.loc[pairs["event_a"]]
    a.plot(paired["x_arcsec"], paired["y_arcsec"], "ko", mfc="none", mew=0.7, label="Matched")
    a.set(title="(a) Two catalogues", xlabel="Solar x (arcsec)", ylabel="Solar y (arcsec)")
    a.set_aspect("equal")
    a.legend(loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0)

    both = pd.merge(first, second, "cross", suffixes=("", "_b"))
    lag = (both["time_b"] - both["time"]).dt.total_seconds() - summary["offset_lag_s"]
    both = both[abs(lag) <= summary["window_s"]]
    dx, dy = (both[f"{axis}_arcsec_b"] - both[f"{axis}_arcsec"] for axis in "xy")
    b.plot(dx, dy, ".", ms=4, color="0.25")
    centre = summary["offset_dx_arcsec"], summary["offset_dy_arcsec"]
    b.add_patch(Circle(centre, summary["radius_arcsec"], fill=False, color=GREEN, lw=2, zorder=3))
    b.set(title="(b) All pairs that are close in time", xlim=(-10, 10), ylim=(-10, 10))
    b.set(xlabel="Difference in x (arcsec)", ylabel="Difference in y (arcsec)", aspect="equal")
    b.locator_params(nbins=4)
    return figure


def sampling(data: Path) -> Figure:
    result = bc.detect(bc.open_cube(data / "aia304"))
    other = bc.detect(bc.open_cube(data / "aia171"))
    sampled = bc.add_samples(result, other, name="b")
    whole = sampled.events.query("flags == 0 and first_frame > 5 and last_frame < 20 and mu > 0")
    event = whole.loc[(whole["b_mean_during"] / whole["b_mean_before"]).idxmax()]
    frame = result.to_sunpy(event["peak_frame"], labels=True)
    frame.data[:] = (result.labels == event.name).any("time")
    place = result.to_astropy()["coordinate"][result.events.index.get_loc(event.name)]
    image = other.to_sunpy(event["peak_frame"])
    x, y = (round(each.value) for each in image.world_to_pixel(place))
    figure = plt.figure(figsize=(9, 3.6))
    figure.set_layout_engine("none")  # it cannot place sunpy's axes beside plain ones
    a = figure.add_axes((0.09, 0.15, 0.3, 0.75), projection=image)
    b = figure.add_axes((0.5, 0.15, 0.48, 0.75))
    near = image.data[max(y - 14, 0) : y + 15, max(x - 14, 0) : x + 15]
    a.imshow(image.data, image.cmap, vmin=np.nanmin(near), vmax=np.nanmax(near))
    edges = outlines(frame.data)
    a.plot(*edges.path(edges.label > 0), "c", transform=a.get_transform(frame.wcs))
    a.set(xlim=(x - 14, x + 14), ylim=(y - 14, y + 14), title="(a) The outline")
    a.set(xlabel="Solar x", ylabel="Solar y")
    curve = sampled.samples["b"].curve(event.name)
    b.plot(curve["seconds"], curve["mean"], "0.7")
    for phase, (name, color) in enumerate(
        {"before": BLUE, "during": ORANGE, "after": GREEN}.items()
    ):
        part = curve[curve["phase"] == phase]
        b.plot(part["seconds"], part["mean"], "o", color=color)
        span = part["seconds"].min() - 14, part["seconds"].max() + 14
        b.hlines(event[f"b_mean_{name}"], *span, color=color, label=f"mean_{name}")
    b.set(title="(b) The mean under it", xlabel="Time (s)", ylabel="171 Å (DN/s)")
    b.legend()
    return figure


def tutorial_figures(data: Path) -> None:
    """What the code of the tutorial and of the README saves."""
    names = iter(["tutorial-figure", "tutorial-iris", "first-figure"])
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path(IRIS).symlink_to(data / "iris" / IRIS)
        with patch.object(drawing.Figure, "savefig", lambda f, _: save(f, next(names))):
            print(*map(follow, [*tutorial(), first_example()]))


METHODS: dict[str, Callable[[Path], Figure]] = {
    "bandpass": bandpass,
    "matched": matched,
    "reliability": peaks_and_dips,
    "preparation": preparation,
    "alignment": alignment,
    "completeness": completeness,
    "matching": matching,
    "sampling": sampling,
}

if __name__ == "__main__":
    folder, *chosen = sys.argv[1:]
    for name in chosen or [*METHODS, "tutorial"]:
        if name == "tutorial":
            tutorial_figures(Path(folder).resolve())
            continue
        with plt.rc_context(STYLE):
            save(METHODS[name](Path(folder)), name)
