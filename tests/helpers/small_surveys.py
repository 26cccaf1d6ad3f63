"""Small observations for surveys, and tasks that misbehave in a worker process."""

import os
import time
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from observations import blob, counts, write_iris

import brightcore as bc
from brightcore.analysis.surveys import combining, work
from brightcore.analysis.surveys.folder import save_survey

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
    # With so small a share the cubes are lazy too, inside the workers.
    return work.attempt(replace(task, share="1MB"))


def survey_of(results, folder):
    """A saved survey of results that are at hand, by name."""
    (folder / "results").mkdir(parents=True)
    rows = {}
    for i, (name, result) in enumerate(results.items()):
        result.save(folder / f"results/{i}.nc", embed_cube=True)
        rows[name] = combining.describe(result) | {"file": f"results/{i}.nc", "same_as": ""}
    record = {"folder": "in", "reading": {}, "detection": {}, "passed_over": {}, "unchanged": []}
    tables = {name: result.events for name, result in results.items()}
    survey = combining.assemble(folder, rows, tables, record | {"failures": {"bad.fits": "Empty."}})
    save_survey(survey)
    return survey


@cache
def unlike_results():
    """Two with enough events for a slope, and a small one with no times, scale or counts."""
    cubes = [
        bc.simulate(seed=seed, shape=(50, 130, 130), n_events=n).cube
        for seed, n in enumerate((110, 160))
    ]
    bare = bc.prepare(scene(3), units="other")
    return {
        "first": bc.detect(cubes[0].assign_attrs(channel="1400")),
        "<b>second</b>": bc.detect(cubes[1].assign_attrs(channel="1330")),
        "=bare": bc.detect(bare),
    }
