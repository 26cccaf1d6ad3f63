"""panel serve apps/survey.py --address 127.0.0.1 --args SURVEY_FOLDER"""

import sys
from pathlib import Path

import panel as pn
from brightcore.dashboard.sites import Site

source = sys.argv[1] if sys.argv[1:] else "."
site = pn.state.as_cached("site", lambda source: Site.from_source(Path(source)), source=source)
site.page().servable()
