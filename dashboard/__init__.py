"""Panel views of a result. Views that share a state are linked, in a page or across cells."""

from importlib import import_module
from typing import Any

from . import filters as filters
from .explorer.layout import Explorer
from .explorer.matched_channels import add_channels
from .report.html_report import write_report
from .state.catalogue import CatalogueState
from .state.result import State
from .survey.layout import SurveyExplorer
from .validation.layout import Validation
from .validation.state import ValidationState
from .views.close_up import CloseUp
from .views.filter_bar import FilterBar
from .views.gallery import Gallery
from .views.histogram import Histogram
from .views.inspector import Inspector
from .views.player.transport import Player
from .views.region_curve import RegionCurve
from .views.scatter import Scatter
from .views.space_time import SpaceTime
from .views.table import Table
from .views.timeline import Timeline
from .views.tuning import Tuning

__all__ = [
    "CatalogueState",
    "CloseUp",
    "Explorer",
    "FilterBar",
    "Gallery",
    "Histogram",
    "Inspector",
    "Player",
    "RegionCurve",
    "Scatter",
    "SpaceTime",
    "State",
    "SurveyExplorer",
    "Table",
    "Timeline",
    "Tuning",
    "Validation",
    "ValidationState",
    "add_channels",
    "write_report",
]


def __getattr__(name: str) -> Any:
    """`elements` is loaded on first use, so that no other page waits for HoloViews."""
    if name != "elements":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.elements")


def __dir__() -> list[str]:
    """What Tab offers: the public names, and not the folders that hold them."""
    return [*__all__, "elements", "filters"]
