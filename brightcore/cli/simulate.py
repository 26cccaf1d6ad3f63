"""The command `brightcore simulate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .._utils.files import atomic, check_writable, refuse_to_replace
from .._utils.text import parse_numbers
from ..errors import OutputError
from .common import Overwrite, local_files, say

Kind = Annotated[
    str,
    typer.Option(help="paper (section 2.1), powerlaw (section 3.2), or moving: a Sun that moves."),
]
Shape = Annotated[str | None, typer.Option(help="FRAMES,ROWS,COLUMNS.", show_default="120,348,352")]
Background = Annotated[
    str | None,
    typer.Option(help="An observation or its address, for its time mean; or a level in DN."),
]


def _harder_flag(text: str, *names: str) -> Any:
    """Return a flag for an option that makes the cube harder than the paper's."""
    return typer.Option(*names, help=text, rich_help_panel="Beyond the paper")


def _moving_flag(text: str, preset: str) -> Any:
    """Return a flag for an effect of the moving Sun, whose help gives its preset value."""
    return typer.Option(
        help=f"{text} --kind moving has {preset}.", rich_help_panel="A Sun that moves"
    )


def simulate(
    output: Annotated[Path, typer.Option("--output", "-o", help="The FITS cube.")] = Path(
        "synthetic.fits"
    ),
    truth: Annotated[
        Path | None, typer.Option(help="The truth table, as CSV.", show_default="NAME_truth.csv")
    ] = None,
    kind: Kind = "paper",
    seed: Annotated[int, typer.Option(help="Equal seeds give equal cubes.")] = 0,
    shape: Shape = None,
    n_events: Annotated[int | None, typer.Option(help="By default, the paper's density.")] = None,
    background: Background = None,
    slopes: Annotated[str, typer.Option(help="Power laws of AMPLITUDE,AREA,DURATION.")] = "2,3,2.5",
    shuffle: Annotated[float, typer.Option(help="How far the three laws' ranks differ.")] = 0.05,
    fast_rise: Annotated[bool, _harder_flag("Rise fast and decay slowly.", "--fast-rise")] = False,
    elongation: Annotated[float, _harder_flag("The events' length over their width.")] = 1.0,
    wings: Annotated[bool, _harder_flag("Give the events broad wings.", "--wings")] = False,
    splitting: Annotated[float, _harder_flag("The share of events that split in two.")] = 0.0,
    photon_noise: Annotated[
        bool, _harder_flag("Noise on the events too.", "--photon-noise")
    ] = False,
    evolving: Annotated[float, _harder_flag("The background's variation: 0.1 is 10 %.")] = 0.0,
    cosmic_rays: Annotated[float, _harder_flag("Hits in each frame.")] = 0.0,
    drift: Annotated[str, _harder_flag("The scene's drift, as Y,X in pixels a frame.")] = "0,0",
    overwrite: Overwrite = False,
    points: Annotated[
        int | None, _moving_flag("Steady bright points.", "150 in 256 by 256")
    ] = None,
    flows: Annotated[float | None, _moving_flag("Flows, in pixels a frame.", "0.08")] = None,
    waves: Annotated[float | None, _moving_flag("Three-minute waves: 0.1 is 10 %.", "0.2")] = None,
    jitter: Annotated[float | None, _moving_flag("The camera's jitter, in pixels.", "0.15")] = None,
    gain: Annotated[float | None, _moving_flag("Photons for each DN.", "12")] = None,
    resampling: Annotated[bool | None, _moving_flag("Noise that neighbours share.", "it")] = None,
    red_noise: Annotated[float, _harder_flag("The scene's red noise: 0.1 is 10 %.")] = 0.0,
    seeing: Annotated[float, _harder_flag("Each frame's mean blur, in pixels.")] = 0.0,
    sigma_t: Annotated[str | None, _harder_flag("The events' sigma: LOW,HIGH frames.")] = None,
    sigma_xy: Annotated[str | None, _harder_flag("The events' sigma: LOW,HIGH pixels.")] = None,
    spacing: Annotated[int, _harder_flag("Put the events this many pixels apart.")] = 0,
    period: Annotated[float, _harder_flag("Repeat each event after this many frames.")] = 0.0,
) -> None:
    """Write a synthetic cube, and a table of the events in it."""
    options = dict(locals())  # All the flags but these three are keywords of `simulate`.
    del options["output"], options["truth"], options["overwrite"]
    output = check_writable(output, overwrite=overwrite)
    truth = check_writable(
        truth or output.with_name(f"{output.stem}_truth.csv"), overwrite=overwrite
    )
    if output.suffix.lower() not in (".fits", ".fit", ".fts") or truth.suffix.lower() != ".csv":
        raise OutputError(
            "The cube is FITS and the truth is CSV. End their names in .fits and .csv."
        )

    from .. import simulation
    from .._utils.csv import csv_bytes
    from ..simulation.writing import write_fits

    for name in ("shape", "slopes", "drift", "sigma_t", "sigma_xy"):
        options[name] = flag_numbers(name.replace("_", "-"), options[name])
    options["background"] = open_background(background, [output, truth])
    simulated = simulation.simulate(**options)
    with atomic(output, overwrite=overwrite) as cube:
        write_fits(simulated, cube)
        with atomic(truth, overwrite=overwrite) as table:  # both are written, or neither
            table.write_bytes(csv_bytes(simulated.truth.reset_index()))
    frames, rows, columns = simulated.cube.shape
    say(f"Saved {output}: {frames} frames of {columns} x {rows} px (x, y)")
    say(f"Saved {truth}: {len(simulated.truth):,} synthetic events")


def flag_numbers(name: str, text: str | None) -> Any:
    """Parse a flag's comma-separated numbers, as integers where they are whole."""
    if text is None:
        return None
    values = parse_numbers(text, f"--{name}")
    return tuple(int(value) if value.is_integer() else value for value in values)


def open_background(text: str | None, outputs: list[Path]) -> Any:
    """Turn --background into a level in DN, or into the time mean of an observation."""
    if text is None:
        return None
    if text.replace(".", "", 1).isdecimal() and not Path(text).exists():
        return float(text)

    from ..preparation.loading import open_to_fit
    from ..simulation.scenes import mean_image

    cube = open_to_fit(local_files([text]))
    refuse_to_replace(cube.attrs["source"]["paths"], outputs)
    return mean_image(cube)
