"""The SQLite file among other people, machines and code."""

import os
import sqlite3
import stat
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import PurePosixPath, PureWindowsPath

import pytest
from astropy.io import fits
from cubes import two_events

import brightcore as bc
from brightcore._utils.files import atomic, is_sqlite, read_text, sqlite_uri
from brightcore._utils.progress import no_progress
from brightcore.analysis.surveys.finding import find_observations
from brightcore.analysis.surveys.work import Task
from brightcore.readers import looks_like_observation
from brightcore.readers.input_file import checksum
from brightcore.readers.options import ReadOptions
from brightcore.results.result_file import is_result
from brightcore.reviews.store import Entry, Store, append

posix = pytest.mark.skipif(sys.platform == "win32", reason="it is about POSIX")


@posix
@pytest.mark.parametrize("umask", [0o002, 0o077])
def test_the_file_and_its_journal_take_their_mode_from_the_umask(tmp_path, umask):
    before = os.umask(umask)
    try:
        with Store(tmp_path / "r.db").writing():
            modes = [stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()]
    finally:
        os.umask(before)
    assert modes == [0o666 & ~umask] * 2


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (PureWindowsPath(r"\\server\share\a b.db"), "file:////server/share/a%20b.db?mode=ro"),
        (PureWindowsPath(r"C:\runs\#1.db"), "file:///C:/runs/%231.db?mode=ro"),
        (PurePosixPath("/runs/50%?.db"), "file:///runs/50%25%3F.db?mode=ro"),
    ],
)
def test_addresses_name_no_host(path, uri):
    assert sqlite_uri(path, "mode=ro") == uri


@posix
def test_sqlite_opens_a_network_path(tmp_path):
    """POSIX takes //tmp/x for /tmp/x, so a local file can stand in for a share."""
    share = PureWindowsPath(f"/{tmp_path}/r.db")
    assert share.drive.startswith("\\\\")
    with closing(sqlite3.connect(sqlite_uri(share, "mode=rwc"), uri=True)) as db:
        db.execute("CREATE TABLE t (a)")
    assert is_sqlite(tmp_path / "r.db")


def test_an_error_that_is_not_damage_is_not_called_so(tmp_path):
    with pytest.raises(bc.OutputError, match="Cannot use"), Store(tmp_path / "r").writing() as db:
        db.execute("SELECT what_an_older_sqlite_lacks()")


def is_locked(path):
    code = "import sqlite3, sys; sqlite3.connect(sys.argv[1], timeout=0).execute('BEGIN IMMEDIATE')"
    done = subprocess.run([sys.executable, "-S", "-c", code, path], capture_output=True, text=True)
    return "database is locked" in done.stderr


@posix
@pytest.mark.parametrize("first_save", [True, False])
@pytest.mark.parametrize("name", ["run.reviews.sqlite", "verdicts.fits"])
def test_nothing_that_looks_at_files_drops_the_lock(tmp_path, name, first_save):
    fits.writeto(tmp_path / "cube.fits", two_events())
    store = Store(path := tmp_path / name)
    if not first_save:
        with store.writing():
            pass
    task = Task((path,), path, {}, {}, True, None)
    looks = [is_sqlite, is_result, looks_like_observation, read_text, bc.open_result, bc.open_cube]
    looks += [
        bc.open_survey,
        bc.open_matches,
        lambda _: bc.open_cube(tmp_path),
        lambda _: find_observations(tmp_path, ReadOptions(), no_progress),
        lambda _: (checksum([path]), task.content(), task.record()),
        lambda _: atomic(path, overwrite=False).__enter__(),
    ]
    with store.writing() as db:
        append(db, "run", [Entry(i, "a", note="n" * 2000) for i in range(2000)])  # over its cache
        for look in looks:
            with suppress(bc.BrightcoreError):
                look(path)
            assert is_locked(path), look
    assert not is_locked(path)
