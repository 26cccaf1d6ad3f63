"""What a view shows, read without a browser."""


def layer(view, name):
    """The data of one of a view's Bokeh sources."""
    return view.plot.select_one({"name": f"{view.plot.name}.{name}"}).data


def shown(controls, name):
    """The words of a named control."""
    return next(item["label"] for row in controls.rows for item in row if item.get("name") == name)
