// Loops the cut-outs that views/clip_view.py makes: a sheet of them, or one with its light curve.

const KEPT = 300 // clips
const SMALLEST = 104, GAP = [10, 6], BELOW = 28 // a tile's side, the gaps, and its curve, in px
const PLAY = "M5 3l8 5-8 5z", PAUSE = "M5.5 3v10M10.5 3v10"

function add(parent, tag, className = "", properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), {className}, properties))
}

// An SVG that fills its parent, with a path of each class.
function drawing(parent, ...classes) {
  const svg = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", "svg"))
  svg.setAttribute("preserveAspectRatio", "none")
  const paths = classes.map((name) => {
    const path = svg.appendChild(document.createElementNS(svg.namespaceURI, "path"))
    path.setAttribute("class", name)
    return path
  })
  return (width, height, ...shapes) => {
    svg.setAttribute("viewBox", `0 0 ${width} ${height}`)
    paths.forEach((path, i) => {
      if (path.getAttribute("d") !== (shapes[i] ?? "")) path.setAttribute("d", shapes[i] ?? "")
    })
  }
}

// Levels in a palette's colours, under an outline. Rows come top first.
function picture(parent, className = "") {
  const el = add(parent, "div", `picture ${className}`), canvas = add(el, "canvas")
  const outline = drawing(el, "casing", "edge")
  return [el, (levels, width, colors, path) => {
    const height = levels ? levels.length / width : 1
    if (!levels || canvas.width !== width || canvas.height !== height) Object.assign(canvas, {width, height})
    outline(width, height, path, path)
    if (!levels) return
    const pixels = Uint32Array.from(levels, (level) => colors[level])
    canvas.getContext("2d").putImageData(new ImageData(new Uint8ClampedArray(pixels.buffer), width), 0, 0)
  }]
}

// A clip's movie and its light curve. Returns a function that shows one image of a clip.
function player(pictures, curves) {
  const [movie, paint] = picture(pictures, "movie")
  const curve = add(curves, "div", "curve"), trace = drawing(curve, "life", "line", "dots", "now")
  return {movie, curve, show(clip, image, colors, kind) {
    const size = clip?.side ** 2
    paint(clip?.[kind].subarray(image * size, (image + 1) * size), clip?.side ?? 1, colors, clip?.outlines[image])
    trace(100, 100, ...clip ? [clip.life, clip.line, clip.dots, `M${clip.moments[image]} 0v100`] : [])
    movie.dataset.image = clip ? `${clip.id}:${image}` : ""
  }}
}

function sheet(el, send) {
  const grid = add(el, "div", "sheet"), tiles = []
  let spec, anchor = null, focused = null
  const fit = () => {
    const {offsetWidth: width, offsetHeight: height} = grid, count = Math.max(tiles.length, 12)
    const across = (columns) => (width - 18 + GAP[0]) / columns - GAP[0]
    const side = (columns) => Math.min(across(columns), (height - 6 + GAP[1]) / Math.ceil(count / columns) - GAP[1] - BELOW)
    let columns = 1
    for (let n = 2; n <= count; n++) if (side(n) > side(columns)) columns = n
    const scrolls = side(columns) < SMALLEST
    if (scrolls) columns = Math.max(1, Math.floor((width - 18 + GAP[0]) / (SMALLEST + GAP[0])))
    grid.style.setProperty("--columns", columns)
    grid.style.setProperty("--side", `${Math.floor(scrolls ? across(columns) : side(columns))}px`)
  }
  new ResizeObserver(fit).observe(grid)

  function addTile() {
    const box = add(grid, "div", "tile"), tile = {box, ...player(box, box)}
    const top = add(tile.movie, "div", "caption"), id = () => Number(box.dataset.id)
    tile.label = add(top, "span", "strong")
    tile.value = add(top, "span", "text")
    tile.tick = add(top, "input", "", {type: "checkbox", ariaLabel: "Tick this event"})
    tile.said = add(add(tile.movie, "div", "caption below"), "span", "said")
    box.onclick = (event) => {
      const boxed = event.target === tile.tick, ids = spec.shown.map((each) => each.id)
      const from = event.shiftKey ? ids.indexOf(anchor) : -1, to = ids.indexOf(anchor = id())
      const run = from < 0 ? [id()] : ids.slice(Math.min(from, to), Math.max(from, to) + 1)
      if (!spec.ticks || !(boxed || event.shiftKey || event.ctrlKey || event.metaKey)) return send("focus", id())
      if (!boxed) tile.tick.checked = event.shiftKey || !tile.tick.checked
      send(tile.tick.checked ? "tick" : "untick", run, spec.run)
      if (event.detail) tile.tick.blur()
    }
    box.ondblclick = (event) => { if (event.target !== tile.tick) send("open", id()) }
    return tile
  }

  return {
    lay(wanted) {
      spec = wanted
      while (tiles.length > spec.shown.length) tiles.pop().box.remove()
      spec.shown.forEach(({id, value, about, verdict, color, ticked}, i) => {
        const tile = tiles[i] ??= addTile()
        Object.assign(tile.box, {className: `tile ${id === spec.focus ? "focus" : ""}`, title: about})
        tile.box.dataset.id = tile.label.textContent = id
        tile.value.textContent = value
        Object.assign(tile.tick, {checked: ticked, hidden: !spec.ticks})
        Object.assign(tile.said, {textContent: verdict, hidden: !verdict}).style.background = color
        if (id === spec.focus && id !== focused && grid.scrollHeight > grid.offsetHeight)
          grid.scrollTop = Math.min(tile.box.offsetTop - 3, Math.max(grid.scrollTop, tile.box.offsetTop + tile.box.offsetHeight + 3 - grid.offsetHeight))
      })
      focused = spec.focus
      fit()
    },
    paint: (each) => tiles.forEach((tile, i) => each(tile, i)),
  }
}

function single(el, clock) {
  const frame = add(add(el, "div", "single"), "div"), plot = add(frame, "div", "plot")
  const title = add(plot, "span", "strong text"), axis = add(plot, "span", "muted")
  const {movie, curve, show} = player(frame, plot), ticks = add(curve, "div")
  const caption = add(movie, "div", "caption below"), [phase, scale] = [add(caption, "span"), add(caption, "span")]
  const transport = add(frame, "div", "transport")
  const button = add(transport, "button", "primary", {title: "Play or pause (space)"}), icon = drawing(button, "")
  const slider = add(transport, "input", "slider", {type: "range", title: "Frame"}), time = add(transport, "span")
  const [place, paintPlace] = picture(add(frame, "div", "place")), facts = add(frame, "div", "facts")
  for (const [name, part] of Object.entries({movie, curve, place, facts, time, play: button}))
    part.dataset.name = `clip-${name}`
  let clip, known
  button.onclick = () => { clock.toggle(); button.blur() }
  slider.oninput = () => clock.hold(slider.valueAsNumber)
  slider.onpointerup = () => slider.blur()
  curve.onpointerdown = curve.onpointermove = ({buttons, clientX}) => {
    const {left, width} = curve.getBoundingClientRect()
    const gaps = clip?.moments.map((at) => Math.abs(at - 100 * (clientX - left) / width))
    if (buttons && clip) clock.hold(gaps.indexOf(Math.min(...gaps)))
  }

  function describe(colors) {
    ticks.replaceChildren()
    for (const [name, side] of [["x", "left"], ["y", "top"]])
      for (const [at, textContent] of clip?.ticks[name] ?? [])
        add(ticks, "span", `tick ${name}`, {textContent}).style[side] = `${at}%`
    ;[title.textContent, axis.textContent, scale.textContent] = clip?.labels ?? ["", "", ""]
    place.style.setProperty("--aspect", clip ? clip.width ** 2 / clip.frame.length : 1)
    paintPlace(clip?.frame, clip?.width ?? 1, colors, clip?.box)
  }

  return {
    lay(spec) {
      frame.style.display = spec.shown.length ? "" : "none"
      facts.replaceChildren()
      for (const textContent of spec.facts.flat()) add(facts, "span", "", {textContent})
      known = null
    },
    paint: (each) => each({show(shown, image, colors, kind) {
      clip = shown
      if (known !== clip) describe(colors)
      known = clip
      show(clip, image, colors, kind)
      icon(16, 16, clock.playing ? PAUSE : PLAY)
      Object.assign(slider, {max: (clip?.moments.length ?? 1) - 1, value: image})
      ;[time.textContent, phase.textContent] = clip?.times[image] ?? ["", ""]
    }}, 0),
  }
}

export function render({model, el, view}) {
  view.looping?.abort() // a view may be rendered more than once
  const {signal} = view.looping = new AbortController()
  model.on("remove", () => view.looping.abort())
  const send = (...message) => { if (!("offline" in document.documentElement.dataset)) model.send_msg(message) }
  const store = view.clips ??= new Map()
  let spec = JSON.parse(model.spec), colors, timer, asked = "", beat = 0
  const clipOf = (id) => store.get(`${spec.run}:${id}`)

  // A clip plays from its start, and a paused one rests on its peak. `beat` counts from either.
  let fromPeak = matchMedia("(prefers-reduced-motion: reduce)").matches
  const imageOf = ({peak, moments: {length}}) => (((fromPeak ? peak : 0) + beat) % length + length) % length
  const clock = {
    playing: !fromPeak,
    toggle() {
      this.playing = !this.playing
      if (!this.playing && !spec.single) rewind()
      paint()
    },
    hold(image) { [this.playing, fromPeak, beat] = [false, false, image]; paint() },
    step(by) { this.playing = false; beat += by; paint() },
  }
  const rewind = () => { [fromPeak, beat] = [!clock.playing, 0] }
  const layout = spec.single ? single(el, clock) : sheet(el, send), words = add(el, "div", "say")

  function paint() {
    layout.paint((part, i) => {
      const clip = clipOf(spec.shown[i]?.id)
      part.show(clip, clip ? imageOf(clip) : 0, colors, spec.background ? "levels" : "excess")
    })
  }

  function draw() {
    if (signal.aborted) return
    const before = spec
    spec = JSON.parse(model.spec)
    if (spec.single && before.focus !== spec.focus) rewind()
    const bytes = spec.palette.flatMap((color) => [1, 3, 5].map((i) => parseInt(color.slice(i, i + 2), 16)).concat(255))
    colors = new Uint32Array(Uint8Array.from(bytes).buffer)
    el.classList.toggle("bare", !spec.outlines)
    layout.lay(spec)
    paint()
    const lacking = (ids) => ids.filter((id) => !clipOf(id))
    const now = lacking(spec.shown.map(({id}) => id)), wanted = now.length ? now : lacking(spec.ahead)
    words.textContent = spec.words
    // No verdict key counts until its event can be seen.
    el.dispatchEvent(new CustomEvent("brightcore:blank", {detail: {el, blank: now.includes(spec.focus)}, bubbles: true, composed: true}))
    if (asked !== (asked = `${spec.run}:${wanted}`) && wanted.length) send("need", wanted, spec.run)
    if (before.speed !== spec.speed || !timer) {
      clearInterval(timer)
      timer = setInterval(() => { if (clock.playing && el.offsetWidth) { beat++; paint() } }, 1000 / spec.speed)
    }
  }

  signal.addEventListener("abort", () => clearInterval(timer))
  model.on("spec", draw)
  model.on("msg:custom", ({clips, run, toggle, step}) => {
    if (signal.aborted) return
    if (toggle) clock.toggle()
    if (step) clock.step(step)
    if (!clips) return
    for (const {about, levels, excess, frame} of clips) {
      const clip = {...JSON.parse(about), levels: new Uint8Array(levels), excess: new Uint8Array(excess), frame: new Uint8Array(frame)}
      store.set(`${run}:${clip.id}`, clip)
      if (spec.single && clip.id === spec.focus) rewind()
    }
    const needed = new Set([...spec.shown.map(({id}) => id), ...spec.ahead].map((id) => `${spec.run}:${id}`))
    for (const key of store.keys()) if (store.size > KEPT && !needed.has(key)) store.delete(key)
    draw()
  })
  draw()
}
