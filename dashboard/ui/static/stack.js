// A flex container. See Stack in component.py.

export function render({model, view, el}) {
  const elements = model.get_child("objects")
  model.objects.forEach((child, i) => {
    if (elements[i]) elements[i].dataset.sizing = child.sizing_mode
  })
  el.replaceChildren(...elements.filter(Boolean))
  // BokehJS 3.10 can miss a plot's change of size, when a row beside it gets its height late.
  view.sizes?.disconnect()
  const plots = view.child_views.filter((child) => child.canvas_view)
  view.sizes = new ResizeObserver(() => plots.forEach((plot) => {
    const {width, height} = plot.canvas_view.bbox, {clientWidth, clientHeight} = plot.el
    const stale = Math.abs(width - clientWidth) + Math.abs(height - clientHeight) > 2
    if (stale && clientHeight && plot._was_built) plot.compute_layout()
  }))
  plots.forEach((plot) => view.sizes.observe(plot.el))
  // BokehJS takes models that the server added for its own, and would send them back in full.
  view.model.document?._new_models?.clear()
}
