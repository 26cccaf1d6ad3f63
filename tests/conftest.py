import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    max_examples=25,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

# A shell's background job ignores Ctrl-C, and so would the tests' own servers and interrupts.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real observations, which is kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real observations (../shared/data) are not beside this checkout")
    return folder


@pytest.fixture
def cache(tmp_path_factory, monkeypatch):
    """An empty cache of downloads."""
    folder = tmp_path_factory.mktemp("home") / "cache"
    monkeypatch.setenv("BRIGHTCORE_CACHE", str(folder))
    return folder


@pytest.fixture
def archive(cache, tmp_path, monkeypatch):
    """A server on loopback to download from. The test runs in its own folder."""
    from archive import running_archive

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.chdir(tmp_path)
    with running_archive() as server:
        yield server
