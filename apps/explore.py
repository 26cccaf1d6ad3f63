"""panel serve apps/explore.py --address 127.0.0.1 [--args OBSERVATION | RESULT | FOLDER]"""

import sys

import panel as pn
from brightcore.dashboard.app import explorer_page
from brightcore.dashboard.library import Library

source = sys.argv[1] if sys.argv[1:] else None
explorer_page(pn.state.as_cached("library", Library.from_source, source=source)).servable()
