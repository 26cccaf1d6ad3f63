"""A selection made with the mouse in a real JupyterLab, read back in its kernel."""

import json
import os
import re
import subprocess
import sys

import nbformat
import pytest
from playwright.sync_api import expect
from reviewed import detected

from brightcore.reviews import open_review

CELLS = (
    "import brightcore as bc\n"
    "from brightcore.dashboard import Explorer, FilterBar\n"
    "explorer = Explorer(bc.open_result('run.nc'), reviewer='reviewer-a')\n"
    "explorer",
    "FilterBar(explorer.state)",
    "print('Chosen:', explorer.selection.index.tolist())",
    "explorer.selection = [1, 2]",
)
SETTINGS = {
    "@jupyterlab/apputils-extension/notification": {"fetchNews": "false"},
    "@jupyterlab/notebook-extension/tracker": {"windowingMode": "none"},
}


@pytest.fixture
def lab(tmp_path):
    """The address of a notebook, in a JupyterLab that has nothing of the user's own."""
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, tmp_path / "select.ipynb")
    home = tmp_path / "jupyter"
    for name, values in SETTINGS.items():
        file = home / "lab" / "user-settings" / f"{name}.jupyterlab-settings"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(values))
    folders = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    flags = (
        "--no-browser --allow-root --ip=127.0.0.1 --port=0 --IdentityProvider.token=test "
        "--expose-app-in-browser --LabApp.extension_manager=readonly "
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"
    )
    with subprocess.Popen(
        [sys.executable, "-m", "jupyterlab", *flags.split()],
        cwd=tmp_path,
        env=os.environ | dict.fromkeys(folders, str(home)),
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            found = (re.search(r"http://127\.0\.0\.1:[1-9]\d*", line) for line in process.stderr)
            yield f"{next(filter(None, found))[0]}/doc/tree/select.ipynb?token=test"
        finally:
            process.terminate()
            process.communicate()


def test_a_selection_goes_both_ways_and_across_cells(lab, new_viewer, tmp_path):
    events = detected(tmp_path / "run.nc").events
    viewer = new_viewer(size=(1400, 1300))
    page = viewer.page

    def run(cell):
        page.evaluate(
            """(cell) => {
              jupyterapp.shell.currentWidget.content.activeCellIndex = cell
              return jupyterapp.commands.execute("notebook:run-cell")
            }""",
            cell,
        )

    page.goto(lab)
    page.wait_for_function(
        "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status == 'idle'"
    )
    viewer.faults.clear()  # JupyterLab's own, as it starts
    run(0)
    run(1)
    viewer.wait_drawn()
    viewer.drag("histogram:n_frag", (0.7, 1), (1.4, 1))
    whole = events.query("n_frag == 1").index.tolist()
    assert 2 < len(whole) < len(events)
    expect(viewer.control("count")).to_have_text([f"{len(whole)} of {len(events)} events"] * 2)
    run(2)
    expect(page.locator(".jp-OutputArea-output", has_text="Chosen:")).to_have_text(
        f"Chosen: {whole}"
    )
    run(3)
    expect(viewer.control("count")).to_have_text([f"2 of {len(events)} events"] * 2)

    viewer.control("count").first.hover()
    page.keyboard.press("n")
    expect(viewer.control("title")).to_have_text("Event 1")
    page.keyboard.press("a")  # which JupyterLab would take for "insert a cell"
    expect(viewer.control("saved")).to_have_text("Saved: event 1 is artefact")
    expect(page.locator(".jp-CodeCell")).to_have_count(len(CELLS))
    open_review(tmp_path / "run.nc", reviewer="reviewer-b").mark(2, "real")
    expect(viewer.control("opinion0")).to_have_text("reviewer-b: real")
    page.close()
