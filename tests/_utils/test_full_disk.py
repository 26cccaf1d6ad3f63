"""Every writer, in a process whose files may not grow. A crash there fails only the test."""

import subprocess
import sys
import textwrap

import pytest

pytest.importorskip("resource")

SETTING = """
import gzip, os, resource, tempfile
from contextlib import contextmanager
from pathlib import Path
import numpy as np, pandas as pd
from astropy.io import fits
import brightcore as bc

@contextmanager
def room(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)

def refused(size, action):
    try:
        with room(size):
            action()
    except bc.OutputError as error:
        return str(error)
    raise AssertionError(f"no error with room for {size} bytes")

def check(name, write, shares=(0, 0.02, 0.3, 0.7, 0.98)):
    write(path := Path("out", name))
    old, files = path.read_bytes(), sorted(os.listdir("out"))
    for share in shares:
        message = refused(int(share * len(old)), lambda: write(path))
        assert f"Could not write {path}" in message.replace(os.getcwd() + "/", ""), message
        assert path.read_bytes() == old and sorted(os.listdir("out")) == files, (name, share)
    write(path)

os.mkdir("out"), os.mkdir("tmp")
tempfile.tempdir = os.path.abspath("tmp")
fits.writeto("cube.fits", bc.simulate(shape=(24, 64, 64), n_events=12).cube.values)
result = bc.detect(bc.open_cube("cube.fits", cadence=10, pixel_scale=0.2))
"""

CASES = {
    "results": """
        check("run.nc", lambda path: result.save(path, overwrite=True))
        check("whole.nc", lambda path: result.save(path, overwrite=True, embed_cube=True))
        np.testing.assert_array_equal(bc.open_result("out/whole.nc").cube, result.cube)
    """,
    "a lazy cube is not read on after the failure": """
        reads = []
        def counted(block):
            reads.append(len(block))
            return block
        data = result.cube.chunk(time=2).data
        lazy = bc.detect(result.cube.copy(data=data.map_blocks(counted, meta=data._meta)))
        save = lambda path: lazy.save(path, overwrite=True, embed_cube=True)
        check("lazy.nc", save)
        np.testing.assert_array_equal(bc.open_result("out/lazy.nc").cube, result.cube)
        reads.clear()
        refused(os.path.getsize("out/lazy.nc") * 3 // 4, lambda: save("out/lazy.nc"))
        assert 0 < sum(reads) < 24 and max(reads) == 2, reads
    """,
    "tables": """
        from brightcore.export import write_labels, write_table
        from brightcore._utils.netcdf_tables import save_tables
        table = {"t": pd.DataFrame({"a": np.arange(3000.0), "b": "text"})}
        check("tables.nc", lambda path: save_tables(path, "kind", 1, table, {}, overwrite=True))
        for name in ("t.csv", "t.ecsv", "t.fits"):
            check(name, lambda path: write_table(result, path, overwrite=True))
        for name in ("labels.fits", "labels.fits.gz"):
            check(name, lambda path: write_labels(result, path, overwrite=True))
        review = bc.open_review(result, reviewer="a", path="reviews.db")
        assert "reviews.db" in refused(1000, lambda: review.mark(1, "real"))
        assert review.mark(1, "real") == 1
        check("reviews.csv", lambda path: review.to_csv(path, overwrite=True))
    """,
    "simulate": """
        from brightcore.cli.simulate import simulate
        check("s.fits", lambda path: simulate(path, shape="20,40,40", n_events=3, overwrite=True))
    """,
    "pictures": """
        from brightcore.dashboard import write_report
        from brightcore.figures import write_figures
        from brightcore.movie import write_movie
        check("f.png", lambda path: write_figures(result, path, "fragments", overwrite=True), [0.5])
        check("r.html", lambda path: write_report(result, path, overwrite=True), [0.5])
        check("m.mp4", lambda path: write_movie(result, path, frames=(0, 2), overwrite=True), [0.9])
    """,
    "scratch": """
        from brightcore.detection import blocks, disk_cache
        Path("cube.gz").write_bytes(gzip.compress(Path("cube.fits").read_bytes()))
        assert "TMPDIR" in refused(100_000, lambda: bc.open_cube("cube.gz"))
        assert not os.listdir("tmp")
        blocks.has_room = lambda size: True
        lazy = result.cube.chunk(time=2)
        bc.detect(lazy)
        disk_cache.MAX_IN_MEMORY = 0
        with room(lazy.nbytes - 10):  # the disk cache is only there for speed
            pd.testing.assert_frame_equal(bc.detect(lazy).events, result.events)
        from brightcore._utils import boxes
        boxes.PART_VOXELS = 24 * 50 * 50  # Parts must be sorted into a file.
        assert "TMPDIR" in refused(100, lambda: bc.detect(lazy))
    """,
}


@pytest.mark.parametrize("case", CASES)
def test_a_full_disk_gives_one_error_and_changes_nothing(tmp_path, case):
    script = SETTING + textwrap.dedent(CASES[case])
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
