"""Cache the frames that views draw. On a server, slow frames are read on a thread."""

from weakref import WeakKeyDictionary

import numpy as np

from brightcore.errors import BrightcoreError
from brightcore.layers import OVER_TIME, layer
from brightcore.results.result import Result

from ..formatting import for_page
from ..ui.session import served
from ..ui.view import NotYet

# This is enough for two images and the inspector, each with its present and previous frame.
MAX_CACHED_FRAMES = 6
# The first frame of one of these layers can take a pass over the whole cube.
_SLOW_LAYERS = ("filtered", "significance", *OVER_TIME)

_cube_problems: WeakKeyDictionary[Result, str] = WeakKeyDictionary()


def find_cube(result: Result) -> str:
    """Search for a result's cube, which can be slow. Return the error message, or "" if found."""
    try:
        _ = result.cube
        _cube_problems[result] = ""
    except BrightcoreError as error:
        _cube_problems[result] = for_page(error)
    return _cube_problems[result]


def cube_problem(result: Result) -> str:
    """Return why a result's cube cannot be found, or "" if it can.

    A server reuses the outcome of its last search, so that no page has to wait.
    """
    return _cube_problems[result] if served() and result in _cube_problems else find_cube(result)


class FrameStore:
    """Keep the frames that one viewer has used most recently."""

    def __init__(self) -> None:
        self._frames: dict[tuple[Result, str, int], np.ndarray] = {}

    def get(self, result: Result, name: str, t: int, *, wait: bool = False) -> np.ndarray:
        """Return one frame of a layer. It is all NaN if the cube cannot be found.

        On a server, a frame that is slow to read raises `NotYet`, unless `wait` is set.
        """
        key = result, name, 0 if name in OVER_TIME else t

        def keep(image: np.ndarray | None) -> None:
            blank = np.broadcast_to(np.float32(np.nan), result.grid.shape[1:])
            self._frames = dict(list(self._frames.items())[1 - MAX_CACHED_FRAMES :])
            self._frames[key] = blank if image is None else image

        if key not in self._frames:
            if _cube_problems.get(result):
                keep(None)
            elif wait or not served() or not (name in _SLOW_LAYERS or result.cube.chunks):
                keep(layer(*key))
            else:
                raise NotYet(lambda: layer(*key), keep, key[:2])
        self._frames[key] = self._frames.pop(key)  # now the most recently used
        return self._frames[key]
