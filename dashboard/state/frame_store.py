"""The frames that views draw. On a server, those that take time are read on a thread."""

from weakref import WeakKeyDictionary

import numpy as np

from brightcore.errors import BrightcoreError
from brightcore.layers import OVER_TIME, layer
from brightcore.results.result import Result

from ..ui.session import served
from ..ui.view import NotYet

KEPT = 6  # two images and the inspector, now and a moment ago
_SLOW = ("filtered", "significance", *OVER_TIME)  # a first frame can take a pass over the cube

_cube_problems: WeakKeyDictionary[Result, str] = WeakKeyDictionary()


def find_cube(result: Result) -> str:
    """Look for a result's cube, which can take long. Returns why it is lost, if it is."""
    try:
        _ = result.cube
        _cube_problems[result] = ""
    except BrightcoreError as error:
        _cube_problems[result] = str(error)
    return _cube_problems[result]


def cube_problem(result: Result) -> str:
    """As `find_cube`, but a server goes by its last search, so that no page waits for one."""
    return _cube_problems[result] if served() and result in _cube_problems else find_cube(result)


class FrameStore:
    """The last few frames of one viewer."""

    def __init__(self) -> None:
        self._kept: dict[tuple[Result, str, int], np.ndarray] = {}

    def get(self, result: Result, name: str, t: int, *, wait: bool = False) -> np.ndarray:
        """A frame of a layer, all NaN if the cube is lost. Unless it may `wait`: `NotYet`."""
        key = result, name, 0 if name in OVER_TIME else t

        def keep(image: np.ndarray | None) -> None:
            blank = np.broadcast_to(np.float32(np.nan), result.grid.shape[1:])
            self._kept = dict(list(self._kept.items())[1 - KEPT :])
            self._kept[key] = blank if image is None else image

        if key not in self._kept:
            if _cube_problems.get(result):
                keep(None)
            elif wait or not served() or not (name in _SLOW or result.cube.chunks):
                keep(layer(*key))
            else:
                raise NotYet(lambda: layer(*key), keep, key[:2])
        self._kept[key] = self._kept.pop(key)  # the last to be dropped
        return self._kept[key]
