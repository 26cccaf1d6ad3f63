"""Synthetic cubes, and synthetic events in real cubes, with the truth about each event."""

from .cubes import Simulation, simulate
from .planting import plant

__all__ = ["Simulation", "plant", "simulate"]
