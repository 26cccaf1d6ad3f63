"""Light curves and densities of regions, and space-time diagrams. See docs/regions.md."""

from ...results.density import Density
from .cut_outs import CutOut, cut_outs
from .density import event_density
from .diagrams import SpaceTime, space_time
from .light_curves import light_curve
from .parts import detect_in
from .region import Region

__all__ = [
    "CutOut",
    "Density",
    "Region",
    "SpaceTime",
    "cut_outs",
    "detect_in",
    "event_density",
    "light_curve",
    "space_time",
]
