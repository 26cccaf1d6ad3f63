"""Sorting the files below a folder into observations."""

import hashlib
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..._utils.progress import Progress
from ..._utils.text import as_text, natural_key
from ...errors import BrightcoreError, SettingsError
from ...readers.discover import classify, is_readable
from ...readers.downloads import place_of
from ...readers.formats import Kind, all_formats
from ...readers.frames import channel_of, choose_channel, full_name
from ...readers.input_file import InputFile, is_store
from ...readers.options import ReadOptions
from .folder import RESULTS, is_survey

# A file with such a name was meant to be read. If it cannot be, that is a failure to report.
_SUFFIXES = "|".join(re.escape(suffix) for each in all_formats() for suffix in each.suffixes)
DATA_SUFFIX = re.compile(rf"({_SUFFIXES})(\.(gz|bz2|xz))?$", re.I)
# Frames further apart than both of these belong to separate observations.
PAUSE_SECONDS = 3600
PAUSE_CADENCES = 30

Frame = tuple[Path, Any]  # and its time, if it has one


@dataclass(frozen=True)
class Observation:
    """One cube, or the frames of one channel in one folder."""

    name: str
    paths: tuple[Path, ...]
    error: str = ""  # why it cannot even be tried

    @property
    def file(self) -> str:
        """Return its result's path in the survey. A hash keeps similar names apart."""
        stem = re.sub(r"[^A-Za-z0-9_-]+", "_", DATA_SUFFIX.sub("", self.name))[-100:].strip("_-")
        digest = hashlib.sha256(self.name.encode()).hexdigest()[:8]
        return f"{RESULTS}/{stem or 'observation'}-{digest}.nc"


@dataclass
class Inventory:
    """The observations that were found, and the files that were skipped."""

    observations: list[Observation] = field(default_factory=list)
    passed_over: dict[str, str] = field(default_factory=dict)  # and why


def find_observations(
    source: Path | list[Path], options: ReadOptions, progress: Progress
) -> Inventory:
    """List every observation below a folder or among files, named by its path from their root.

    A download counts as lying where it does on its server. Only headers are read.
    """
    found = Inventory()
    root = root_of(source)
    series: dict[Path, dict[tuple[str, str], list[Frame]]] = defaultdict(lambda: defaultdict(list))
    paths = source if isinstance(source, list) else list(_walk(root, root, {}, found))
    places = {path: place_of(path) for path in paths} if isinstance(source, list) else {}

    def named(path: Path) -> str:
        return _name(places.get(path, path), root)

    for done, path in enumerate(paths):
        progress("Reading headers", done, len(paths))
        name = named(path)
        if os.path.exists(path) and not is_readable(path):  # noqa: PTH110 (never raises)
            found.passed_over[name] = "not a regular file"
            continue
        try:
            contents = classify(InputFile(path))
        except BrightcoreError as error:
            found.observations.append(Observation(name, (path,), str(error)))
            continue
        kind = contents.kind
        header = contents.header
        single = len(contents.frames) == 1
        channel = channel_of(header) if single or header.channel else ""
        whole = full_name(header) if single else channel
        meant = kind is Kind.UNKNOWN and DATA_SUFFIX.search(path.name)
        if kind not in (Kind.CUBE, Kind.FRAMES) and not meant:
            found.passed_over[name] = kind.value
        elif not _is_wanted(whole, options):
            found.passed_over[name] = "another channel"
        elif single:
            series[places.get(path, path).parent][channel, whole].append((path, header.mid_time()))
        else:
            found.observations.append(Observation(name, (path,)))

    for folder, kinds in series.items():
        # A spacecraft or a tile is named only where there are several in one channel.
        counts = Counter(channel for channel, _ in kinds)
        channels = {key[1] if counts[key[0]] > 1 else key[0]: each for key, each in kinds.items()}
        _add_series(found, named, folder, channels)
    unique: dict[str, Observation] = {}
    for observation in found.observations:
        name = observation.name
        while name in unique:  # frames in the top folder, and a sub-folder of the same name
            name += "+"
        unique[name] = replace(observation, name=name)
    found.observations = [unique[name] for name in sorted(unique, key=natural_key)]
    return found


def root_of(source: Path | list[Path]) -> Path:
    """Return the folder itself, or the deepest folder that holds all the files."""
    if isinstance(source, Path):
        return source
    return Path(os.path.commonpath([place_of(path).parent for path in source]))


def _name(path: Path, root: Path) -> str:
    return as_text(root.name if path == root else path.relative_to(root).as_posix())


def _walk(folder: Path, root: Path, seen: dict[str, str], found: Inventory) -> Iterator[Path]:
    """Yield the files below a folder, following links, and each only once."""
    seen[os.path.realpath(folder)] = _name(folder, root)
    try:
        entries = [path for path in folder.iterdir() if not path.name.startswith(".")]
        entries.sort(key=lambda path: (path.is_symlink(), natural_key(path.name)))
    except OSError as error:
        why = f"Cannot list {folder}: {error.strerror}. Check its permissions."
        found.observations.append(Observation(_name(folder, root), (), why))
        return
    for path in entries:
        real = os.path.realpath(path)
        if real in seen:
            found.passed_over[_name(path, root)] = f"a link to {seen[real]}"
        elif is_store(path) or not os.path.isdir(path):  # noqa: PTH112 (never raises)
            seen[real] = _name(path, root)
            if not (path.name in ("survey.json", "catalogue.nc") and is_survey(folder)):
                yield path
        elif not (path.name == RESULTS and is_survey(folder)):
            yield from _walk(path, root, seen, found)


def _is_wanted(channel: str, options: ReadOptions) -> bool:
    """Return whether the options select a channel. An unnamed one passes, as in `open_cube`."""
    with suppress(SettingsError):
        return not channel or bool(choose_channel([channel], options, ""))
    return False


def _add_series(
    found: Inventory, named: Callable[[Path], str], folder: Path, channels: dict[str, list[Frame]]
) -> None:
    """Add an observation for each channel's unbroken run of frames in one folder."""
    runs = defaultdict(list)
    for channel, frames in channels.items():
        for run in _split_at_pauses(frames):
            if len(run) > 1:
                runs[channel].append(run)
            else:
                found.passed_over[named(run[0][0])] = "a single image"
    for channel, each in runs.items():
        for run in each:
            parts = [named(folder)]
            if len(runs) > 1:
                parts.append(as_text(channel))
            if len(each) > 1:
                parts.append(str(np.datetime64(run[0][1], "m")))
            found.observations.append(Observation(" ".join(parts), tuple(p for p, _ in run)))


def _split_at_pauses(frames: list[Frame]) -> list[list[Frame]]:
    """Split frames into runs at long pauses, if enough of them have times."""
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
