// What we take from BokehJS's private parts, each with a test in tests/browser/test_hooks.py. This
// is the module of Stack (see hooks.py), which is the root of every page.
// A hook stays only if it mends a fault or gains 10 %. Gains are in CPU time of headless Chromium,
// with Bokeh 3.9. "Large" frames have 1,100 x 1,100 pixels, and the demo's about 350 x 350.

// Spares BokehJS work that our plots do not need. Where there is nothing to wrap, the page is
// slower, no more. `calls` counts each wrapper's use, so that a test can tell.
function paintLess(calls) {
  // It wraps a method or a getter. With no `name`, the class is the view of the model `module`.
  const wrap = (module, name, method, wrapper) => {
    calls[method] = 0
    try {
      const {prototype} = name ? Bokeh.require(module)[name] : Bokeh.Models[module].prototype.default_view
      const getter = Object.getOwnPropertyDescriptor(prototype, method)?.get, original = getter ?? prototype[method]
      const wrapped = function (...args) {
        calls[method]++
        return wrapper(this, original.bind(this), ...args)
      }
      if (getter) Object.defineProperty(prototype, method, {get: wrapped})
      else if (original) prototype[method] = wrapped
    } catch {
      console.debug(`This BokehJS has no ${name}`)
    }
  }

  // Each Stack would lay out all the plots below it, even before they are in the page, and again
  // for each Stack above it. But Panel's components, Stacks among them, lay themselves out.
  // Gains 23 % of the browser's time for a new explorer.
  wrap("models/layouts/layout_dom", "LayoutDOMView", "layoutable_views", (view, parts) =>
    view.model.class_name === "Stack" ? parts().filter((part) => part.is_managed && part.el.isConnected) : parts())

  // Each component is measured as soon as it is in the page, so the browser lays the page out fifty
  // times, and plots are painted before their neighbours have a size. This waits until all are there.
  // Gains 20 % for a new explorer.
  wrap("panel.models.esm.ReactiveESM", "", "compute_layout", (view, measure) => {
    if (view.waited) return measure()
    view.waiting ??= setTimeout(() => {
      view.waited = true
      if (!view.is_destroyed) { measure(); view.finish() }
    })
  })

  // Each glyph moves an element to its bounds, which matters only if that element holds something.
  // Gains 15 % of the browser's time for a selection, and 10 % for a frame of the demo.
  wrap("models/renderers/glyph_renderer", "GlyphRendererView", "update_position", (view, move) => {
    if (view.model.elements?.length || view.model.context_menu) move()
  })

  // An image of bytes needs 256 colours worked out, and not one for each pixel.
  // Gains 20 % for each frame that is played.
  const LEVELS = Uint8Array.from({length: 256}, (_, level) => level)
  wrap("models/glyphs/image", "ImageView", "_flat_img_to_buf8", (view, colour, image) => {
    const {type, low, high} = view.model.color_mapper
    const fixed = type === "LinearColorMapper" && low != null && high != null
    if (!(fixed && image instanceof Uint8Array)) return colour(image)
    const table = new Uint32Array(colour(LEVELS).buffer), pixels = new Uint32Array(image.length)
    for (let i = 0; i < pixels.length; i++) pixels[i] = table[image[i]]
    return new Uint8ClampedArray(pixels.buffer)
  })

  // Each new image is first read back from its canvas, only to be overwritten.
  // Gains 11 % for a large frame.
  wrap("models/glyphs/image_base", "ImageBaseView", "_set_image_data_from_buffer", (view, set, i, bytes) => {
    const canvas = view.image_data?.[i], [width, height] = [view.image_width?.[i], view.image_height?.[i]]
    if (!canvas || canvas.width !== width || canvas.height !== height) return set(i, bytes)
    canvas.getContext("2d").putImageData(new ImageData(bytes, width, height), 0, 0)
  })

  // Stroking the contours of hundreds of events takes longer than all else in a frame.
  // Gains 45 % for a large frame.
  wrap("models/glyphs/multi_line", "MultiLineView", "_paint", (view, stroke, ctx, rows, data) => {
    const {sxs, sys} = {...view, ...data}
    const upright = [...rows].filter((i) => isUpright(sxs.get(i), sys.get(i)))
    if (upright.reduce((points, i) => points + sxs.get(i).length, 0) < MANY_POINTS) return stroke(ctx, rows, data)
    stamp(ctx, upright, (i) => { view.visuals.line.set_vectorize(ctx, i); return [sxs.get(i), sys.get(i)] })
    stroke(ctx, [...rows].filter((i) => !upright.includes(i)), data)
  })
}

const MANY_POINTS = 1500
let sheet // a canvas and its pixels, kept from one stamping to the next

// Whether a line has only level and plumb pieces.
function isUpright(x, y) {
  for (let j = 1; j < x.length; j++) if (Math.abs(x[j] - x[j - 1]) > 0 && Math.abs(y[j] - y[j - 1]) > 0) return false
  return true
}

// Draws upright lines as runs of whole pixels. `prepare(row)` styles `ctx`, and gives the points.
function stamp(ctx, rows, prepare) {
  const {width, height} = ctx.canvas, {a: scale, e: left, f: top} = ctx.getTransform()
  if (sheet?.image.width !== width || sheet.image.height !== height)
    sheet = {ctx: new OffscreenCanvas(width, height).getContext("2d"), image: new ImageData(width, height)}
  const pixels = new Uint32Array(sheet.image.data.buffer).fill(0)
  for (const row of rows) {
    const [x, y] = prepare(row), style = ctx.strokeStyle // which is #rrggbb or rgba(r, g, b, a)
    const [r, g, b, alpha = 1] = style[0] === "#" ? style.match(/\w\w/g).map((hex) => parseInt(hex, 16)) : style.match(/[\d.]+/g).map(Number)
    const [color] = new Uint32Array(Uint8Array.of(r, g, b, Math.round(alpha * 255)).buffer)
    const thick = Math.max(1, Math.round(ctx.lineWidth * scale)), back = (thick - 1) >> 1
    for (let j = 1; j < x.length; j++) {
      if (Number.isNaN(x[j] + x[j - 1])) continue
      const x0 = Math.max(0, Math.floor(Math.min(x[j], x[j - 1]) * scale + left) - back)
      const x1 = Math.min(width, Math.floor(Math.max(x[j], x[j - 1]) * scale + left) - back + thick)
      const y0 = Math.max(0, Math.floor(Math.min(y[j], y[j - 1]) * scale + top) - back)
      const y1 = Math.min(height, Math.floor(Math.max(y[j], y[j - 1]) * scale + top) - back + thick)
      for (let v = y0; v < y1; v++) for (let u = x0; u < x1; u++) pixels[v * width + u] = color
    }
  }
  sheet.ctx.putImageData(sheet.image, 0, 0)
  ctx.save()
  ctx.resetTransform()
  ctx.drawImage(sheet.ctx.canvas, 0, 0)
  ctx.restore()
}

// A button that is down for 0.3 s, as it can be during a slow paint, would neither click nor drag.
// Only plots inside a Stack are changed.
function ignoreLongPresses() {
  const ours = (el) => !!el && (el.brightcoreStack || ours(el.parentNode ?? el.host))
  try {
    const {prototype} = Bokeh.require("core/ui_gestures").UIGestures, start = prototype._start_timeout
    if (!start || start.wrapped) return
    prototype._start_timeout = function () { if (!ours(this.hit_area)) start.call(this) }
    prototype._start_timeout.wrapped = true
  } catch {
    console.debug("This BokehJS has no UIGestures")
  }
}
ignoreLongPresses()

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

// Panel sends dropped files one by one, and never says that they are all there. So an empty file
// follows the last, named with their number. See ChunkDropper in hooks.py.
const LAST = /^\.dropped-\d+$/
function closeDrop(event) {
  if (!event.composedPath().some((el) => el.classList?.contains("chunk-dropper"))) return
  const {pond} = event.detail, files = pond.getFiles(), {FileStatus: is} = window.FilePond
  // By default two files are sent every two seconds, however small they are.
  if (event.type === "FilePond:init") pond.setOptions({maxParallelUploads: 32, allowMinimumUploadDuration: false})
  const ended = [is.PROCESSING_COMPLETE, is.PROCESSING_ERROR, is.LOAD_ERROR]
  if (files.length && files.every((file) => ended.includes(file.status) && !LAST.test(file.filename)))
    pond.addFile(new File([], `.dropped-${files.length}`)).catch(() => {})
}
if (!window.brightcoreDrops) {
  window.brightcoreDrops = true
  for (const name of ["init", "addfile", "processfile", "removefile"])
    document.addEventListener(`FilePond:${name}`, closeDrop)
}

// A flex container.
export function render({model, view, el}) {
  const elements = model.get_child("objects")
  model.objects.forEach((child, i) => {
    if (elements[i]) elements[i].dataset.sizing = child.sizing_mode
  })
  el.replaceChildren(...elements.filter(Boolean))
  // This mends a fault: a view hears of new children only once it is built, so those that arrive
  // meanwhile would never be shown. A reload asks for a layout at just that time.
  if (!elements.every(Boolean)) view.update_children().then(() => view.render_esm())
  view.el.brightcoreStack = true
  followSizes(view)
  // This mends a fault: BokehJS takes models that the server added for its own. It sends them back
  // in full with their first gesture, which the server refuses as "reference already known".
  view.model.document?._new_models?.clear()
}
