"""Detect, measure and explore small brightenings in solar image time series."""

from importlib import import_module
from importlib.metadata import version
from typing import Any

__version__ = version("brightcore")

# Public names and their modules. They load on first use, so that `brightcore --help` is quick.
_HOMES = {
    "errors": ["BrightcoreError", "InputError", "OutputError", "SettingsError"],
    "readers": ["open_cube"],
    "preparation": ["prepare"],
    "settings": ["Settings"],
    "config": ["read_settings"],
    "detection": ["detect", "redetect"],
    "columns": ["Flag"],
    "result": ["Result"],
    "storage": ["open_result"],
    "simulation": ["simulate", "plant"],
    "validation": ["score", "sweep", "validate"],
    "completeness": ["measure_completeness"],
    "reviews": ["open_review"],
    "surveys": ["open_survey", "run_survey"],
    "channels": ["match", "open_matches"],
    "powerlaws": ["fit_power_law"],
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'brightcore' has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)
