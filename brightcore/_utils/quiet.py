"""Keep other libraries from warning, and from using the network."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

from .scratch import scratch_folder

_QUIET = threading.RLock()  # the warning filters belong to the whole process


@contextmanager
def quietly() -> Iterator[None]:
    """Silence warnings. Real files break many small rules, and we report those that matter."""
    with _QUIET, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


@contextmanager
def offline() -> Iterator[None]:
    """Make astropy use its own tables of leap seconds and the Earth's rotation, however old."""
    from astropy.utils.iers import conf

    with (
        quietly(),
        conf.set_temp("auto_download", False),
        conf.set_temp("auto_max_age", None),
        conf.set_temp("iers_degraded_accuracy", "ignore"),
    ):
        yield


def import_sunpy(module: str) -> ModuleType:
    """Import a part of sunpy, which needs a folder to write to. A batch job may have none."""
    with quietly():
        try:
            return import_module(f"sunpy.{module}")
        except (OSError, RuntimeError):
            with scratch_folder("sunpy") as folder:
                os.environ["SUNPY_CONFIGDIR"] = str(folder.path)
                try:
                    return import_module(f"sunpy.{module}")
                finally:
                    del os.environ["SUNPY_CONFIGDIR"]
