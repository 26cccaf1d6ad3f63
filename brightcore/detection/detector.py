"""What a detection method is, and the table of methods."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from .._utils.advice import Remedy
from .._utils.boxes import Box, corner_of, places_in
from .._utils.progress import Progress
from ..errors import SettingsError
from ..grid import Grid
from ..results.labels import Labels
from ..results.result import Result
from ..settings import METHOD_NAMES, Settings
from .cache import CubeCache
from .event_voxels import EventVoxels

CUT_VOXELS = 16_000_000  # filtered for one cut in time, which is shorter in a larger image
METHODS: dict[str, type["Detector"]] = {}


class Detector:
    """The base of a detection method. A subclass with a `name` becomes ``method=name``.

    Only `find` must be written. `view`, `thresholds` and `explain` add what the explorer shows of
    the method's work. A saved result opens without its method's code, but then lacks those three.

    Attributes
    ----------
    cube : xarray.DataArray
        The prepared cube, with NaN where data are missing. Each frame has its own exposure.
    settings : Settings

    Examples
    --------
    >>> import brightcore as bc
    >>> from scipy import ndimage
    >>> class Brightest(bc.Detector):  # With name="brightest", it would be a method.
    ...     def find(self, settings, progress):
    ...         labels, count = ndimage.label(self.data > 400)
    ...         return bc.EventVoxels.from_labels(labels, self.cube)
    """

    noise_model = "its own"
    labels: Labels  # the events that it found, once it belongs to a result
    # What the notice of a crowded cube advises: its words, and the remedies.
    against_crowding: tuple[str, list[Remedy]] = ("Raise the threshold.", [])

    def __init_subclass__(cls, name: str = "") -> None:
        if name:
            register(name, cls)

    def __init__(
        self, cache: CubeCache, settings: Settings, earlier: "Detector | None" = None
    ) -> None:
        """Begin a run, which may reuse the work of an `earlier` one on the same cube."""
        self.cache = cache
        self.cube = cache.cube
        self.settings = settings

    @cached_property
    def data(self) -> np.ndarray:
        """The whole cube as an array, with every frame scaled to the median exposure."""
        frames = self.cache.frames
        return frames.read(0, frames.shape[0]) * frames.scale[:, None, None]

    @staticmethod
    def frames_needed(settings: Settings, grid: Grid) -> int:
        return 3

    def find(self, settings: Settings, progress: Progress) -> EventVoxels:
        """Return the events' voxels. Call ``progress(stage, done, total)`` between long steps."""
        raise SettingsError(
            f"The {settings.method} method is not defined here. Run the code that defines it, or "
            f"choose from: {', '.join(METHODS)}."
        )

    def view(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the signal that is thresholded, and its noise, in frames `start` to `stop`."""
        unknown = np.full((stop - start, *self.cube.shape[1:]), np.nan, np.float32)
        return unknown, unknown

    def view_round(self, voxel: tuple[int, int, int]) -> tuple[Box, np.ndarray]:
        # This gives a box round a voxel, and the `view` in it. The box is small in a large cube.
        _, ny, nx = self.cube.shape
        reach = int(np.clip(CUT_VOXELS / 2 / ny / nx, 10, 120))
        box = box_round(voxel, (reach, ny, nx), self.cube.shape)
        return box, np.array(self.view(box[0].start, box[0].stop))

    def thresholds(self) -> tuple[float, float]:
        """Return the multiples of the noise at which an event is outlined, and is accepted."""
        return np.nan, np.nan

    def explain(self, voxel: tuple[int, int, int]) -> str:
        """Say why a valid voxel is in no event. The voxel is given as cube indices (t, y, x)."""
        box, view = self.view_round(voxel)
        signal, noise = view[:, *(voxel - corner_of(box))]
        significance = signal / noise
        low = self.thresholds()[0]
        level = f"the filtered signal here is {significance:.1f} times the noise"
        if significance <= low:
            return f"Not detected: {level}, below the threshold of {low:.3g}."
        if significance > low:
            return self.explain_bright(voxel, level)
        return f"Not detected by the {self.settings.method} method."

    def explain_bright(self, voxel: tuple[int, int, int], level: str) -> str:
        # The voxel is above the threshold, as `level` says in words.
        return f"Not in an event, though {level}."

    def speeds(
        self, voxels: EventVoxels, drift: np.ndarray, progress: Progress
    ) -> dict[str, np.ndarray]:
        # A method whose centroids do not simply follow a drift gives its own columns of motion.
        return {}

    def notices(self, events: pd.DataFrame, run: Mapping[str, Any]) -> Iterator[str]:
        # These are shown beside the notices that hold for every method.
        return iter(())


def box_round(voxel: tuple[int, ...], reach: tuple[int, ...], shape: tuple[int, ...]) -> Box:
    """Return the box within reach of a voxel, as far as the cube goes."""
    low = np.maximum(np.subtract(voxel, reach), 0)
    return tuple(map(slice, low.tolist(), np.minimum(np.add(voxel, reach) + 1, shape).tolist()))


def register(name: str, method: type[Detector]) -> None:
    """Add a method. One from the same module is replaced, as when a notebook's cell runs again."""
    if METHODS.get(name, method).__module__ != method.__module__:
        raise SettingsError(f"There is a method called {name} already. Choose another name.")
    METHODS[name] = method
    if name not in METHOD_NAMES:
        METHOD_NAMES.append(name)


def method_of(settings: Settings) -> type[Detector]:
    """Return the settings' method. That of a stored result may be defined only elsewhere."""
    return METHODS.get(settings.method, Detector)


# Each result's detector lasts as long as the result, for `redetect` and the explorer's layers.
DETECTORS: WeakKeyDictionary[Result, Detector] = WeakKeyDictionary()


def detector_of(result: Result) -> Detector:
    """Return the detector that made a result, or an equal one that has done no work yet."""
    if result not in DETECTORS:
        detector = method_of(result.settings)(CubeCache(result.cube), result.settings)
        detector.labels = result.runs
        if places_in(result.grid.shape)[1:] and result.run.get("drift_source") == "scene":
            # Measuring it again would read the whole cube, before a few frames could be shown.
            detector.cache.once("shifts", lambda: result.drift)
        DETECTORS.setdefault(result, detector)
    return DETECTORS[result]
