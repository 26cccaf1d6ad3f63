// Spares BokehJS work that our plots do not need. Only our own pages run this, never a notebook.
// Each step reaches into BokehJS. Where it finds nothing to wrap, the page is slower, no more.
{
  const wrap = (module, name, method, wrapper) => {
    try {
      const {prototype} = Bokeh.require(module)[name], original = prototype[method]
      if (original) prototype[method] = function (...args) {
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
