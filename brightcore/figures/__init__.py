"""The paper's figures, for any selection of events. They need the `figures` extra."""

from .plots import FIGURES, figure, figure_bytes, write_figures

__all__ = ["FIGURES", "figure", "figure_bytes", "write_figures"]
