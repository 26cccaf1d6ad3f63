"""Addresses and Fido's files as inputs, against a server on loopback."""

import asyncio
import base64
import gzip
import io
import shutil
import signal
import socket
import subprocess
import sys
import tarfile
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import parfive
import pytest
from archive import fits_bytes
from cubes import two_events
from observations import counts, write_frames

import brightcore as bc
from brightcore import reproduce
from brightcore.readers import downloads
from brightcore.readers.downloads import cache_folder, fetch, without_secrets

DATA, OTHER = counts((8, 40, 48)), counts((8, 40, 48), seed=1)
CUBE, OTHER_CUBE = fits_bytes(DATA), fits_bytes(OTHER)


def raw(source, **options):
    return bc.open_cube(source, prepare=False, **options)


def kept(cache):
    return [path for path in cache.rglob("*") if path.is_file()]


def test_a_real_file_gives_what_it_gives_from_the_disk(archive, real_data):
    path = next(real_data.glob("iris/*1400*.gz"))
    address = archive.put(f"/{path.name}", path.read_bytes(), headers={"Content-Encoding": "gzip"})
    remote, local = raw(address), raw(path)
    assert remote.equals(local)
    assert remote.source["checksum"] == local.source["checksum"]


@pytest.mark.parametrize("how", [{}, {"fault": "no HEAD"}])
def test_a_file_is_downloaded_once_with_progress(archive, how):
    address, first, second = archive.put("/a.fits", CUBE, **how), [], []
    assert np.array_equal(raw(address, progress=lambda *step: first.append(step)), DATA)
    assert ("Downloading", len(CUBE), len(CUBE)) in first
    assert bc.info(address, progress=lambda *step: second.append(step)).name == "a.fits"
    assert ("Downloading", len(CUBE), len(CUBE)) not in second
    assert len(archive.downloads) == (2 if how else 1)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({}, {}),
        ({"ETag": None}, {"ETag": None}),
        (
            {"ETag": None, "Last-Modified": "Tue, 02 Jun 2020 10:00:00 GMT"},
            {"ETag": None, "Last-Modified": "Mon, 01 Jun 2020 10:00:00 GMT"},
        ),
    ],
    ids=["tag", "nothing to go by", "an older date"],
)
def test_a_changed_file_is_fetched_again_and_the_old_one_stays(archive, before, after):
    old = raw(archive.put("/a.fits", CUBE, headers=before), lazy=True)
    assert np.array_equal(raw(archive.put("/a.fits", OTHER_CUBE, headers=after)), OTHER)
    assert np.array_equal(old, DATA)


def test_a_copy_that_was_changed_in_the_cache_is_fetched_again(archive):
    address = archive.put("/a.fits", CUBE)
    fetch(address)[0].write_bytes(OTHER_CUBE + bytes(2880))
    assert np.array_equal(raw(address), DATA)


def test_offline_the_cached_frames_are_used_with_a_notice(archive, tmp_path):
    addresses = archive.put_folder(write_frames(tmp_path / "aia", DATA))
    assert "cached" not in str(raw(addresses).notices)
    archive.offline, archive.connections = True, 0
    cube = raw(addresses)
    assert np.array_equal(cube, DATA)
    assert f"cached copy of {addresses[0]} and 7 more, which may be out of" in str(cube.notices)
    assert archive.connections == 1


def test_a_cached_copy_stands_in_for_a_broken_server_but_not_for_a_withdrawn_file(archive):
    (path,) = fetch(archive.put("/a.fits", CUBE))
    assert "503" in fetch(archive.put("/a.fits", status=503)).notices[0]
    with pytest.raises(bc.InputError, match="404") as error:
        fetch(archive.put("/a.fits", status=404))
    assert str(path) in str(error.value)


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"status": 404}, "404 Not Found"),
        ({"status": 403}, "403 Forbidden.*login"),
        ({"status": 500}, "500"),
        ({"status": 206}, "206"),
        ({"body": b"\n<!-- portal --><html>Log in"}, "web page"),
        ({"body": b""}, "empty"),
        ({"fault": "cut"}, "cut short"),
        ({"fault": "stall"}, "stalled"),
        ({"fault": "silent"}, "did not answer"),
        ({"status": 302, "headers": {"Location": "/a.fits?token=hunter2"}}, "without end"),
        ({"status": 302, "headers": {"Location": "file:///absent.fits"}}, "not a valid http"),
    ],
)
def test_a_failure_names_its_cause_and_keeps_nothing(archive, cache, monkeypatch, how, cause):
    if how.get("fault") in ("stall", "silent"):
        monkeypatch.setattr(downloads, "TIMEOUTS", (10, 0.5))
    address = archive.put("/a.fits?token=hunter2", **{"body": CUBE} | how)
    with pytest.raises(bc.InputError, match=f"{archive.host}/a.fits.*{cause}") as error:
        raw(address.replace("//", "//ada:hunter2@"))
    assert "hunter2" not in "".join(traceback.format_exception(error.value, limit=0))
    assert kept(cache) == []


@pytest.mark.parametrize("page", [b'{"error": 1}', b"Down for maintenance", b"<html>", b""])
def test_an_error_page_never_displaces_a_good_copy(archive, page):
    good = fetch(address := archive.put("/a.fits", CUBE))
    instead = fetch(archive.put("/a.fits", page))
    assert instead == good and "not data" in instead.notices[0]
    archive.offline = True
    assert np.array_equal(raw(address), DATA)


def test_a_redirect_to_another_file_with_the_same_tag_gives_that_file(archive):
    for name, body, data in (("/v1.fits", CUBE, DATA), ("/v2.fits", OTHER_CUBE, OTHER)):
        target = archive.put(name, body, headers={"ETag": '"same"'})
        latest = archive.put("/latest", status=302, headers={"Location": target})
        assert np.array_equal(raw(latest), data)


def test_retry_after_is_honoured_within_bounds(archive):
    addresses = [archive.put(f"/{name}.fits", CUBE) for name in "ab"]
    archive.busy = [1]
    start = time.monotonic()
    assert len(fetch(addresses)) == 2 and time.monotonic() - start >= 1

    archive.busy = ["soon"]
    assert not fetch(addresses).notices
    archive.busy = [3600] * 9
    assert "pause of 3,600 s" in fetch(addresses).notices[0]
    assert len(archive.busy) == 8  # The server is not asked about the second file.
    archive.busy = [0] * 9
    with pytest.raises(bc.InputError, match="429"):
        fetch(archive.put("/c.fits", CUBE))
    assert len(archive.busy) == 5


def test_a_refused_connection(cache):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(bc.InputError, match="could not be reached"):
            raw(f"http://127.0.0.1:{closed.getsockname()[1]}/a.fits")


def test_a_cut_that_looks_like_the_end_is_refused_and_fetched_again(archive):
    unsized = {"Content-Length": None}
    with pytest.raises(bc.InputError, match="truncated"):
        raw(archive.put("/a.fits", CUBE, headers=unsized, fault="cut"))
    assert np.array_equal(raw(archive.put("/a.fits", CUBE, headers=unsized)), DATA)


def test_one_missing_frame_fails_the_series(archive, tmp_path):
    addresses = archive.put_folder(write_frames(tmp_path / "aia", DATA))
    with pytest.raises(bc.InputError, match=r"absent\.fits.*404"):
        raw([*addresses, f"http://{archive.host}/absent.fits"])


def test_bad_options_and_other_schemes_cost_no_request(archive):
    address = archive.put("/a.fits", CUBE)
    with pytest.raises(bc.SettingsError):
        raw(address, cadense=3)
    for scheme in ("ftp", "s3", "file"):
        with pytest.raises(bc.InputError, match=f"{scheme}://{archive.host}/b.fits is an address"):
            raw([address, f"{scheme}://ada:hunter2@{archive.host}/b.fits"])
    assert archive.connections == 0


def test_a_full_disk_names_the_way_out(archive, cache):
    with pytest.raises(bc.OutputError, match=r"are free.*BRIGHTCORE_CACHE"):
        raw(archive.put("/huge.fits", CUBE, headers={"Content-Length": 10**18}))
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    script = (
        f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9000, {limits[1]}))\n"
        "from brightcore.readers.downloads import fetch\n"
        f"fetch({archive.put('/a.fits', CUBE)!r})"
    )
    ran = subprocess.run([sys.executable, "-Bc", script], capture_output=True, text=True)
    assert "OutputError: Could not keep" in ran.stderr
    assert kept(cache) == []


@pytest.mark.parametrize(
    ("path", "disposition", "name"),
    [
        ("/x/a%20b.fits?v=1", None, "a_b.fits"),
        ("/get.cgi?id=3", 'attachment; filename="sji.fits"', "sji.fits"),
        ("/get", "attachment; filename*=UTF-8''s%C3%B8l.fits", "s_l.fits"),
        ("/get", 'attachment; filename="../../../out.fits"', "out.fits"),
        ("/get", r"attachment; filename=C:\..\out.fits", "out.fits"),
        ("/..%2F..%2Fout.fits", 'attachment; filename=".."', "out.fits"),
        ("/?id=3", None, "download"),
        (f"/{'a' * 400}.fits", None, f"{'a' * 145}.fits"),
    ],
)
def test_names_come_from_the_server_and_stay_in_the_cache(archive, cache, path, disposition, name):
    (file,) = fetch(archive.put(path, CUBE, headers={"Content-Disposition": disposition}))
    assert (file.name, file.resolve().parents[1]) == (name, cache.resolve())


def test_a_redirect_is_followed_and_the_given_address_recorded(archive):
    target = archive.put("/store/0a1b?Signature=hunter2", CUBE)
    cube = raw(address := archive.put("/a.fits", status=302, headers={"Location": target}))
    assert (cube.attrs["name"], cube.source["addresses"]) == ("a.fits", [address])
    raw(address)
    assert len(archive.downloads) == 2


def test_frames_of_one_name_stay_apart_and_in_order(archive):
    # `key` is hidden in what is stored, and must still tell the frames apart.
    cube = raw([archive.put(f"/sun/f.fits?key={9 - t}", fits_bytes(f)) for t, f in enumerate(DATA)])
    assert np.array_equal(cube, DATA)
    assert cube.attrs["name"] == "sun"


def tarred():
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w:gz") as packed:
        (entry := tarfile.TarInfo("a.fits")).size = len(CUBE)
        packed.addfile(entry, io.BytesIO(CUBE))
    return content.getvalue()


@pytest.mark.parametrize(
    ("name", "stored", "again"),
    [
        ("a.fits.gz", gzip.compress(CUBE), False),
        ("a.tar.gz", tarred(), False),
        ("a.fits", CUBE, True),
    ],
    ids=["gz", "tar.gz", "packed for the journey"],
)
def test_content_encoding_leaves_the_servers_own_bytes(archive, name, stored, again):
    sent = gzip.compress(stored) if again else stored
    cube = raw(archive.put(f"/{name}", sent, headers={"Content-Encoding": "gzip"}))
    assert np.array_equal(cube, DATA)
    assert Path(cube.source["paths"][0]).read_bytes() == stored


@pytest.mark.parametrize("fault", ["stall", "silent"])
def test_progress_can_stop_a_download_that_hangs(archive, cache, fault):
    def progress(*_):
        if archive.stalled.is_set():
            raise LookupError

    with pytest.raises(LookupError):
        raw(archive.put("/a.fits", CUBE, fault=fault), progress=progress)
    assert kept(cache) == []


@pytest.mark.skipif(sys.platform == "win32", reason="no signals")
def test_ctrl_c_ends_a_command_whose_download_hangs(archive, cache):
    address = archive.put("/a.fits", CUBE, fault="stall")
    script = (
        "from brightcore.readers import downloads; downloads.TIMEOUTS = None\n"
        f"from brightcore.cli import main; main(['info', {address!r}])"
    )
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        try:
            assert archive.stalled.wait(120)
            process.send_signal(signal.SIGINT)
            assert process.wait(120) == 130
        finally:
            process.kill()
    assert kept(cache) == []


def test_two_downloads_at_once_share_one_file(archive, monkeypatch):
    address, both = archive.put("/a.fits", CUBE), threading.Barrier(2, timeout=60)
    head = downloads._head

    def once_both_have_it(path):
        both.wait()
        return head(path)

    monkeypatch.setattr(downloads, "_head", once_both_have_it)

    def get(_):
        (path,) = fetch(address)
        return path, path.stat().st_ino, path.read_bytes()

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(get, range(2))
    assert first == second
    assert (first[2], len(archive.downloads)) == (CUBE, 2)


def test_inside_a_running_event_loop(archive):
    async def cell():
        return raw(archive.put("/a.fits", CUBE))

    assert np.array_equal(asyncio.run(cell()), DATA)


def test_where_the_cache_lies(monkeypatch, tmp_path):
    monkeypatch.delenv("BRIGHTCORE_CACHE", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache_folder() == tmp_path / "brightcore" / "downloads"


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("https://ada:p@ss@h:81/a@b.fits#top", "https://h:81/a@b.fits"),
        ("https://ada:p/ss@h/a.fits", "https://h/a.fits"),
        ("https://ada:p#ss@h/a.fits", "https://h/a.fits"),
        ("https://ada@sun.org:p/ss@h/a.fits", "https://h/a.fits"),
        ("https://[::1]:81/a@b.fits", "https://[::1]:81/a@b.fits"),
        ("http://h/a?X-Amz-Signature=1&id=2", "http://h/a?X-Amz-Signature=REDACTED&id=2"),
        ("http://h/a;jsessionid=1", "http://h/a;jsessionid=REDACTED"),
        ("http://h/a?passband=171;sigma=2", "http://h/a?passband=171;sigma=2"),
    ],
)
def test_what_is_secret_in_an_address(given, shown):
    assert without_secrets(given) == shown


# Results


def test_credentials_are_sent_and_never_stored(archive, cache):
    address = archive.put("/a.fits?id=7&api_key=hunter2", fits_bytes(two_events()))
    result = bc.detect(address.replace("//", "//ada:hunter2@"))
    assert archive.logins == [f"Basic {base64.b64encode(b'ada:hunter2').decode()}"]
    assert f"{archive.host}/a.fits?id=7&api_key=REDACTED" in reproduce.command(result)
    for path in [result.save("run.nc"), *kept(cache)]:
        assert b"hunter2" not in path.read_bytes() + bytes(path)
    with pytest.raises(bc.InputError, match="your own in place of REDACTED"):
        exec(reproduce.python_call(result), {})


def test_a_result_repeats_by_its_addresses_and_finds_its_cube(
    archive, cache, tmp_path, monkeypatch
):
    addresses = archive.put_folder(write_frames(tmp_path / "aia", two_events()))
    first = bc.detect(addresses)
    assert len(first.events) == 2
    assert first.run_id == bc.detect(bc.open_cube("aia")).run_id
    assert sorted(first.meta["source"]["addresses"]) == sorted(addresses)
    first.save("run.nc")

    monkeypatch.setenv("BRIGHTCORE_CACHE", str(moved := cache.rename(tmp_path / "moved")))
    archive.connections = 0
    again = bc.rerun(bc.open_result("run.nc"), despike=False)
    assert again.meta["source"]["addresses"] == first.meta["source"]["addresses"]
    shutil.rmtree(moved)
    with pytest.raises(bc.InputError, match=f"{archive.host}/frames/0.fits and 29 more"):
        _ = bc.open_result("run.nc").cube
    assert archive.connections == 0

    assert bc.open_result("run.nc", cube=addresses).cube.equals(first.cube)
    shutil.rmtree(moved)
    exec(reproduce.python_call(bc.open_result("run.nc")), names := {})
    assert names["result"].run_id == first.run_id


def test_a_result_never_takes_a_changed_file_for_its_cube(archive, cache):
    first = bc.detect(archive.put("/a.fits", fits_bytes(two_events())))
    first.save("run.nc")
    raw(address := archive.put("/a.fits", fits_bytes(two_events(seed=1))))
    assert bc.open_result("run.nc").cube.equals(first.cube)
    with pytest.raises(bc.InputError, match="checksum differs"):
        bc.open_result("run.nc", cube=address)


# Fido


def fido(addresses):
    """What `Fido.fetch` returns. On a thread, since parfive leaves its signal handlers behind."""
    downloader = parfive.Downloader(progress=False, max_splits=1)
    for address in addresses:
        downloader.enqueue_file(address, path="fido")
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(asyncio.run, downloader.run_download()).result()


def test_fidos_files_in_any_order_and_of_two_wavelengths(archive, tmp_path):
    write_frames(tmp_path / "aia", DATA, WAVELNTH=171)
    files = fido(archive.put_folder(write_frames(tmp_path / "aia", OTHER, WAVELNTH=304)))
    with pytest.raises(bc.SettingsError, match=r"171.*304"):
        raw(files)
    assert np.array_equal(raw(files, channel=304), OTHER)
    assert "8 frames" in bc.info(files, channel=171)["shape"].value


def test_fidos_frames_without_times_follow_their_names(archive):
    files = fido(archive.put(f"/im{5 + t}.fits", fits_bytes(f)) for t, f in enumerate(DATA))
    files.reverse()
    assert np.array_equal(raw(files), DATA)


def test_what_fido_failed_to_get_does_not_pass(archive, tmp_path):
    addresses = archive.put_folder(write_frames(tmp_path / "aia", DATA))
    files = fido([*addresses, f"http://{archive.host}/absent.fits?token=hunter2"])
    for source in (files, [fido(addresses), files]):
        with pytest.raises(bc.InputError, match=r"1 of Fido's downloads failed.*token=REDACTED"):
            bc.detect(source)
    assert len(raw(sorted(files))) == 8
    with pytest.raises(bc.InputError, match="gave no files"):
        raw(fido([]))
    twin = archive.put("/elsewhere/0.fits", OTHER_CUBE)
    assert "frames may be missing: 0.fits" in str(raw(fido([*addresses, twin])).notices)
