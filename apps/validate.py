"""panel serve apps/validate.py --address 127.0.0.1 [--args OBSERVATION]"""

import sys

import panel as pn
from brightcore.dashboard.library import Library
from brightcore.dashboard.validation_app import validation_page

library = None
if sys.argv[1:]:
    library = pn.state.as_cached("library", Library.from_source, source=sys.argv[1])
validation_page(library).servable()
