"""What a view shows, read without a browser."""


def layer(view, name):
    """The data of one of a view's Bokeh sources."""
    return view.plot.select_one({"name": f"{view.plot.name}.{name}"}).data


def shown(controls, name):
    """The words of a named control."""
    items = [item for row in controls.rows for item in row]
    for item in items:
        if item.get("name") == name:
            return item["label"]
        items += item.get("items", [])
    raise StopIteration(name)
