from .heating import frequency_figure as frequency_figure
from .plots import FIGURES as FIGURES
from .plots import figure as figure
from .plots import figure_bytes as figure_bytes
from .plots import write_figures as write_figures
