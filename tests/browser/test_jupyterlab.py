"""A selection made with the mouse in a real JupyterLab, read back in its kernel."""

import json
import os
import re
import subprocess
import sys
from functools import partial

import nbformat
import pytest
from fields import type_in_every_field
from own_plots import assert_shows
from playwright.sync_api import expect
from reviewed import detected, said

from brightcore.reviews import open_review

CELLS = (
    "import brightcore as bc\n"
    "from brightcore.dashboard import Explorer, FilterBar\n"
    "explorer = Explorer(bc.open_result('run.nc'), reviewer='reviewer-a')\n"
    "explorer",
    "FilterBar(explorer.state)",
    "print('Chosen:', explorer.selection.index.tolist())",
    "explorer.selection = [1, 2]",
    "from brightcore.dashboard import Validation, ValidationState\n"
    "from brightcore.dashboard.validation.cubes import Recipe\n"
    "made = bc.simulate(shape=(40, 96, 96))\n"
    "Validation(ValidationState(bc.detect(made.cube), made), recipe=Recipe(size='small'))",
    "import time; time.sleep(8)",
    "import holoviews as hv\n"
    "from brightcore.dashboard import elements\n"
    "def places(name):\n"
    "    plot = elements.selection(explorer.state).apply(lambda e: e.to(hv.Points, ['x', 'y']))\n"
    "    return plot.opts(backend_opts={'plot.name': name}, active_tools=['box_select'],\n"
    "                     tools=['box_select', 'hover'], xlim=(-20, 150), ylim=(-20, 150))\n"
    "explorer.selection = None\n"
    "explorer.add_plot('Places', places('tab'))\n"
    "places('cell')",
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


def open_notebook(viewer, address):
    """Returns a function that runs a cell."""
    page = viewer.page
    page.goto(address)
    page.wait_for_function(
        "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status == 'idle'"
    )
    viewer.faults.clear()  # JupyterLab's own, as it starts

    def run(cell):
        page.locator(".jp-CodeCell .cm-content").nth(cell).click()
        page.keyboard.press("Control+Enter")

    return run


@pytest.mark.slow
def test_a_selection_goes_both_ways_and_across_cells(lab, new_viewer, tmp_path):
    events = detected(tmp_path / "run.nc").events
    viewer = new_viewer(size=(1400, 1300))
    page = viewer.page
    run = open_notebook(viewer, lab)

    def select(plot, corners, count, linger_ms=500):
        viewer.drag(plot, *corners, linger_ms=linger_ms)
        expect(viewer.control("count")).to_have_text([f"{count} of {len(events)} events"] * 2)

    run(0)
    run(1)
    # The second output scrolls the page as it comes, which would move the plot under a drag.
    expect(viewer.control("count")).to_have_text([f"{len(events)} events"] * 2)
    viewer.wait_drawn()
    whole = events.query("n_frag == 1").index.tolist()
    assert 2 < len(whole) < len(events)
    viewer.control("histograms").click()
    viewer.control("show-4").click()  # which brings it to the front of its row
    expect(viewer.control("column").first.locator(":checked")).to_have_text("Fragments")
    select("histogram:n_frag", [(0.7, 1), (1.4, 1)], len(whole))
    run(2)
    expect(page.locator(".jp-OutputArea-output", has_text="Chosen:")).to_have_text(
        f"Chosen: {whole}"
    )
    run(3)
    expect(viewer.control("count")).to_have_text([f"2 of {len(events)} events"] * 2)

    viewer.control("count").first.hover()
    page.keyboard.press("n")
    expect(viewer.control("title")).to_have_text("Event 1")
    viewer.wait_for_event(1)
    page.keyboard.press("a")  # which JupyterLab would take for "insert a cell"
    expect(viewer.control("saved")).to_have_text("Saved: event 1 is artefact")
    expect(page.locator(".jp-CodeCell")).to_have_count(len(CELLS))
    open_review(tmp_path / "run.nc", reviewer="reviewer-b").mark(2, "real")
    expect(viewer.control("opinion0")).to_have_text("reviewer-b: real")

    # A user's own HoloViews plots, in a cell and in the explorer, with no call of hv.extension
    run(6)
    chosen = events
    for plot in ("cell", "tab"):
        viewer.until(lambda: assert_shows(viewer, chosen, "cell", "tab"))  # noqa: B023
        page.evaluate("(name) => plotView(name).el.scrollIntoView({block: 'center'})", plot)
        middle = chosen.x_px.nsmallest(len(chosen) // 2 + 1).iloc[-2:].mean()
        corners = viewer.within(plot, 0.02, 0.02), (middle, viewer.within(plot, 0, 0.98)[1])
        chosen = chosen[chosen.x_px < middle]
        if plot == "cell":  # not ours, so BokehJS drops a drag that is slow to start
            viewer.until(partial(select, plot, corners, len(chosen), linger_ms=0))
        else:
            select(plot, corners, len(chosen))
    viewer.until(lambda: assert_shows(viewer, chosen, "cell", "tab"))
    page.close()


@pytest.mark.slow
def test_every_field_takes_keys_and_a_busy_kernel_is_named(lab, new_viewer, tmp_path):
    detected(tmp_path / "run.nc")
    viewer = new_viewer(size=(1500, 1300), permissions=["clipboard-read", "clipboard-write"])
    page, run = viewer.page, open_notebook(viewer, lab)
    run(0)
    viewer.wait_drawn()
    viewer.control("count").hover()
    page.keyboard.press("n")
    viewer.type("my-note", "a bad double; dd")  # each of which is a command of JupyterLab's
    expect(viewer.control("saved")).to_have_text("Saved: your note on event 1")
    assert {"reviewer", "my-note", "false_alarms", "name", "low"} <= type_in_every_field(viewer)
    assert said(open_review(tmp_path / "run.nc"))[1, "reviewer-a"][2] == "a bad double; dd"

    run(5)
    viewer.control("real").click()
    expect(viewer.control("connection")).to_contain_text("kernel is busy")
    expect(viewer.control("saved")).to_have_text("Saved: event 1 is real")
    expect(viewer.control("connection")).to_have_count(0)

    run(4)
    validation = page.locator(".jp-CodeCell").nth(4)
    assert {"seed", "sweep-false_alarms", "false_alarms"} <= type_in_every_field(
        viewer, validation, "seed"
    )
    expect(page.locator(".jp-CodeCell")).to_have_count(len(CELLS))

    page.evaluate("jupyterapp.commands.execute('docmanager:save')")
    open_notebook(viewer, lab)  # a reload, which brings the outputs back as they were first drawn
    expect(viewer.control("connection").first).to_contain_text("not live")
    page.close()
