"""Sorting the files below a folder into observations."""

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from .._utils.progress import Progress
from .._utils.text import as_text
from ..errors import BrightcoreError, SettingsError
from ..readers.arrays import is_cube
from ..readers.discover import reader_of
from ..readers.formats import netcdf
from ..readers.formats.fits_frames import channel_of, choose_channel, frames_in
from ..readers.formats.iris import is_spectra
from ..readers.hdus import is_fits, primary_header, scan
from ..readers.input_file import InputFile
from ..readers.options import ReadOptions
from .folder import RESULTS, is_survey

# A file with such a name was meant to be read. If it cannot be, that is a failure to report.
DATA_SUFFIX = re.compile(r"\.(fits?|fts|fz|np[yz]|nc4?|sav|[if]cube)(\.(gz|bz2|xz))?$", re.I)
# Frames further apart than both of these belong to separate observations.
PAUSE_SECONDS, PAUSE_CADENCES = 3600, 30

Frame = tuple[Path, Any]  # and its time, if it has one


@dataclass(frozen=True)
class Observation:
    """One cube, or the frames of one channel in one folder."""

    name: str
    paths: tuple[Path, ...]
    error: str = ""  # why it cannot even be tried

    @property
    def file(self) -> str:
        """Its result's place in the survey. The hash keeps like names apart on any file system."""
        stem = re.sub(r"[^A-Za-z0-9_-]+", "_", DATA_SUFFIX.sub("", self.name))[-100:].strip("_-")
        digest = hashlib.sha256(self.name.encode()).hexdigest()[:8]
        return f"{RESULTS}/{stem or 'observation'}-{digest}.nc"


@dataclass
class Found:
    observations: list[Observation] = field(default_factory=list)
    passed_over: dict[str, str] = field(default_factory=dict)  # and why


def find_observations(root: Path, options: ReadOptions, progress: Progress) -> Found:
    """Every observation below a folder, named by its path from there. Only headers are read."""
    found = Found()
    series: dict[Path, dict[str, list[Frame]]] = defaultdict(lambda: defaultdict(list))
    paths = list(_walk(root, root, {}, found))
    for done, path in enumerate(paths):
        progress("Reading headers", done, len(paths))
        name = _name(path, root)
        try:
            kind, channel, time = _classify(path)
        except BrightcoreError as error:
            found.observations.append(Observation(name, (path,), str(error)))
            continue
        if kind not in ("cube", "frame"):
            found.passed_over[name] = kind
        elif not _is_wanted(channel, options):
            found.passed_over[name] = "another channel"
        elif kind == "cube":
            found.observations.append(Observation(name, (path,)))
        else:
            series[path.parent][channel].append((path, time))

    for folder, channels in series.items():
        _add_series(found, root, folder, channels)
    taken: set[str] = set()
    for i, observation in enumerate(found.observations):
        name = observation.name
        while name in taken:  # frames in the top folder, and a sub-folder of the same name
            name += "+"
        taken.add(name)
        found.observations[i] = replace(observation, name=name)
    found.observations.sort(key=lambda observation: _counting_order(observation.name))
    return found


def _name(path: Path, root: Path) -> str:
    return as_text(root.name if path == root else path.relative_to(root).as_posix())


def _counting_order(name: str) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name)


def _walk(folder: Path, root: Path, seen: dict[str, str], found: Found) -> Iterator[Path]:
    """Files, through links too, and each once however many links lead to it."""
    seen[os.path.realpath(folder)] = _name(folder, root)
    try:
        entries = [path for path in folder.iterdir() if not path.name.startswith(".")]
        entries.sort(key=lambda path: (path.is_symlink(), _counting_order(path.name)))
    except OSError as error:
        why = f"Cannot list {folder}: {error.strerror}. Check its permissions."
        found.observations.append(Observation(_name(folder, root), (), why))
        return
    for path in entries:
        real = os.path.realpath(path)
        if real in seen:
            found.passed_over[_name(path, root)] = f"a link to {seen[real]}"
        elif not os.path.isdir(path):  # noqa: PTH112 (never raises)
            seen[real] = _name(path, root)
            if not (path.name in ("survey.json", "catalogue.nc") and is_survey(folder)):
                yield path
        elif not (path.name == RESULTS and is_survey(folder)):
            yield from _walk(path, root, seen, found)


def _classify(path: Path) -> tuple[str, str, Any]:
    """A cube, a frame, or why it is neither; its channel; and a frame's time."""
    meant = DATA_SUFFIX.search(path.name)
    if os.path.exists(path) and not path.is_file():  # noqa: PTH110 (never raises)
        return "not a regular file", "", None
    file = InputFile(path)
    if not is_fits(file):
        reader = reader_of(file)
        if reader is netcdf and netcdf.is_result(file):
            return "written by brightcore", "", None
        return "cube" if reader or meant else "not an observation", "", None
    header = primary_header(file)
    if is_spectra(header):
        return "spectra, not images", "", None
    if is_cube(tuple(int(header.number(f"NAXIS{axis}") or 0) for axis in range(1, 6))):
        return "cube", channel_of(header) if header.channel else "", None
    images = scan(file, unpack=False)[1]
    frames = frames_in(images)
    cubes = [header for image, header in images if is_cube(image.shape)]
    if cubes or len(frames) > 1:
        header = cubes[0] if cubes else frames[0][1]
        return "cube", channel_of(header) if header.channel else "", None
    if frames:
        return "frame", channel_of(frames[0][1]), frames[0][1].mid_time()
    return "FITS without an image", "", None


def _is_wanted(channel: str, options: ReadOptions) -> bool:
    """A cube that names no channel takes the one that was asked for, as in `open_cube`."""
    with suppress(SettingsError):
        return not channel or bool(choose_channel([channel], options, ""))
    return False


def _add_series(found: Found, root: Path, folder: Path, channels: dict[str, list[Frame]]) -> None:
    runs = {channel: _split_at_pauses(frames) for channel, frames in channels.items()}
    for run in (run for each in runs.values() for run in each if len(run) == 1):
        found.passed_over[_name(run[0][0], root)] = "a single image"
    runs = {channel: [run for run in each if len(run) > 1] for channel, each in runs.items()}
    several = sum(map(bool, runs.values())) > 1
    for channel, each in runs.items():
        for run in each:
            parts = [_name(folder, root), *[as_text(channel)] * several]
            if len(each) > 1:
                parts.append(str(np.datetime64(run[0][1], "m")))
            found.observations.append(Observation(" ".join(parts), tuple(p for p, _ in run)))


def _split_at_pauses(frames: list[Frame]) -> list[list[Frame]]:
    timed = sorted((frame for frame in frames if frame[1] is not None), key=lambda f: f[1])
    if len(timed) < max(3, len(frames) / 2):
        return [frames]
    steps = np.diff([time for _, time in timed]) / np.timedelta64(1, "s")
    longest = max(PAUSE_SECONDS, PAUSE_CADENCES * np.quantile(steps, 0.5, method="lower"))
    cuts = [0, *(np.flatnonzero(steps > longest) + 1), len(timed)]
    if len(cuts) == 2:
        return [frames]
    untimed = [[frame] for frame in frames if frame[1] is None]
    return [timed[a:b] for a, b in pairwise(cuts)] + untimed
