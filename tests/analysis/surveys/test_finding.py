import os

import numpy as np
from observations import counts, write_frame, write_frames, write_iris

from brightcore._utils.progress import no_progress
from brightcore.analysis.surveys.finding import find_observations
from brightcore.readers.options import ReadOptions


def find(folder, **options):
    found = find_observations(folder, ReadOptions(**options), no_progress)
    return {each.name: len(each.paths) for each in found.observations}, found


def test_cubes_and_series_of_several_channels_are_told_apart(tmp_path):
    write_iris(tmp_path / "sji.fits", counts())
    write_frames(tmp_path / "aia", counts()[:3])
    write_frames(tmp_path / "aia", counts()[:4], WAVELNTH=304)
    np.save(tmp_path / "aia" / "cube.npy", counts())
    write_frame(tmp_path / "context.fits", counts()[0], 0)
    (tmp_path / "notes.txt").write_text("Quiet Sun")
    (tmp_path / "empty.fits").touch()
    (tmp_path / "._sji.fits").touch()
    (tmp_path / "aia" / "loop").symlink_to(tmp_path)
    (tmp_path / "again.fits").symlink_to("sji.fits")
    os.mkfifo(tmp_path / "pipe.fits")

    sizes, found = find(tmp_path)
    assert sizes == {
        "aia SDO AIA 171": 3,
        "aia SDO AIA 304": 4,
        "aia/cube.npy": 1,
        "empty.fits": 1,  # to be reported as a failure, not passed over
        "sji.fits": 1,
    }
    assert set(found.passed_over) == {
        "aia/loop",
        "again.fits",
        "context.fits",
        "notes.txt",
        "pipe.fits",
    }
    assert set(find(tmp_path, channel="304")[0]) == {"aia", "aia/cube.npy", "empty.fits"}


def test_frames_of_separate_days_are_separate_observations(tmp_path):
    write_frames(
        tmp_path / "aia", counts()[:7], each={"seconds": [0, 12, 24, 900, 86400, 86412, 86424]}
    )
    assert list(find(tmp_path)[0].values()) == [4, 3]


def test_a_damaged_frame_fails_alone(tmp_path):
    write_frames(tmp_path / "aia", counts((4, 60, 60)))
    broken = min((tmp_path / "aia").iterdir())
    broken.write_bytes(broken.read_bytes()[:4000])
    _, found = find(tmp_path)
    assert [(len(each.paths), "truncated" in each.error) for each in found.observations] == [
        (3, False),
        (1, True),
    ]


def test_like_names_get_their_own_results(tmp_path):
    root = tmp_path / "run"
    write_frames(root, counts()[:2])
    write_frames(root / "run", counts()[:2])
    for name in ("a b.npy", "a_b.npy", "A_B.npy", "a_b.npz", os.fsdecode(b"\xff.npy"), "x" * 250):
        with (root / name).open("wb") as file:
            np.save(file, counts())
    sizes, found = find(root)
    files = {each.file.lower() for each in found.observations}
    assert len(sizes) == len(files) == 8
    assert all(file.isascii() and len(file) < 140 for file in files)
