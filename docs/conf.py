"""The manual's settings. Build it with: sphinx-build -W docs build/manual"""

import re
import sys
from pathlib import Path

from sphinx.application import Sphinx

import brightcore

sys.path.insert(0, str(Path(__file__).parent / "_tools"))

project = "brightcore"
author = copyright = "The brightcore developers"
release = brightcore.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "notebook_pages",
    "reference_pages",
]
exclude_patterns = ["_tools"]

myst_heading_anchors = 3  # so that links to headings are the same here and on GitHub
nb_execution_mode = "off"  # notebook_pages runs them
nb_merge_streams = True
highlight_language = "none"
smartquotes_action = "q"  # a flag keeps its two hyphens

default_role = "code"
autodoc_typehints = "none"  # the docstrings give the types, in words
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
napoleon_google_docstring = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "brightcore"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_sourcelink = False


def keep_figures_whole(_: Sphinx, name: str, source: list[str]) -> None:
    """No line breaks within "98 / 100", "5.3 ± 0.1" or "30 %"."""
    if not name.startswith("generated/"):
        source[0] = re.sub(
            r"(?<=\d) (?:[/±] (?=\d)|%)", lambda gap: gap[0].replace(" ", "\xa0"), source[0]
        )


def setup(app: Sphinx) -> None:
    app.connect("source-read", keep_figures_whole)
