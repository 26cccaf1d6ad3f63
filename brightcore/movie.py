"""The observation as a movie, with the events outlined. It needs the `figures` extra."""

import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg

from ._utils.files import PathLike, atomic
from ._utils.limits import MAX_FPS, MIN_FPS, check
from ._utils.progress import Progress, no_progress
from .errors import BrightcoreError, OutputError, SettingsError
from .figures import drawing
from .figures.drawing import Figure, FrameView
from .figures.look import Look, Window, moment
from .results.record import frame_index
from .results.result import Result
from .results.source_files import files_of
from .selection import Ids, counted_events

__all__ = ["write_movie"]

# A palette for each frame lets FFmpeg stream a GIF of any length.
_PALETTE = "split[a][b];[a]palettegen=stats_mode=single[p];[b][p]paletteuse=new=1:dither=none"
ENCODINGS = {
    ".mp4": ["-c:v", "libx264", "-preset", "veryfast", "-crf", "18", "-pix_fmt", "yuv420p"],
    ".gif": ["-filter_complex", _PALETTE],
}
WIDTH = 12  # inches
HEIGHT = 6
DPI = {".mp4": 120, ".gif": 80}  # A GIF compresses poorly, so it gets fewer pixels.


def write_movie(
    result: Result,
    path: PathLike,
    *,
    ids: Ids | None = None,
    frames: tuple[int, int] | None = None,
    window: Window | None = None,
    fps: float = 10,
    progress: Progress | None = None,
    overwrite: bool = False,
    **look: Any,
) -> None:
    """Write an MP4 or a GIF: each frame bare on the left, and with contours on the right.

    Parameters
    ----------
    result : Result
    path : path
        Its suffix gives the format.
    ids : event ids, rows of `result.events` or a mask, optional
        The events to outline. By default, the reliable ones.
    frames : (first, last), optional
        Source frame numbers, not cube indices. Both ends are included.
    window : (x0, x1, y0, y1), optional
        The part of the image to show, in cube indices, not source pixels.
        These are its edges, and a pixel's centre is at a whole number.
    fps : float
        Frames per second.
    progress : callable, optional
        Called as ``progress(stage, done, total)``.
    overwrite : bool
        Replace the file if it exists.
    **look
        The keywords of `figures.figure` for "detections", from `layer` to `color_by`, and `extra`.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> bc.movie.write_movie(result, "three_frames.mp4", frames=(10, 12))
    """
    if (suffix := Path(path).suffix.lower()) not in ENCODINGS:
        raise SettingsError(f"The format of {Path(path).name} is unknown. End it in .mp4 or .gif.")
    check("fps", fps, MIN_FPS, MAX_FPS)
    style = Look.from_keywords(result, **look)
    shown = range(result.grid.shape[0])
    if frames is not None:
        first, last = sorted(frame_index(result, frame) for frame in frames)
        shown = range(first, last + 1)
    dpi = DPI[suffix]
    command = [_find_ffmpeg(), "-v", "error", "-xerror", "-f", "rawvideo", "-pix_fmt", "rgba"]
    command += ["-r", str(fps), "-s", f"{WIDTH * dpi}x{HEIGHT * dpi}", "-i", "-"]
    with (
        atomic(path, overwrite=overwrite, keep=files_of(result)) as scratch,
        tempfile.TemporaryFile() as log,
    ):
        command += [*ENCODINGS[suffix], f"file:{scratch}"]
        with (
            suppress(BrokenPipeError),  # FFmpeg has stopped, and its log says why
            subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log) as encoder,
        ):
            assert encoder.stdin is not None
            try:
                for picture in _render_frames(
                    style, ids, shown, window, dpi, progress or no_progress
                ):
                    encoder.stdin.write(picture.tobytes())
            except KeyboardInterrupt:
                encoder.kill()
                encoder.wait()
                raise
        if encoder.wait():
            log.seek(0)
            reason = log.read().decode(errors="replace").strip()[-300:] or "FFmpeg was stopped"
            raise OutputError(f"Could not write {path}: {reason}. Check the folder and its space.")


def _find_ffmpeg() -> str:
    try:
        import imageio_ffmpeg

        return imageio_ffmpeg.get_ffmpeg_exe()
    except (ImportError, RuntimeError) as error:
        raise BrightcoreError(
            'Movies need FFmpeg. In your clone, run: pip install -e ".[figures]"'
        ) from error


def _render_frames(
    look: Look,
    ids: Ids | None,
    shown: range,
    window: Window | None,
    dpi: int,
    progress: Progress,
) -> Iterator[np.ndarray]:
    """Yield each frame as an RGBA image.

    For speed, the axes are drawn once as a backdrop, and again only when the pointing has moved.
    """
    result = look.result
    events = counted_events(result.events, ids)
    with drawing.RENDERING:
        page = Figure(figsize=(WIDTH, HEIGHT), dpi=dpi, layout="constrained", facecolor="white")
        canvas = FigureCanvasAgg(page)
        views = drawing.frame_pair(page, look, events, shown[:: len(shown) // 8 + 1], window)
        title = page.suptitle(" \n ", fontsize=11)  # two lines, as the caption has
    changing = views[0].artists + views[1].artists
    heading = drawing.caption(result, events)
    backdrop_frame = None

    for done, t in enumerate(shown):
        progress("Drawing the movie", done, len(shown))
        with drawing.RENDERING:
            if backdrop_frame is None or _has_moved(views[0], backdrop_frame, t):
                for view in views:
                    view.set_pointing(t)
                title.set_alpha(0)  # not hidden, so that the layout leaves room for it
                for artist in changing:
                    artist.set_visible(False)
                canvas.draw()
                page.set_layout_engine("none")  # so that the panels stay where they are
                backdrop = canvas.copy_from_bbox(page.bbox)
                backdrop_frame = t
            canvas.restore_region(backdrop)
            for view in views:
                view.show(t)
            title.set_text(f"{heading}. {moment(result, t)}")
            title.set_alpha(1)
            for artist in (*changing, title):
                artist.set_visible(True)
                page.draw_artist(artist)
        yield np.asarray(canvas.buffer_rgba())


def _has_moved(view: FrameView, before: int, now: int) -> bool:
    """Return whether the pointing differs by over a quarter of a pixel between two frames."""
    corners = np.vstack([view.corners.T, np.ones(4)])
    moved = np.linalg.solve(view.matrix(before), view.matrix(now) @ corners) - corners
    return bool(np.abs(moved).max() > 0.25)
