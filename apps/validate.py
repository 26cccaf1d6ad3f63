"""panel serve apps/validate.py --address 127.0.0.1 [--args OBSERVATION]"""

import sys

import panel as pn
from brightcore.dashboard.library import Library
from brightcore.dashboard.validation_app import validation_page

library = pn.state.as_cached("library", Library.of, source=sys.argv[1]) if sys.argv[1:] else None
validation_page(library).servable()
