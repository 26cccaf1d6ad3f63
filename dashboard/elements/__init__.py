"""Turn a result into ordinary HoloViews objects, which compose with ``*``, ``+`` and ``.opts``.

Positions are in source pixels and frames are source frame numbers, as in the tables. Each
dimension has a column's name, label and unit. There is no need to call ``holoviews.extension``.

Examples
--------
>>> import brightcore as bc
>>> import holoviews as hv
>>> from brightcore.dashboard import elements
>>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
>>> centroids = elements.dataset(result).to(hv.Points, ["x_px", "y_px"])
>>> plot = elements.frame(result, 15) * centroids + elements.light_curve(result, 1)
>>> len(plot)
2
"""

from .backends import load_backends
from .images import frame, movie, space_time
from .picking import link_selections
from .tables import dataset, light_curve, selection

__all__ = ["dataset", "frame", "light_curve", "movie", "selection", "space_time"]

load_backends()
link_selections()
