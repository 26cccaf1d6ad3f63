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

from importlib.util import find_spec

import lazy_loader

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# Modules are left out, or `from brightcore import *` would replace a user's own `cube`.
__all__ = [name for name in _names if name[0] != "_" and not find_spec(f"{__name__}.{name}")]
