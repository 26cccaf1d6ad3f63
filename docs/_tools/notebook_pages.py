"""A Sphinx extension that runs the notebooks, and keeps the outcome in docs/generated/.

A view that needs a kernel is replaced by a note. A HoloViews plot that needs none stays, with
scripts from this installation. The notebooks run again when one of them changes, or when
docs/generated/ is deleted.
"""

import os
import re
import tempfile
from pathlib import Path
from typing import Any

import bokeh
import nbformat
import panel
from nbclient import NotebookClient
from sphinx.application import Sphinx

ROOT = Path(__file__).parents[2]
GENERATED = ROOT / "docs" / "generated"
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
VIEW, LOADER = (f"application/vnd.holoviews_{kind}.v0+json" for kind in ("exec", "load"))
BOKEH = Path(bokeh.__file__).parent / "server/static/js"
SCRIPTS = [
    *(BOKEH / f"bokeh{part}.min.js" for part in ("", "-gl", "-widgets", "-tables")),
    Path(panel.__file__).parent / "dist/panel.min.js",
]
PLOT = '<div class="bokeh-plot">'
NOTE = '<p class="needs-kernel">An interactive view appears here when you run the notebook.</p>'


def _without_kernel(output: Any) -> Any:
    """What a static page can show of an output, or None."""
    data = output.get("data", {})
    if output.get("name") == "stderr" or LOADER in data or (not data and "text" not in output):
        return None
    if VIEW not in data:
        return None if set(data) == {"text/html"} and "<style>" in data["text/html"] else output
    described = data.get("text/plain", "")
    if not described:  # Panel's own hidden models
        return None
    is_still = described.startswith(":") and "DynamicMap" not in described
    html = f"{PLOT}{data['text/html']}</div>" if is_still else NOTE
    return nbformat.v4.new_output("display_data", {"text/html": html})


def _require_clean(name: str, outputs: list[Any]) -> None:
    """An error in a plot's display does not stop the kernel."""
    for output in outputs:
        if output.output_type == "error" or "warning" in output.get("text", "").lower():
            raise RuntimeError(f"{name}: {output.get('evalue') or output.get('text')}")


def run_notebooks() -> None:
    """They share a kernel, emptied between them, so that the imports are paid for once."""
    notebooks = {path.name: nbformat.read(path, 4) for path in NOTEBOOKS}
    together = nbformat.v4.new_notebook()
    for notebook in notebooks.values():
        together.cells += [nbformat.v4.new_code_cell("%reset -f"), *notebook.cells]
    with tempfile.TemporaryDirectory() as folder:
        scratch = dict.fromkeys(("TMPDIR", "XDG_DATA_HOME", "IPYTHONDIR"), folder)
        NotebookClient(together, timeout=600).execute(cwd=folder, env=os.environ | scratch)
    for name, notebook in notebooks.items():
        for cell in notebook.cells:
            if cell.cell_type == "code":
                _require_clean(name, cell.outputs)
                cell.outputs = list(filter(None, map(_without_kernel, cell.outputs)))
            else:
                cell.source = cell.source.replace("](../docs/", "](../")
        text = re.sub(rf"{re.escape(folder)}/\w+", "folder", nbformat.writes(notebook))
        (GENERATED / name).write_text(text, encoding="utf-8")


def _link_notebooks(_: Sphinx, __: str, source: list[str]) -> None:
    source[0] = source[0].replace("](../notebooks/", "](generated/")


def _add_scripts(app: Sphinx, _: str, __: str, context: dict[str, Any], ___: Any) -> None:
    if PLOT in context.get("body", ""):
        for script in SCRIPTS:
            app.add_js_file(script.name)


def setup(app: Sphinx) -> dict[str, bool]:
    GENERATED.mkdir(exist_ok=True)
    copies = [GENERATED / path.name for path in NOTEBOOKS]
    pairs = zip(NOTEBOOKS, copies, strict=True)
    if any(not b.exists() or b.stat().st_mtime < a.stat().st_mtime for a, b in pairs):
        run_notebooks()
    app.connect("source-read", _link_notebooks)
    app.connect("html-page-context", _add_scripts)
    app.connect(
        "config-inited", lambda _, config: config.html_static_path.extend(map(str, SCRIPTS))
    )
    return {"parallel_read_safe": True}
