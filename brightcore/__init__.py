"""Detect, measure and explore small brightenings in solar image time series.

`open_cube` reads and cleans an observation, `detect` finds its events, and the `Result` holds them.
`simulate` makes a cube with known events, and `dashboard.Explorer` shows a result in a notebook.

Examples
--------
>>> import brightcore as bc
>>> cube = bc.simulate(shape=(30, 64, 64), n_events=10).cube  # or bc.open_cube("sji.fits")
>>> result = bc.detect(cube)
>>> result.events.index.name
'event_id'
"""

from ._utils.lazy import lazy_names as _lazy_names

__getattr__, __dir__, __all__ = _lazy_names(__name__, __file__)
