"""Each hook into Panel still has its effect. The drop zone's is in the browser tests."""

import panel as pn
import pytest
from bokeh.document import Document
from bokeh.models import ImportedStyleSheet
from brightcore.dashboard.ui import controls as ui
from brightcore.dashboard.ui.hooks import Component, extension_loaded
from panel.custom import JSComponent


def linked_sheets(component):
    sheets = component.get_root(Document()).stylesheets
    return [sheet for sheet in sheets if isinstance(sheet, ImportedStyleSheet)]


def test_a_component_links_to_no_stylesheet():
    class Stock(JSComponent):
        _esm = "export function render() {}"

    assert linked_sheets(Stock())
    assert not linked_sheets(ui.Controls())


def test_a_change_reaches_the_model_without_panels_look_at_the_theme(monkeypatch):
    controls, ours, calls = ui.Controls(), Component._update_properties, []
    model = controls.get_root(Document())

    def counted(*arguments, **keywords):
        calls.append(arguments)
        return ours(*arguments, **keywords)

    monkeypatch.setattr(Component, "_update_properties", counted)
    monkeypatch.setattr(JSComponent, "_update_model", lambda *_: pytest.fail("ran"))
    assert not model.data._callbacks
    controls.show([ui.text("new")])
    assert calls and "new" in model.data.spec


def test_a_stack_tags_its_model_without_panels_search(monkeypatch):
    monkeypatch.setattr(JSComponent, "_patch_datamodel_ref", lambda *_, **__: pytest.fail("ran"))
    model = ui.stack(ui.stack()).get_root(Document())
    assert f"__ref:{model.ref['id']}" in model.data.tags


def test_it_is_known_whether_the_extension_is_loaded(monkeypatch):
    for loaded in (False, True):  # setting the flag fails if Panel has dropped it
        monkeypatch.setattr(pn.extension, "_loaded", loaded)
        assert extension_loaded() is loaded
