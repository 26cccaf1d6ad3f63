"""Both methods and trackpy side by side: what each finds, and how well it measures.

python benchmarks/methods.py [--seeds N] [OBSERVATION ...]

Seeds are drawn afresh, and printed. Events are also planted in each observation that is given.
"""

import argparse
import secrets
import warnings

import numpy as np
import pandas as pd
import trackpy
import xarray as xr
from scipy.spatial import KDTree

import brightcore as bc
from brightcore.simulation.validation import match_events

CUBES = {
    "paper": {},
    "not Gaussian, varying": {"fast_rise": True, "wings": True, "evolving": 0.1},
    "power laws": {"kind": "powerlaw"},
    "varying, no events": {"n_events": 0, "evolving": 0.1},
}
POSITION = ["t_frame", "y_px", "x_px"]
WELL_DETECTED = 15  # significance


def with_trackpy(cube: np.ndarray) -> pd.DataFrame:
    """Spots in each frame, on data of unit noise without the static scene, linked into tracks."""
    trackpy.quiet()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # empty frames and pixels
        root = 2 * np.sqrt(np.maximum(cube, 0) + 3 / 8)
        root -= np.median(root, axis=0) if np.isfinite(root).all() else np.nanmedian(root, axis=0)
        root = np.nan_to_num(root / (1.4826 * np.nanmedian(np.abs(root[:, ::3, ::3]))))
        spots = trackpy.batch(root, 7, minmass=12, characterize=False, processes=1)
    if spots.empty:
        return pd.DataFrame(columns=POSITION, dtype=float)
    spots = trackpy.filter_stubs(trackpy.link(spots, 2.5, memory=1, adaptive_stop=0.5), 3)
    weighted = spots[["frame", "y", "x"]].mul(spots["mass"], axis=0).assign(mass=spots["mass"])
    sums = weighted.groupby(spots["particle"].to_numpy()).sum()
    return sums[["frame", "y", "x"]].div(sums["mass"], axis=0).set_axis(POSITION, axis=1)


def figures(found: pd.DataFrame, truth: pd.DataFrame) -> dict[str, float]:
    if truth.empty:
        return {"false events": len(found)}
    partner = match_events(found, truth)
    pairs = found[partner > 0].join(truth.add_prefix("true_"), on=partner[partner > 0].to_numpy())
    row = {"recall": 100 * len(pairs) / len(truth), "purity": 100 * (partner > 0).mean()}
    if "significance" in pairs and len(pairs):
        well = pairs[(pairs["significance"] > WELL_DETECTED) & (pairs["flags"] == 0)]
        for label, rows, name, true in [
            ("total", pairs, "total_brightness", "total_brightness"),
            ("max", pairs, "max_brightness", "max_brightness"),
            ("area", well, "area_px", "area_px"),
            ("duration", well, "duration_frames", "duration_frames"),
            ("speed", well, "speed_px_frame", "speed_px_frame"),
            ("fitted speed", well, "fitted_speed_px_frame", "speed_px_frame"),
        ]:
            row[f"{label} bias"] = 100 * ((rows[name] / rows[f"true_{true}"]).median() - 1)
    for name in (*POSITION, "max_brightness", "total_brightness", "vx_px_frame"):
        if f"{name}_err" in pairs:
            true = pairs["true_" + name.removesuffix("_px_frame")]
            pulls = ((pairs[name] - true) / pairs[f"{name}_err"]).abs().dropna()
            row |= {f"{name} in {n} sigma": 100 * (pulls < n).mean() for n in (1, 2)}
    return row


def detections(cube: object) -> dict[str, pd.DataFrame]:
    grid = bc.detect(cube).grid
    data = np.asarray(cube) / (1 if grid.exposure is None else grid.exposure[:, None, None])
    spots = with_trackpy(data * (1 if grid.exposure is None else np.nanmedian(grid.exposure)))
    spots[POSITION] = np.column_stack(grid.to_source(*spots[POSITION].to_numpy().T))
    found = {method: bc.detect(cube, method=method).events for method in ("bandpass", "matched")}
    return found | {"trackpy": spots}


def planted(cube: xr.DataArray, seed: int) -> dict[str, dict[str, float]]:
    """The paper's events, sparse, at 10 to 30 times the instrument's own noise.

    Without a gain, the noise is taken to be the usual change from frame to frame.
    """
    grid, level = bc.detect(cube).grid, cube.mean("time").values
    events = bc.simulate(seed=seed, shape=cube.shape, background=level, n_events=150).truth
    centres = events[["t0", "y0", "x0"]].to_numpy().T
    noise = float(np.nanmedian(np.abs(np.diff(cube, axis=0))))
    if "gain" in cube.attrs:
        noise = np.sqrt(events["background"] / cube.attrs["gain"] + cube.attrs["read_noise"] ** 2)
    exposure = 1 if grid.exposure is None else np.nanmedian(grid.exposure)
    events["amplitude"] *= noise / np.sqrt(events["background"].clip(1)) / exposure
    events[["t0", "y0", "x0"]] = np.column_stack(grid.to_source(*centres))
    simulation = bc.plant(cube, events, seed=seed)
    rows = {
        name: figures(each, simulation.truth) for name, each in detections(simulation.cube).items()
    }
    return {name: {k: v for k, v in row.items() if k != "purity"} for name, row in rows.items()}


def agreement(cube: xr.DataArray) -> dict[str, dict[str, float]]:
    """The share of reliable events that a mirror image, or a part of the field, has too."""
    data = cube.values
    _, ny, nx = data.shape

    def places(values: np.ndarray) -> np.ndarray:
        return bc.detect(np.ascontiguousarray(values)).reliable_events[POSITION].to_numpy()

    def shared(a: np.ndarray, b: np.ndarray) -> float:
        return 50 * sum((KDTree(p).query(q)[0] < 3).mean() for p, q in ((a, b), (b, a)))

    whole = places(data)
    mirrored = places(data[:, :, ::-1]) * [1, 1, -1] + [0, 0, nx - 1]
    part = places(data[:, ny // 3 :, nx // 3 :]) + np.array([0, ny // 3, nx // 3])
    inside = (
        each[(each[:, 1] > ny // 3 + 20) & (each[:, 2] > nx // 3 + 20)] for each in (whole, part)
    )
    return {"matched": {"mirror": shared(whole, mirrored), "part": shared(*inside)}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("observations", nargs="*")
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    seeds = [secrets.randbelow(10**6) for _ in range(given.seeds)]
    print(f"Seeds {seeds}. Per cent; the mean over the seeds, with the least and the greatest.")

    def show(title: str, runs: list[dict[str, dict[str, float]]]) -> None:
        groups = pd.concat(map(pd.DataFrame, runs)).groupby(level=0, sort=False)
        mean, low, high = (groups.agg(way).round(1).astype(str) for way in ("mean", "min", "max"))
        table = (mean + " (" + low + " to " + high + ")").where(groups.count() > 0, "")
        print(f"\n{title}\n{table.to_string()}", flush=True)

    for title, options in CUBES.items():
        runs = []
        for seed in seeds:
            simulation = bc.simulate(seed=seed, **options)
            found = detections(simulation.cube)
            runs.append({name: figures(each, simulation.truth) for name, each in found.items()})
        show(title, runs)
    for path in given.observations:
        cube = bc.open_cube(path)
        show(f"Planted in {path}", [planted(cube, seed) for seed in seeds])
        show("Agreement with the whole", [agreement(cube)])


if __name__ == "__main__":
    main()
