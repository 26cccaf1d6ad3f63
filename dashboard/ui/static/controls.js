// Draws the rows that controls.py describes. Text only ever goes in through textContent.

const ICONS = {
  play: "M5 3l8 5-8 5z",
  pause: "M5.5 3v10M10.5 3v10",
  back: "M12 4L6.5 8l5.5 4zM4 4v8",
  forward: "M4 4l5.5 4L4 12zM12 4v8",
  left: "M10 3.5L5.5 8l4.5 4.5",
  right: "M6 3.5L10.5 8 6 12.5",
  loop: "M3 8V7a2.5 2.5 0 012.5-2.5H13l-2-2M13 8v1a2.5 2.5 0 01-2.5 2.5H3l2 2",
  pan: "M8 2v12M2 8h12M6.5 3.5L8 2l1.5 1.5M6.5 12.5L8 14l1.5-1.5M3.5 6.5L2 8l1.5 1.5M12.5 6.5L14 8l-1.5 1.5",
  box: "M3 5V3h2M11 3h2v2M13 11v2h-2M5 13H3v-2M7.5 3h1M7.5 13h1M3 7.5v1M13 7.5v1",
  lasso: "M5 10C1 8 2.5 3 8.5 3s7 7.5-1 7.5C4 10.5 4 9 5.5 9S7 13 4 14",
  line: "M5.2 10.8L13.5 2.5M4 10.3a1.7 1.7 0 100 3.4 1.7 1.7 0 000-3.4z",
  fit: "M2.5 6V2.5H6M10 2.5h3.5V6M13.5 10v3.5H10M6 13.5H2.5V10",
  enlarge: "M9.5 2.5h4v4M13.5 2.5L9 7M6.5 13.5h-4v-4M2.5 13.5L7 9",
  shrink: "M9 3v4h4M9 7l4.5-4.5M7 13V9H3M7 9l-4.5 4.5",
  split: "M2 3.5h12v9H2zM8 3.5v9",
  undo: "M3 6h6.5a3.25 3.25 0 010 6.5H6M5.5 3.5L3 6l2.5 2.5",
  invert: "M8 2.5a5.5 5.5 0 100 11 5.5 5.5 0 000-11zM4.2 4.2l7.6 7.6",
  add: "M8 3v10M3 8h10",
  list: "M3 4.5h10M3 8h10M3 11.5h10",
  close: "M4.5 4.5l7 7M11.5 4.5l-7 7",
  download: "M8 2.5v8M5 7.5l3 3 3-3M3 13.5h10",
  link: "M6.5 9.5l3-3M7.5 4.5l1-1a2.8 2.8 0 014 4l-1 1M8.5 11.5l-1 1a2.8 2.8 0 01-4-4l1-1",
  copy: "M5.5 5.5h8v8h-8zM2.5 10.5v-8h8",
  theme: "M13.5 9.5A6 6 0 016.5 2.5a6 6 0 107 7z",
  help: "M5.5 5.5A2.5 2.5 0 119 8c-1 .5-1 1-1 2M8 12.8v.2",
  info: "M8 7v6M8 3.7v.2",
  folder: "M2 12.5v-9h4l1.5 2H14v7z",
  file: "M4 2.5h5l3 3v8H4zM9 2.5v3h3",
}

const LONGEST_TEXT = 100_000 // far above any field's own limit, which the server names

const isOffline = () => "offline" in document.documentElement.dataset // see page.js

// Text that is not saved yet. A review's is kept by the browser, and any other by this tab.
const drafts = {
  tried: new Set(),
  key: ({name, about = "", draft = ""}) => `brightcore-draft:${name}:${about}:${draft}`,
  store: (item) => item.draft ? localStorage : sessionStorage,
  get(item) { return JSON.parse(this.store(item).getItem(this.key(item))) },
  set(item, draft) { this.store(item).setItem(this.key(item), JSON.stringify(draft)) },
  drop(item) { this.store(item).removeItem(this.key(item)) },
  // Drops the draft that was saved, and returns the one that the item still has.
  confirm(item, [, text, about]) {
    if (this.get({...item, about})?.text === text) this.drop({...item, about})
    return this.get(item)
  },
}

function make(tag, className = "", text = "") {
  return Object.assign(document.createElement(tag), {className, textContent: text})
}

// What a viewer is about to do, for those in the page who must act before the server hears of it.
function announce(el, name, value) {
  el.dispatchEvent(new CustomEvent("brightcore:acting", {detail: {name, value}, bubbles: true, composed: true}))
}

function icon(name) {
  const svg = document.createElementNS("http://www.w3.org/2000/svg", "svg")
  const path = svg.appendChild(document.createElementNS(svg.namespaceURI, "path"))
  svg.setAttribute("viewBox", "0 0 16 16")
  path.setAttribute("d", ICONS[name])
  return svg
}

function label(el, item) {
  const face = `${item.icon}|${item.label}`
  if (el.face === face) return // replacing the children in mid-click would lose the click
  el.face = face
  el.replaceChildren()
  if (item.icon) el.append(icon(item.icon))
  if (item.label) el.append(make("span", "", item.label))
}

// Each kind makes its element once, and returns it with a function that updates it.
const KINDS = {
  text() {
    const el = make("span")
    return [el, (item) => {
      el.textContent = item.label
      el.style.setProperty("--swatch", item.color ?? "")
    }]
  },

  button(send, current) {
    const el = make("button")
    el.onclick = async (event) => {
      const {copy, query, theme, about, commits} = current()
      if (commits) document.dispatchEvent(new Event("brightcore:commit"))
      if (event.detail) el.blur() // so that the space bar still plays
      el.closest("[popover]")?.hidePopover()
      if (theme) document.dispatchEvent(new Event("brightcore:theme"))
      else if (copy === undefined) send(...about === undefined ? [] : [about])
      else await copyText(query ? new URL(`?${query}`, location).href : copy === true ? location.href : copy, el)
    }
    return [el, (item) => {
      label(el, item)
      if ("on" in item) el.setAttribute("aria-pressed", item.on)
    }]
  },

  link() {
    const el = make("a")
    return [el, (item) => {
      label(el, item)
      el.href = item.href
      el.target = item.same_tab ? "_self" : "_blank"
    }]
  },

  menu(send, current, model) {
    const el = make("span"), button = make("button"), list = make("div", "list")
    list.popover = "auto"
    // Escape then closes the menu, and is no shortcut.
    list.ontoggle = ({newState}) => document.documentElement.toggleAttribute("data-menu", newState === "open")
    button.popoverTargetElement = list
    button.onclick = (event) => {
      const {left, right, bottom} = button.getBoundingClientRect()
      const flip = left > innerWidth / 2
      list.style.inset = `${bottom + 4}px ${flip ? `${innerWidth - right}px` : "auto"} auto ${flip ? "auto" : `${left}px`}`
      if (event.detail) button.blur()
    }
    el.append(button, list)
    return [el, (item) => {
      label(button, item)
      button.className = item.on ? "on" : ""
      button.ariaLabel = item.label || item.title
      patch(list, item.items, model)
    }]
  },

  select(send) {
    const el = make("select")
    el.onchange = () => { send(el.selectedIndex); el.blur() }
    return [el, (item) => {
      const options = item.options.join("\n")
      if (el.known !== options) el.replaceChildren(...item.options.map((text) => new Option(text)))
      el.known = options
      el.selectedIndex = item.value
    }]
  },

  // What is typed is stored as a draft at once, so that it outlasts a reload or a dead server.
  field(send, current, model) {
    const el = Object.assign(make("input"), {maxLength: LONGEST_TEXT, autocomplete: "off"})
    let shown, typed = false // the item that the text belongs to, and whether it waits for Enter
    const keep = (entered) => {
      drafts.set(shown, {text: el.value, base: shown.value, entered})
      el.classList.add("unsent")
    }
    const commit = () => {
      if (!typed) return
      if (isOffline()) return keep(true)
      typed = false
      if (shown.draft) keep(true)
      else drafts.drop(shown)
      el.classList.toggle("unsent", Boolean(shown.draft))
      drafts.tried.add(drafts.key(shown))
      send(el.value, ...shown.about === undefined ? [] : [shown.about])
      if (shown.remember) localStorage.setItem(`brightcore-${shown.name}`, el.value)
      if (shown.once) { el.value = ""; el.closest("[popover]")?.hidePopover() }
    }
    // Text that is selected stays so, and the next key replaces it.
    const write = (text) => {
      const selected = el.matches(":focus") && el.selectionEnd - el.selectionStart === el.value.length
      el.value = text
      if (selected) el.select()
    }
    const revert = () => {
      drafts.drop(shown)
      typed = false
      write(shown.value)
      el.classList.remove("unsent")
    }
    el.addEventListener("input", () => { typed = true; keep(false) })
    el.addEventListener("blur", () => { if (document.hasFocus()) commit() })
    // Text from before a reload is on show but unsent. A button that `commits` acts on what is seen.
    document.addEventListener("brightcore:commit", () => {
      typed ||= el.offsetWidth > 0 && !shown.draft && drafts.get(shown) !== null
      commit()
    })
    el.addEventListener("keydown", (event) => {
      event.stopPropagation() // JupyterLab would take letters for its commands
      if (event.isComposing) return
      if (event.key === "Escape") revert()
      if (event.key === "Enter") { typed ||= drafts.get(shown) !== null; commit() }
      if (event.key === "Escape" || event.key === "Enter") el.blur()
    })
    model.on("msg:custom", ({saved, refused}) => {
      if (refused === shown.name && !shown.draft && !typed) {
        revert()
        el.animate({background: ["#e5533d80", "transparent"]}, 1500)
      }
      if (saved?.[0] === shown.name && !drafts.confirm(shown, saved) && !typed) revert()
    })
    return [el, (item) => {
      const fresh = !shown || drafts.key(shown) !== drafts.key(item)
      const kept = item.remember && !shown && localStorage.getItem(`brightcore-${item.name}`)
      if (kept && !item.value) send(kept)
      else if (item.focus && !shown && !document.activeElement?.isContentEditable) setTimeout(() => el.focus({preventScroll: true}))
      if (fresh) { commit(); typed = false }
      const changed = fresh || shown.value !== item.value
      shown = item
      if (!typed && drafts.get(item)?.text === item.value) drafts.drop(item)
      const draft = drafts.get(item)
      if (changed && !typed) write(draft?.text ?? item.value)
      el.classList.toggle("unsent", draft !== null)
      // Take up where the last page left off, unless something else has been saved there since.
      const left = item.draft && draft?.base === item.value && !drafts.tried.has(drafts.key(item))
      if (left && !item.disabled && !typed) {
        typed = true
        if (draft.entered) commit()
      }
      el.placeholder = item.placeholder ?? ""
      el.style.width = `${Math.max(item.size ?? 7, Math.min(item.value.length, 24)) + 2}ch`
    }]
  },

  // One request is in flight at a time, so a fast drag draws only the newest position.
  slider(send, current) {
    const el = make("input")
    el.type = "range"
    let asked = null, wanted = null, timer
    const ask = () => {
      clearTimeout(timer)
      asked = wanted === current().value ? null : wanted
      wanted = null
      if (asked === null) return
      send(asked)
      timer = setTimeout(ask, 1000)
    }
    // One that `scrubs` tells only the page while it is dragged. See reel.js.
    el.oninput = () => {
      wanted = el.valueAsNumber
      if (!current().scrubs) return asked === null && ask()
      const at = wanted
      el.hold(() => { el.value = at })
      announce(el, "scrub", wanted)
      whenLetGo()
    }
    // A drag may end with neither "change" nor "pointerup", as when a touch is cancelled.
    const whenLetGo = () => {
      clearTimeout(timer)
      timer = setTimeout(() => el.matches(":active") ? whenLetGo() : el.onchange(), 300)
    }
    el.onchange = () => {
      if (!current().scrubs || wanted === null) return
      send(wanted)
      wanted = null
    }
    el.onpointerup = () => { el.onchange(); el.blur() }
    return [el, (item) => {
      el.max = item.max
      if (asked === item.value) ask()
      if (asked === null) el.value = item.value
    }]
  },

  // Answers each new value, at most once in `interval` ms. The server is not asked until the
  // value before has been painted.
  pulse(send) {
    const el = make("span")
    let due = 0, timer, latest, painted
    return [el, async (item) => {
      clearTimeout(timer)
      latest = item
      const before = painted
      painted = new Promise(requestAnimationFrame)
      await before
      const answer = () => {
        due = Math.max(due + item.interval, performance.now())
        if (el.isConnected) send(item.value)
      }
      if (item !== latest) return
      if (due > performance.now()) timer = setTimeout(answer, due - performance.now())
      else answer()
    }]
  },

  ramp() {
    const el = make("span")
    return [el, (item) => {
      el.style.setProperty("--ramp", `linear-gradient(to right, ${item.colors})`)
      el.replaceChildren(...item.labels.map((text, i) => {
        const tick = make("span", "", text)
        tick.style.left = `${100 * item.places[i]}%`
        return tick
      }))
    }]
  },

  progress() {
    const el = make("span"), bar = make("progress"), words = make("span", "muted")
    el.append(bar, words)
    return [el, (item) => {
      if ("value" in item) bar.value = item.value
      else bar.removeAttribute("value")
      words.textContent = item.label
    }]
  },

  group(send, current, model) {
    const el = make("span")
    return [el, (item) => patch(el, item.items, model)]
  },
}

async function copyText(text, el) {
  try {
    await navigator.clipboard.writeText(text)
    el.classList.add("copied")
    setTimeout(() => el.classList.remove("copied"), 1200)
  } catch {
    prompt("Copy this:", text) // there is no clipboard on a page that is not secure
  }
}

// Keep the elements that are still wanted, with their focus and their half-typed text.
function patch(parent, items, model) {
  const old = parent.parts ?? new Map()
  parent.parts = new Map()
  items.forEach((item, position) => {
    const key = `${item.kind}:${item.name ?? position}`
    const part = old.get(key) ?? {}
    old.delete(key)
    parent.parts.set(key, part)
    part.item = item
    if (!part.el) {
      const send = (...value) => {
        if (isOffline()) return
        announce(part.el, item.name)
        model.send_msg([item.name, ...value])
        part.el.dispatchEvent(new Event("brightcore:sent", {bubbles: true, composed: true}))
      }
      ;[part.el, part.update] = KINDS[item.kind](send, () => part.item, model)
      // `hold(change)` lets another script set the element, until `hold(null)` gives it back.
      part.el.hold = (change) => (part.held = change) ? change(part.el) : part.update(part.item)
      if (item.name) part.el.dataset.name = item.name
    }
    const json = JSON.stringify(item)
    if (json === part.json) return
    part.json = json
    part.el.className = `${item.kind} ${item.look ?? ""}`
    part.el.title = item.title ?? ""
    if (item.title && !item.label) part.el.ariaLabel = item.title
    part.el.disabled = Boolean(item.disabled)
    part.update(item)
    part.held?.(part.el)
  })
  for (const part of old.values()) part.el.remove()
  let position = 0
  for (const {el} of parent.parts.values()) {
    if (parent.children[position] !== el) parent.insertBefore(el, parent.children[position] ?? null)
    position++
  }
}

export function render({model, el, view}) {
  // In a notebook, one lost acknowledgement would hold every gesture back for five seconds.
  // This hook is not in hooks.js, since a cell may show controls with no Stack round them.
  for (const root of view.model.document?.roots() ?? [])
    if (root.type.endsWith(".CommManager")) root.setv({timeout: 300}, {sync: false})
  const draw = () => patch(el, JSON.parse(model.spec).map((items) => ({kind: "group", look: "row", items})), model)
  model.on("spec", draw)
  model.on("msg:custom", ({filename, content}) => {
    if (!filename) return
    const href = URL.createObjectURL(new Blob([content]))
    Object.assign(make("a"), {href, download: filename}).click()
    setTimeout(() => URL.revokeObjectURL(href), 60000)
  })
  draw()
}
