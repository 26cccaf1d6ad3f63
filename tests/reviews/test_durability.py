"""Real processes write, and are killed. They import the store alone, so that they start quickly."""

import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from reviewed import many, said

WRITER = """
import pathlib, sys, types, brightcore
# The package's __init__ would bring in pandas.
package = sys.modules["brightcore.reviews"] = types.ModuleType("brightcore.reviews")
package.__path__ = [brightcore.__path__[0] + "/reviews"]
from brightcore.reviews.store import Entry, Store, append

path, run, name, hang_at = sys.argv[1:]
for event in range(1, 13):
    with Store(pathlib.Path(path)).writing() as db:
        if event == int(hang_at):  # so much that part of it reaches the file
            db.execute("PRAGMA cache_size = 1")
            append(db, run, [Entry(event, name, "unsure", note="x" * 2000)] * 200)
            print("writing", flush=True)
            sys.stdin.read()
        append(db, run, [Entry(event, name, "real")])
"""


def writer(review, name, hang_at=0):
    command = [sys.executable, "-c", WRITER, review.path, review.result.run_id, name, str(hang_at)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def test_a_kill_in_the_middle_of_a_write_loses_that_write_alone(as_):
    review = as_("reviewer-b")
    with writer(review, "reviewer-a", hang_at=4) as process:
        assert process.stdout.readline() == "writing\n"
        process.kill()
    assert review.path.with_name(f"{review.path.name}-journal").exists()
    assert said(review) == {(i, "reviewer-a"): ("real", "", "") for i in (1, 2, 3)}
    assert review.mark(4, "real") == 1
    with closing(sqlite3.connect(review.path)) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_twenty_reviewers_and_other_processes_write_at_once_to_a_new_file(as_):
    result, start = many(12), threading.Barrier(20)
    processes = [writer(as_(None), f"process-{i}") for i in range(3)]

    def review_all(number):
        own, shared = as_(f"reviewer-{number}", result=result), as_("shared", result=result)
        start.wait()
        for event_id in range(1, 13):
            own.mark(event_id, "real")
        shared.tag(1, f"tag-{number}")  # reads, then writes: a lost update would drop a tag
        return own.status().reviewers.real[f"reviewer-{number}"]

    with ThreadPoolExecutor(20) as pool:
        assert list(pool.map(review_all, range(20))) == [12] * 20
    for process in processes:
        process.communicate()
        assert process.returncode == 0
    table = as_(None).columns()
    assert table.n_real.tolist() == [23] * 12
    assert len(table.tags[1].split(", ")) == 20
    assert len(as_(None).history()) == 23 * 12 + 20
