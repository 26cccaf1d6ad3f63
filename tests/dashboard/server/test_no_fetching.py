"""A served page fetches nothing. The archive here counts every connection, in any protocol."""

import ast
import gzip
from pathlib import Path

import h5py
import pytest
from archive import fits_bytes, results_that_name
from brightcore.dashboard.server.routes import Site
from brightcore.dashboard.state.frame_store import find_cube
from brightcore.dashboard.state.workspace import Library
from cubes import observed, two_events
from small_surveys import survey_of

import brightcore as bc
from brightcore import reproduce

ROOT = Path(__file__).resolve().parents[3]


@pytest.fixture(params=["http://", "ftp://", "simplecache::http://"])
def address(request, archive):
    yield archive.put("/a.fits", fits_bytes(two_events())).replace("http://", request.param)
    assert archive.connections == 0


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for name in (getattr(node, "module", None) or "", *(each.name for each in node.names)):
                yield from name.split(".")


def importers(folder, *names):
    files = (ROOT / folder).rglob("*.py")
    return {path.name for path in files if set(names) & set(imported(path))}


def test_only_the_ways_in_lead_to_the_network():
    """Whoever adds to these lists must make sure that no page passes text there."""
    clients = "requests", "urllib3", "request", "aiohttp", "parfive", "fsspec", "httpclient"
    assert importers("brightcore", *clients) == {"downloads.py"}
    ways_in = {"loading.py", "run.py", "find_cube.py", "running.py", "common.py", "tables.py"}
    assert importers("brightcore", "fetch") == ways_in
    fetching = "fetch", "open_cube", "info", "run_survey", "given_cube"
    assert importers("dashboard", *clients, *fetching, "prepare", "cli") == set()


def test_no_name_or_option_from_a_viewer_is_fetched(address, tmp_path):
    library = Library(tmp_path)
    for refused in (library.open, Library.from_source, Site.from_source):
        with pytest.raises(bc.InputError):
            refused(address)
    opened = library.upload({"cube.fits": fits_bytes(two_events())})
    with pytest.raises(bc.SettingsError):
        library.tune(opened, {"times": address}, opened, None)


def test_no_uploaded_list_or_link_is_followed(address, tmp_path):
    with h5py.File("linked.h5", "w") as file:
        file["linked"] = h5py.ExternalLink(address, "/data")
        file.create_dataset("stored", (30, 40, 48), "f4", external=[(address, 0, 230_400)])
    listed = f"{address}\n".encode() * 3
    uploads = {
        "list.txt": listed,
        "list.fits.gz": gzip.compress(listed),
        "settings.toml": f"times = '{address}'".encode(),
        "linked.h5": Path("linked.h5").read_bytes(),
        address: b"",
    }
    for files in (uploads, *({name: content} for name, content in uploads.items())):
        with pytest.raises(bc.InputError):
            Library(tmp_path).upload(files)


def test_no_address_in_a_result_is_fetched(address, tmp_path):
    library = Library(tmp_path)
    for name, content in results_that_name(address, tmp_path).items():
        for result in (library.open(name), library.upload({name: content})):
            assert find_cube(result)
            reproduce.command(result)
            with pytest.raises(bc.InputError):
                library.tune(result, {"despike": False}, result, None)


@pytest.mark.parametrize("address", ["http://"], indirect=True)
def test_no_address_in_matches_or_a_survey_is_fetched(address, tmp_path):
    source = {"paths": [address], "addresses": [address], "checksum": "", "options": {}}
    pair = [bc.detect(observed(two_events(seed=seed), source=source)) for seed in (0, 1)]
    for name, result in zip("ab", pair, strict=True):
        result.save(f"{name}.nc")
    matches = bc.match(*pair, offset=(0, 0))
    assert address in find_cube(Site.from_source(matches.save("matches.nc")).library.first)
    with h5py.File("matches.nc", "r+") as file:
        file.attrs["record"] = file.attrs["record"].replace('"a.nc"', f'"{address}"')
    Path("a.nc").unlink()
    with pytest.raises(bc.InputError, match="was not found"):
        Site.from_source("matches.nc")

    (tmp_path / "survey").mkdir()
    survey_of({"a": pair[0]}, tmp_path / "survey")
    site = Site.from_source("survey")
    name = site.survey.observations["file"].iloc[0]
    pair[1].save(tmp_path / "survey" / name, overwrite=True)
    assert address in find_cube(site.library.open(name))
