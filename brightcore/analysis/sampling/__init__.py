"""What another observation shows under each event. See docs/sampling.md."""

from .tables import add_samples, class_density, sample

__all__ = ["add_samples", "class_density", "sample"]
