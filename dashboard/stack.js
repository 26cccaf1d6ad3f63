// A flex container. See Stack in component.py.

export function render({model, view, el}) {
  const elements = model.get_child("objects")
  model.objects.forEach((child, i) => {
    if (elements[i]) elements[i].dataset.sizing = child.sizing_mode
  })
  el.replaceChildren(...elements.filter(Boolean))
  // BokehJS takes models that the server added for its own, and would send them back in full.
  view.model.document?._new_models?.clear()
}
