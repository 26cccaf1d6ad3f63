"""Panel views of a result. Views that share a state are linked, in a page or across cells."""

from .catalogue import CatalogueState
from .channels import add_channels
from .explorer import Explorer
from .filter_bar import FilterBar
from .histogram import Histogram
from .inspector import Inspector
from .player import Player
from .report import write_report
from .scatter import Scatter
from .state import State
from .survey_app import SurveyExplorer
from .table import Table
from .timeline import Timeline
from .tuning import Tuning
from .validation_app import Validation
from .validation_state import ValidationState

__all__ = [
    "CatalogueState",
    "Explorer",
    "FilterBar",
    "Histogram",
    "Inspector",
    "Player",
    "Scatter",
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
