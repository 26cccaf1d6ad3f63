"""This package shows results with Panel. Views that share a state are linked to each other."""

import lazy_loader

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
from .views.heating import Frequency, Stacks, Waits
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
    "Frequency",
    "Gallery",
    "Histogram",
    "Inspector",
    "Player",
    "RegionCurve",
    "Scatter",
    "SpaceTime",
    "Stacks",
    "State",
    "SurveyExplorer",
    "Table",
    "Timeline",
    "Tuning",
    "Validation",
    "ValidationState",
    "Waits",
    "add_channels",
    "write_report",
]

# `elements` is imported on first use, so that no other page waits for HoloViews.
__getattr__, _, _ = lazy_loader.attach(__name__, submodules=["elements"])


def __dir__() -> list[str]:
    """List the public names for Tab completion, without the folders that hold them."""
    return [*__all__, "elements", "filters"]
