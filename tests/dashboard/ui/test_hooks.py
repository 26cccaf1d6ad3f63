"""Each hook into Panel still has its effect. The drop zone's is in the browser tests."""

import subprocess
import sys

import pytest
from bokeh.document import Document
from bokeh.models import ImportedStyleSheet
from brightcore.dashboard.ui import controls as ui
from panel.custom import JSComponent


def linked_sheets(component):
    sheets = component.get_root(Document()).stylesheets
    return [sheet for sheet in sheets if isinstance(sheet, ImportedStyleSheet)]


def test_a_component_links_to_no_stylesheet():
    class Stock(JSComponent):
        _esm = "export function render() {}"

    assert linked_sheets(Stock())
    assert not linked_sheets(ui.Controls())


def test_a_stack_tags_its_model_without_panels_search(monkeypatch):
    monkeypatch.setattr(JSComponent, "_patch_datamodel_ref", lambda *_, **__: pytest.fail("ran"))
    model = ui.stack(ui.stack()).get_root(Document())
    assert f"__ref:{model.ref['id']}" in model.data.tags


def test_a_message_follows_a_model_into_another_document():
    """That is how jupyter_bokeh shows a view, in VS Code and Colab."""
    controls, shown, sent = ui.Controls(), Document(), []
    shown.add_root(controls.get_root(Document()))
    shown.on_change(sent.append)
    controls.download("a.txt", b"a")
    controls.show([ui.text("changed")])
    assert [type(event).__name__ for event in sent] == ["MessageSentEvent", "ModelChangedEvent"]


def test_it_is_known_whether_the_extension_is_loaded():
    """A new process is needed, since Panel cannot unload it."""
    script = (
        "import panel; from brightcore.dashboard.ui.hooks import extension_loaded;"
        "print(extension_loaded()); panel.extension(); print(extension_loaded())"
    )
    said = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert said.split() == ["False", "True"]
