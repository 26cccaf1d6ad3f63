// Keyboard shortcuts, and the page's address and title. See page.py.

const REPEAT_MS = 60 // a held key must not outrun the server

export function render({model, view}) {
  const ownPage = "brightcore" in document.documentElement.dataset
  let last = 0, timer

  function pressed(event) {
    const target = event.composedPath()[0]
    const typing = target.isContentEditable || target.matches?.("textarea, select, input:not([type=checkbox])")
    const activating = event.key === " " && target.matches?.("button, input")
    if (typing || activating || event.ctrlKey || event.metaKey || event.altKey) return
    if (!ownPage && !view.parent.el.matches(":hover")) return
    const key = event.key.length > 1 ? (event.shiftKey ? "Shift+" : "") + event.key : event.key.toLowerCase()
    if (!model.keys.includes(key)) return
    event.preventDefault()
    event.stopPropagation()
    if (event.repeat && (!key.includes("Arrow") || event.timeStamp - last < REPEAT_MS)) return
    last = event.timeStamp
    model.send_msg(key)
  }

  function address() {
    if (!ownPage) return
    if (model.title) document.title = model.title
    clearTimeout(timer)
    if (model.query === null) return
    timer = setTimeout(() => {
      history.replaceState(null, "", location.pathname + (model.query && `?${model.query}`))
    }, 100)
  }

  view.listening?.abort() // a view may be rendered more than once
  view.listening = new AbortController()
  window.addEventListener("keydown", pressed, {capture: true, signal: view.listening.signal})
  model.on("remove", () => view.listening.abort())
  model.on(["query", "title"], address)
  address()
}
