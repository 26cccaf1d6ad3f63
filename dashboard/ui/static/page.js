// Keyboard shortcuts, the page's address and title, and its line to the server. See page.py.

const REPEAT_MS = 60 // a held key must not outrun the server
const BEAT_MS = 250, PATIENCE_MS = 1750, PING_MS = 500, SLOWEST_MS = 8000
const ROOT = document.documentElement
const OWN_PAGE = "brightcore" in ROOT.dataset

const WORDS = {
  closed: "The connection to the server is lost, and nothing is being saved. Your unsent text is kept.",
  down: "The connection to the server is lost, and nothing is being saved. Your unsent text is " +
    "kept, and this page will reload when the server answers.",
  late: OWN_PAGE
    ? "Waiting for the server. What you do now is saved when it answers."
    : "The kernel is busy or gone. What you do now is not saved until it answers.",
  unheard: "This view is not live. If no cell is running, run its cell again.",
}

export function render({model, view, el}) {
  view.listening?.abort() // a view may be rendered more than once
  view.listening = new AbortController()
  const {signal} = view.listening
  model.on("remove", () => view.listening.abort())
  shortcuts(model, view, signal)
  connection(model, view, el, signal)
  if (OWN_PAGE) address(model)
}

// Whether every part of a layout that is meant to be seen is in the page.
function isWhole(view) {
  const parts = (view?.model.data?.objects ?? []).filter((part) => part.visible)
  return !!view?.el.isConnected && parts.every((part) => isWhole(view.get_child_view(part)))
}

function shortcuts(model, view, signal) {
  let last = 0, drawn = ""
  const blanks = new Set() // views that have yet to get the pictures of their event
  const note = ({detail: {el, blank}}) => blank ? blanks.add(el) : blanks.delete(el)
  view.parent.el.addEventListener("brightcore:blank", note, {signal})
  // A verdict is about the event that has been painted, not the one that the server has got to.
  const painted = async () => {
    const {subject} = model
    await new Promise(requestAnimationFrame)
    await new Promise(requestAnimationFrame)
    drawn = subject
  }
  model.on("subject", painted)
  painted()
  window.addEventListener("keydown", (event) => {
    const target = event.composedPath()[0]
    const typing = target.isContentEditable || target.matches?.("textarea, select, input:not([type=checkbox]), .noUi-handle")
    const activating = event.key === " " && target.matches?.("button, input")
    if (typing || activating || event.ctrlKey || event.metaKey || event.altKey) return
    if (!OWN_PAGE && !view.parent.el.matches(":hover:not([data-stale])")) return
    const key = event.key.length > 1 ? (event.shiftKey ? "Shift+" : "") + event.key : event.key.toLowerCase()
    if (!model.keys.includes(key)) return
    if (key === "Escape" && "menu" in ROOT.dataset) return
    if (key !== "Escape") {
      event.preventDefault()
      event.stopPropagation()
    }
    if (event.repeat && (!key.includes("Arrow") || event.timeStamp - last < REPEAT_MS)) return
    if ("offline" in ROOT.dataset) return
    last = event.timeStamp
    view.parent.el.dispatchEvent(new CustomEvent("brightcore:acting", {detail: {name: key}, bubbles: true, composed: true}))
    const blank = !isWhole(view.parent) || [...blanks].some((el) => el.offsetWidth)
    model.send_msg(["key", key, blank ? "" : drawn])
    view.el.dispatchEvent(new Event("brightcore:sent", {bubbles: true, composed: true}))
  }, {capture: true, signal})
}

// A socket can go dead without closing, so the server is asked. A kernel is asked only after a
// gesture, since it answers nothing while a cell runs.
function connection(model, view, el, signal) {
  const banner = Object.assign(document.createElement("div"), {className: "offline", role: "alert", hidden: true})
  const words = banner.appendChild(document.createElement("span"))
  banner.dataset.name = "connection"
  el.replaceChildren(banner)
  let waited = null, idle = 0, closed = false, patience = PATIENCE_MS, heard = OWN_PAGE

  const say = (kind) => {
    banner.hidden = !kind
    banner.classList.toggle("lost", closed)
    words.textContent = WORDS[kind] ?? ""
    view.parent.el.toggleAttribute("data-stale", kind === "unheard")
    view.parent.el.style.setProperty("--outcome", kind ? "none" : "block")
  }
  const reload = () => location.reload()
  // A reload brings back a notebook's output as it was first drawn. The kernel has met another
  // window since then, and so does not answer its hello.
  const madeFor = model.window
  const ping = () => {
    if (waited !== null || closed) return
    waited = idle = 0
    model.send_msg(heard ? ["ping"] : ["hello", madeFor, `${performance.timeOrigin}`])
  }
  // Beats are counted, not the clock: a tab that was asleep or busy has not been waiting.
  const beat = setInterval(() => {
    if (closed) return
    if (waited !== null && (waited += BEAT_MS) > patience) say(heard ? "late" : "unheard")
    if (OWN_PAGE && (idle += BEAT_MS) >= PING_MS) ping()
  }, BEAT_MS)
  signal.addEventListener("abort", () => clearInterval(beat))
  model.on("msg:custom", () => {
    patience = Math.min(PATIENCE_MS + 2 * waited, SLOWEST_MS) // a slow line is no news
    waited = null
    heard = true
    if (!closed) say(null)
  })
  if (!OWN_PAGE) {
    setTimeout(ping, PING_MS)
    return view.parent.el.addEventListener("brightcore:sent", ping, {signal})
  }

  banner.append(Object.assign(document.createElement("button"), {className: "solid", textContent: "Reload", onclick: reload}))
  // The session is gone with its socket. The address makes a new one like it.
  view.model.document.on_event("connection_lost", async () => {
    if (closed) return
    closed = true
    ROOT.dataset.offline = ""
    say("closed")
    const answers = () => fetch("alive", {cache: "no-store", redirect: "manual", signal: AbortSignal.timeout(3000)})
      // A proxy answers 502 for a dead server, and one that is still starting answers 200.
      .then(({status}) => status < 500 && status !== 200, () => false)
    const pause = () => new Promise((wake) => setTimeout(wake, 1000))
    // A server that answers at once has ended this login or this session, and its next page says so.
    for (await pause(); !await answers(); await pause()) say("down")
    reload()
  })
}

function address(model) {
  let timer, due = 0
  const write = () => {
    if (model.title) document.title = model.title
    clearTimeout(timer)
    if (model.query === null) return
    // At once, since a reload may follow. But Safari allows only 100 writes in 10 seconds.
    timer = setTimeout(() => {
      history.replaceState(null, "", location.pathname + (model.query && `?${model.query}`))
      due = performance.now() + 110
    }, due - performance.now())
  }
  model.on(["query", "title"], write)
  write()
  model.on("cookie", () => { document.cookie = `${model.cookie}; path=/; max-age=31536000; samesite=lax` })
}
