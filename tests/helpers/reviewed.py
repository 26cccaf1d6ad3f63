"""Results to review: drawn by hand, so that their voxels are known, or detected in a small cube."""

from functools import cache

import numpy as np
import pandas as pd

import brightcore as bc
from brightcore.grid import Grid
from brightcore.results.labels import Labels


def drawn(*rows, x0=0, checksum="abc"):
    """A result of one frame. Each row is text, with an event's id as a digit and "." for none."""
    labels = np.array([[[int(c) if c.isdigit() else 0 for c in row] for row in rows]])
    return labelled(labels, x0=x0, checksum=checksum)


def labelled(labels, *, x0=0, checksum="abc"):
    index = np.flatnonzero(labels)
    nt, ny, nx = labels.shape
    return bc.Result(
        events=pd.DataFrame(index=pd.Index(np.unique(labels[labels > 0]), name="event_id")),
        tracks=pd.DataFrame(),
        fragments=pd.DataFrame(),
        runs=Labels.from_voxels(index, labels.ravel()[index], labels.shape),
        grid=Grid({"frame": np.arange(nt), "y": np.arange(ny), "x": x0 + np.arange(nx)}),
        valid_pixels=None,
        settings=bc.Settings(),
        meta={"name": "drawn", "source": {"checksum": checksum}},
        run={},
    )


def many(n):
    """A result with events 1 to n."""
    return labelled(np.arange(1, n + 1).reshape(1, 1, n))


@cache
def _cube():
    return bc.simulate(seed=3, shape=(30, 96, 112), n_events=30, splitting=0.4).cube


def detected(path=None, *, name=None, **settings):
    """A new result with some twenty events, saved with its cube if a path is given."""
    result = bc.detect(_cube().assign_attrs({"name": name} if name else {}), **settings)
    if path:
        result.save(path, embed_cube=True, overwrite=True)
    return result


def said(review):
    """{(event id, reviewer): (verdict, tags, note)}"""
    return {tuple(row[:2]): tuple(row[2:5]) for row in review.opinions().itertuples(index=False)}
