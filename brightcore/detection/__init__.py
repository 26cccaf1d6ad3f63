"""Finding and measuring events. Each method is a `Detector`, in a folder of its own."""

from .bandpass.method import BandPassMethod
from .detector import Detector
from .event_voxels import EventVoxels
from .matched.method import MatchedMethod
from .measurements import measurement
from .rerunning import rerun
from .run import detect, redetect

__all__ = [
    "BandPassMethod",
    "Detector",
    "EventVoxels",
    "MatchedMethod",
    "detect",
    "measurement",
    "redetect",
    "rerun",
]
