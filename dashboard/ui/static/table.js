// Draws the page that views/table.py describes, and reports gestures by event id.

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties))
}

function write(cell, text) {
  if (cell.textContent !== text) cell.textContent = text
}

export function render({model, el}) {
  const scroller = add(el, "div", {className: "table"}), table = add(scroller, "table")
  const head = add(add(table, "thead"), "tr"), body = add(table, "tbody")
  let page, anchor = null, drawn = {}, scrolled = false
  scroller.onscroll = () => { scrolled = scroller.scrollTop > 0 }

  // A narrow column that is partly scrolled out of view is blank: half a number reads as another.
  const edges = new IntersectionObserver((entries) => {
    for (const {target, intersectionRatio} of entries) {
      const cut = intersectionRatio > 0 && intersectionRatio < 0.97 && target.offsetWidth < 200
      table.style.setProperty(`--ink${target.cellIndex}`, cut ? "transparent" : "currentColor")
    }
  }, {root: scroller, threshold: [0, 0.001, 0.97]})

  function tickBox(cell, label, ids) {
    const box = add(cell, "input", {type: "checkbox", ariaLabel: label})
    cell.onclick = (event) => {
      event.stopPropagation()
      if (event.target !== box) box.checked = !box.checked
      model.send_msg([box.checked ? "tick" : "untick", ids(event)])
      if (event.detail) box.blur()
    }
  }

  function drawHead(heads) {
    edges.disconnect()
    head.replaceChildren()
    body.replaceChildren()
    tickBox(add(head, "th"), "Select this page", () => page.ids)
    for (const {name, label, unit, meaning, sort} of heads) {
      const cell = add(head, "th", {textContent: label, title: meaning, ariaSort: sort})
      add(cell, "small", {textContent: unit})
      cell.dataset.column = name
      edges.observe(cell)
      cell.onclick = () => model.send_msg(["sort", name])
    }
  }

  function addRow(columns) {
    const row = add(body, "tr"), id = () => Number(row.dataset.id)
    tickBox(add(row, "td"), "Select this event", (event) => {
      const {ids} = page, from = event.shiftKey ? ids.indexOf(anchor) : -1, to = ids.indexOf(id())
      anchor = id()
      return from < 0 ? [id()] : ids.slice(Math.min(from, to), Math.max(from, to) + 1)
    })
    for (let i = 1; i <= columns; i++) add(row, "td").style.webkitTextFillColor = `var(--ink${i})`
    row.onclick = (event) => model.send_msg([event.target === row.cells[1] ? "inspect" : "focus", id()])
    return row
  }

  function draw() {
    const {heads, ids, cells, ticked, focus} = page = JSON.parse(model.spec)
    const now = {heads: JSON.stringify(heads), first: ids[0], focus}
    if (now.heads !== drawn.heads) drawHead(heads)
    head.querySelector("input").checked = ids.length > 0 && ticked.every(Boolean)
    while (body.rows.length > ids.length) body.deleteRow(-1)
    ids.forEach((id, i) => {
      const row = body.rows[i] ?? addRow(heads.length)
      row.dataset.id = id
      write(row.cells[1], `${id}`)
      row.className = id === focus ? "focus" : ""
      row.querySelector("input").checked = ticked[i]
      cells.forEach((column, j) => { write(row.cells[j + 2], column[i]) })
    })
    const focused = body.querySelector(".focus")
    if (focused && focus !== drawn.focus) {
      const top = focused.offsetTop - head.offsetHeight
      const least = top + 2 * head.offsetHeight - scroller.clientHeight
      scroller.scrollTop = Math.min(top, Math.max(scroller.scrollTop, least))
    } else if (now.first !== drawn.first) {
      if (scrolled) scroller.scrollTop = 0
    }
    drawn = now
  }

  model.on("spec", draw)
  draw()
}
