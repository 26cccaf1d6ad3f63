"""The server's quicker way to list a model's properties gives what Bokeh's own does."""

from bokeh.document import Document
from bokeh.models import Plot
from brightcore.dashboard import Explorer
from brightcore.dashboard.server.hooks import skip_unset_properties
from explorer_data import small_result


def test_the_same_properties_are_sent():
    skip_unset_properties()
    root = Explorer(small_result()).layout.get_root(Document())
    next(iter(root.select({"type": Plot}))).apply_theme({"outline_line_width": 3})
    for model in root.references():
        own = model.query_properties_with_values(lambda p: p.serialized, include_defaults=False)
        assert list(model.properties_with_values(include_defaults=False)) == list(own)
    assert "outline_line_width" in Plot().properties_with_values(include_undefined=True)
