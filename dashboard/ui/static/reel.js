// Plays and scrubs from a store of frames, which it asks for ahead. See views/player/streaming.py.
//
// A frame is its images and its overlays. Each kind has a version, and only a frame that has both
// at their latest is shown, so outlines always belong to the picture beneath them.

const KINDS = ["images", "overlays"]
const STORE_BYTES = 256e6
const FLIGHT_BYTES = 400e3 // fills 20 Mbit/s at 80 ms twice over; more would hold a selection up
const AHEAD_SECONDS = 1, UNPACKED_AHEAD = 3, REPORT_MS = 200, PATIENCE_MS = 2000
const TOOLS = {pan: "pan", box: "box", lasso: "lasso", line: "line"}
const SUBPIXELS = 16, BREAK = -(2 ** 31)

// By hand, since a Blob and a Response cost more than the inflating.
async function inflate(content) {
  const {readable, writable} = new DecompressionStream("deflate"), writer = writable.getWriter()
  writer.write(content)
  writer.close()
  const chunks = [], reader = readable.getReader()
  for (let read; !(read = await reader.read()).done;) chunks.push(read.value)
  const whole = new Uint8Array(chunks.reduce((size, chunk) => size + chunk.length, 0))
  chunks.reduce((at, chunk) => (whole.set(chunk, at), at + chunk.length), 0)
  return whole.buffer
}

// Each gives the data for some of Bokeh's sources, by their ids.
const UNPACK = {
  images(about, buffer, asImage) {
    let at = 0
    return about.map(({source, shape, step, ...placement}) => {
      const changes = new Uint8Array(buffer, at, shape[0] * shape[1]), image = asImage(source, shape)
      const levels = Uint8Array.from({length: 256}, (_, code) => code && Math.min(255, code * step - (step >> 1)))
      at += changes.length
      const below = new Uint8Array(shape[1])
      for (let i = 0; i < changes.length;)
        for (let x = 0, code = 0; x < below.length; x++, i++)
          image[i] = levels[below[x] = code = (((code + below[x]) >> 1) + changes[i]) & 255]
      return [source, {image: [image], ...placement}]
    })
  },
  overlays({text}, buffer) {
    const steps = new Int32Array(buffer, 0, (buffer.byteLength - text) / 4)
    const sources = JSON.parse(new TextDecoder().decode(buffer.slice(-text)))
    let at = 0
    const line = (length) => {
      const points = new Float32Array(length)
      for (let i = 0, sum = 0; i < length; i++, at++) points[i] = steps[at] === BREAK ? NaN : (sum += steps[at]) / SUBPIXELS
      return points
    }
    for (const data of Object.values(sources))
      if (data.xs) [data.xs, data.ys] = [data.xs.map(line), data.ys.map(line)]
    return Object.entries(sources)
  },
}

export function render({model, view}) {
  view.reeling?.abort() // a view may be rendered more than once
  const {signal} = view.reeling = new AbortController()
  model.on("remove", () => view.reeling.abort())
  const send = (...message) => { if (!("offline" in document.documentElement.dataset)) model.send_msg(message) }
  const source = (id) => view.model.document.get_model_by_id(id)
  const asImage = (id, shape) => new (source(spec.first).data.image[0].constructor)(shape[0] * shape[1], shape)
  const control = (name) => view.parent.child_views.map((child) => child.shadow_el.querySelector(`[data-name="${name}"]`)).find(Boolean)
  const root = (at = view) => at.parent ? root(at.parent) : at.el
  const stores = Object.fromEntries(KINDS.map((kind) => [kind, {frames: new Map(), asked: new Set(), bytes: 0, usual: 1e5}]))
  let spec = {}, shown = null, next = 0 // `next` is the frame to show as soon as it can be
  let scrubbing = false, frozen = 0, due = 0, reported = null, reportedAt = 0, running = false
  let unpainted = false, unheard = 0 // how many reports the server has yet to take in
  let rounded = null // the last image that was painted from the store

  const after = (t, count) => spec.loop ? (t + count) % spec.frames : Math.min(t + count, spec.frames - 1)
  const coming = (count) => [...new Set(Array.from({length: scrubbing ? 1 : count}, (_, i) => after(next, i)))]

  function ask() {
    const wanted = coming(Math.max(8, Math.ceil(spec.speed * AHEAD_SECONDS)))
    const room = scrubbing ? 2 : Math.max(3, Math.min(12, FLIGHT_BYTES / (stores.images.usual + stores.overlays.usual)))
    const requests = KINDS.map((kind) => {
      const {frames, asked} = stores[kind]
      const lacking = wanted.filter((t) => !frames.has(t) && !asked.has(t)).slice(0, Math.max(0, Math.floor(room) - asked.size))
      lacking.forEach((t) => asked.add(t))
      return lacking
    })
    if (requests.flat().length) send("need", spec.versions, requests)
  }

  function unpack() {
    for (const t of coming(UNPACKED_AHEAD))
      for (const kind of KINDS) {
        const frame = stores[kind].frames.get(t)
        if (frame && !frame.unpacking) frame.unpacking = inflate(frame.content).then((buffer) => {
          frame.data = UNPACK[kind](frame.about, buffer, asImage)
        })
      }
  }

  function show(t) {
    const parts = KINDS.map((kind) => stores[kind].frames.get(t))
    if (!parts.every((part) => part?.data)) return false
    for (const [id, data] of parts.flatMap((part) => part.data)) {
      const target = source(id), idle = (columns) => !Object.values(columns)[0]?.length
      if (target && !(idle(data) && idle(target.data))) target.setv({data}, {sync: false, check_eq: false})
    }
    rounded = source(spec.first)?.data.image[0]
    control("clock")?.hold((el) => { el.textContent = parts[1].about.clock })
    if (!scrubbing) control("frame")?.hold((el) => { el.value = t })
    shown = t
    unpainted = true
    const soon = coming(UNPACKED_AHEAD)
    for (const store of Object.values(stores)) {
      for (const [at, frame] of store.frames)
        if (frame.data && (at === t || !soon.includes(at))) frame.data = frame.unpacking = null
      // In a loop, the frame just shown is the one that is needed last.
      if (store.bytes > STORE_BYTES) {
        store.bytes -= store.frames.get(t).content.byteLength
        store.frames.delete(t)
      }
    }
    return true
  }

  function report() {
    if (shown === reported || shown === null || !running) return
    send("at", reported = shown, spec.jump[0])
    reportedAt = performance.now()
    unheard++
  }

  // Bokeh would paint an animation frame later, when a slow browser has already put the next image
  // in this one's place. It is a callback of its own, since Bokeh takes in data asynchronously.
  const plotViews = new Map()
  function paint() {
    for (const id of unpainted ? spec.plots : []) {
      if (plotViews.get(id)?.is_destroyed ?? true) plotViews.set(id, view.owner.find_one_by_id(id))
      plotViews.get(id)?.repaint()
    }
    unpainted = false
  }

  function tick(now) {
    running = !signal.aborted && (spec.playing || scrubbing)
    if (!running) return
    animate()
    if (now < frozen) return
    if (scrubbing) {
      if (shown !== next) show(next)
    } else if (now >= due - 4 && show(next)) {
      due = Math.max(due + 1000 / spec.speed, now)
      if (!spec.loop && shown === spec.frames - 1) freeze("end")
      next = after(shown, 1)
    }
    // The other views follow each frame, unless they would slow the player down or fall behind.
    if (now - reportedAt > PATIENCE_MS) unheard = 0
    if (!unheard && (now - reportedAt > REPORT_MS || (spec.speed <= 20 && !scrubbing))) report()
    ask()
    unpack()
  }

  const animate = () => [tick, paint].forEach((step) => requestAnimationFrame(step))

  function start() {
    if (!running) animate()
    running = true
  }

  // Stand still at once. The server's word, and its exact pixels, follow.
  function freeze(message) {
    report()
    frozen = performance.now() + PATIENCE_MS
    if (message) send(message, spec.jump[0])
  }

  function follow() {
    if (signal.aborted) return
    const before = spec
    spec = JSON.parse(model.spec)
    KINDS.forEach((kind, i) => {
      if (before.versions?.[i] === spec.versions[i]) return
      Object.assign(stores[kind], {frames: new Map(), asked: new Set(), bytes: 0})
      if (scrubbing) shown = null
    })
    const jumped = before.jump?.[0] !== spec.jump[0] && !scrubbing
    if (jumped) {
      [shown, reported, frozen] = [null, null, 0]
      next = spec.playing && !before.playing ? after(spec.jump[1], 1) : spec.jump[1]
    }
    // Until a slow server has heard where a scrub ended, its clock shows a frame on the way there.
    if (spec.playing) start()
    else if (jumped) for (const name of ["clock", "frame"]) control(name)?.hold(null)
  }

  // A rounded image must not stay on show, even if the exact one has gone astray.
  let still = false
  const watch = setInterval(() => {
    const now = !running && rounded && rounded === source(spec.first)?.data.image[0]
    if (now && still) send("rounded", spec.jump[0])
    still = now
  }, PATIENCE_MS / 2)
  signal.addEventListener("abort", () => clearInterval(watch))

  model.on("spec", follow)
  model.on("msg:custom", ({about: text, content, heard}) => {
    if (heard) return void (unheard = Math.max(0, unheard - 1))
    const [kind, version, t, about] = JSON.parse(text), store = stores[kind]
    if (signal.aborted || version !== spec.versions[KINDS.indexOf(kind)] || !store.asked.delete(t)) return
    store.frames.set(t, {about, content})
    store.bytes += store.usual = content.byteLength
    if (!running || performance.now() < frozen) return
    ask()
    unpack()
  })

  // Whatever a viewer does is about the frame on show, so the server hears of that first.
  for (const name of ["pointerdown", "pointerup"]) window.addEventListener(name, report, {capture: true, signal})
  document.addEventListener("brightcore:acting", (event) => {
    const path = event.composedPath(), {name, value} = event.detail
    let ours = path.includes(view.parent.el)
    for (let above = view.parent; above; above = above.parent) ours ||= above.el === path[0]
    // A drag may follow sooner than the server's answer. See `drag_tools` in plots.py.
    const tool = ours ? TOOLS[name] : name?.startsWith("draw-") && path.includes(root()) && TOOLS[name.slice(5)]
    for (const id of tool ? spec.plots : []) source(id)?.setv({tags: [tool]})
    if (!ours) return
    if (name === "scrub") {
      if (!scrubbing) send("scrub", spec.jump[0])
      ;[scrubbing, frozen, next] = [true, 0, Math.min(value, spec.frames - 1)]
      return start()
    }
    if (name === "frame") [scrubbing, shown] = [false, null]
    if (spec.playing && [" ", "play", "frame"].includes(name)) freeze()
    else report()
  }, {signal})
  follow()
}
