"""The commands, given addresses on a loopback server."""

import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from archive import fits_bytes
from brightcore.dashboard.server.routes import Site
from cubes import observed, two_events
from distributed import Client
from observations import write_frames

import brightcore as bc
from brightcore import reproduce
from brightcore.cli import main
from brightcore.cli.common import local_files


@pytest.fixture
def run(archive, capsys):
    def run(command, status=0):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(command))
        said = "".join(capsys.readouterr())
        assert (stop.value.code or 0) == status, said
        assert "hunter2" not in said
        return said

    return run


def test_detect_and_then_get_a_lost_cube_back_as_told(run, archive, cache):
    address = archive.put("/get?a=1&b=2", fits_bytes(two_events()))
    assert "Downloading" in run(f"detect {address.replace('//', '//ada:hunter2@')} --t-high 12")
    first = bc.open_result("run.nc")
    assert f"Address   {address}" in run("info run.nc")
    shutil.rmtree(cache)
    with pytest.raises(bc.InputError) as error:
        _ = first.cube
    assert "30 frames" in run(str(error.value).split("`")[1].removeprefix("brightcore "))
    assert first.cube.shape == (30, 40, 48)

    archive.offline = True
    command = reproduce.command(first).removeprefix("brightcore ")
    assert address in command
    assert "Used the cached copy" in run(f"{command} --overwrite")
    assert bc.open_result("run.nc").run_id == first.run_id
    assert "could not be reached" in run(f"info http://ada:hunter2@{archive.host}/new", 1)


def test_a_result_by_its_address_leaves_nothing_of_ones_own_in_the_cache(run, archive, cache):
    def published(name, seed):
        result = bc.detect(observed(two_events(seed=seed)))
        content = result.save("made.nc", embed_cube=True, overwrite=True).read_bytes()
        return archive.put(f"/{name}.nc", content).replace("//", "//ada:hunter2@")

    a, b = published("a", 0), published("b", 1)
    bc.open_review(made := bc.open_result("made.nc"), reviewer="Ada").mark(1, "real")
    run("review export made.nc -o said.csv")
    run(f"review merge {b} {archive.put('/said.csv', Path('said.csv').read_bytes())}")
    assert len(bc.open_review(made, path="b.reviews.sqlite").opinions()) == 1
    run(f"export {b} -o events.csv")
    assert pd.read_csv("events.csv")["verdict"][0] == "real"
    assert "30 frames" in run(f"info {a}")
    run(f"report {a}")
    assert Path("report.html").exists()
    run(f"match {a} {b} --offset 0,0 --csv pairs.csv")
    assert pd.read_csv("pairs.csv")["channel_b"].tolist() == ["b", "b"]
    assert {path.suffix for path in cache.glob("*/[!.]*")} == {".nc", ".csv", ".json"}
    assert len(archive.downloads) == 3


def test_a_served_download_shows_the_current_folder_and_not_the_cache(archive, tmp_path):
    made = bc.detect(observed(two_events()))
    address = archive.put("/run.nc", made.save("made.nc", embed_cube=True).read_bytes())
    library = Site.from_source(local_files([address])).library
    assert (library.first.run_id, library.folder) == (made.run_id, tmp_path.resolve())
    frames = archive.put_folder(write_frames(tmp_path / "aia", two_events()))
    assert len(Site.from_source(local_files(frames)).library.first.events) == 2


def test_a_survey_of_addresses_groups_them_as_the_server_does(archive, tmp_path):
    frames = archive.put_folder(write_frames(tmp_path / "aia", two_events()), "/data/aia")
    cubes = [archive.put(f"/data/{d}/sji.fits", fits_bytes(two_events(seed=d))) for d in (1, 2)]
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        dead = f"http://{archive.host}/data/3/sji.fits?token="
        survey = bc.run_survey([f"{dead}hunter2", *frames, *cubes], "out", scheduler=client)
        assert list(survey.failures) == [f"{dead}REDACTED"]
        assert "404" in str(survey) and "hunter2" not in str(survey.record)
        assert survey.observations["events"].to_dict() == {
            "1/sji.fits": 2,
            "2/sji.fits": 2,
            "aia": 2,
        }
        assert survey.result("2/sji.fits").meta["source"]["addresses"] == cubes[1:]
        archive.offline = True
        again = bc.run_survey([*frames, *cubes], "out", scheduler=client)
    assert len(again.record["unchanged"]) == 3
    assert "Used the cached copy" in str(bc.open_survey("out"))
