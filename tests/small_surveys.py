"""Small observations for surveys, and tasks that misbehave in a worker process."""

import os
import time
from pathlib import Path

import numpy as np
from observations import blob, counts, write_iris

from brightcore.surveys import work

SHAPE = (24, 40, 40)


def scene(n_events, seed=0):
    places = [(12, 10, 10), (11, 28, 28), (13, 10, 30), (12, 30, 10)][:n_events]
    return counts(SHAPE, seed=seed) + sum(blob(SHAPE, *place, 400) for place in places)


def write_observations(folder):
    """Three, of 1, 2 and 3 events: two of the same name, and one with no times or scale."""
    for day, n_events in (("day1", 1), ("day2", 2)):
        (folder / day).mkdir(parents=True)
        write_iris(folder / day / "sji.fits", scene(n_events, n_events))
    np.save(folder / "bare.npy", scene(3).astype(np.float32))
    return folder


def stalls_once(task):
    """The first try at day1 says where it runs, and waits to be killed."""
    note = Path(task.paths[0]).with_name(".pid")
    if note.parent.name == "day1" and not note.exists():
        note.with_name(".pid.part").write_text(str(os.getpid()))
        note.with_name(".pid.part").rename(note)
        time.sleep(600)
    return work.attempt(task)


def dies_if_told(order):
    if order == "die":
        os._exit(1)
    return "detected", order
