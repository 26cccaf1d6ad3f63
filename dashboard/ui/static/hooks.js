// What we take from BokehJS's private parts, each with a test in tests/browser/test_hooks.py. This
// is the module of Stack (see hooks.py), which is the root of every page.

// Spares BokehJS work that our plots do not need. Where there is nothing to wrap, the page is
// slower, no more. `calls` counts each wrapper's use, so that a test can tell.
function paintLess(calls) {
  const wrap = (module, name, method, wrapper) => {
    calls[method] = 0
    try {
      const {prototype} = Bokeh.require(module)[name], original = prototype[method]
      if (original) prototype[method] = function (...args) {
        calls[method]++
        return wrapper(this, original.bind(this), ...args)
      }
    } catch {
      console.debug(`This BokehJS has no ${name}`)
    }
  }

  // Each axis rewrites its style sheet at each paint, and the browser then restyles the plot.
  wrap("core/dom", "InlineStyleSheet", "_update", (sheet, update, css) => {
    if (css !== sheet.el?.textContent) update(css)
  })

  // Each glyph moves an element to its bounds, which matters only if that element holds something.
  wrap("models/renderers/glyph_renderer", "GlyphRendererView", "update_position", (view, move) => {
    if (view.model.elements?.length || view.model.context_menu) move()
  })

  // Each colour, width and font is first sought among the --bk-* CSS variables. We set none.
  wrap("core/visuals/visual", "VisualProperties", "_get_css_value", () => "")

  // An image of bytes needs 256 colours worked out, and not one for each pixel.
  const LEVELS = Uint8Array.from({length: 256}, (_, level) => level)
  wrap("models/glyphs/image", "ImageView", "_flat_img_to_buf8", (view, colour, image) => {
    const {type, low, high} = view.model.color_mapper
    const fixed = type === "LinearColorMapper" && low != null && high != null
    if (!(fixed && image instanceof Uint8Array)) return colour(image)
    const table = new Uint32Array(colour(LEVELS).buffer), pixels = new Uint32Array(image.length)
    for (let i = 0; i < pixels.length; i++) pixels[i] = table[image[i]]
    return new Uint8ClampedArray(pixels.buffer)
  })
}

// A notebook's BokehJS draws other people's plots too, so it is left as it is.
if ("brightcore" in document.documentElement.dataset && !window.brightcoreHooks)
  paintLess(window.brightcoreHooks = {})

// BokehJS 3.10 can miss a plot's change of size, when a row beside it gets its height late.
function followSizes(view) {
  view.sizes?.disconnect()
  const plots = view.child_views.filter((child) => child.canvas_view)
  view.sizes = new ResizeObserver(() => plots.forEach((plot) => {
    const {width, height} = plot.canvas_view.bbox, {clientWidth, clientHeight} = plot.el
    const stale = Math.abs(width - clientWidth) + Math.abs(height - clientHeight) > 2
    if (stale && clientHeight && plot._was_built) plot.compute_layout()
  }))
  plots.forEach((plot) => view.sizes.observe(plot.el))
}

// A flex container.
export function render({model, view, el}) {
  const elements = model.get_child("objects")
  model.objects.forEach((child, i) => {
    if (elements[i]) elements[i].dataset.sizing = child.sizing_mode
  })
  el.replaceChildren(...elements.filter(Boolean))
  followSizes(view)
  // BokehJS takes models that the server added for its own, and would send them back in full.
  view.model.document?._new_models?.clear()
}
