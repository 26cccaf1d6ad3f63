// Links the report's plots. It runs once they are drawn, and after each drag. See html_report.py.

const data = source.data, total = data.event_id.length, MAX_ROWS = 15
const byId = (id) => document.getElementById(id)
const outline = (plot) => plot.renderers.find((r) => r.data_source.name === `${plot.name}.filter`)
// Text is quoted, and an apostrophe keeps a spreadsheet from running it as a formula.
const cell = (value) => typeof value === "string"
  ? `"${value.replace(/^(?= *[=+\-@\t\r\n'])/, "'").replaceAll('"', '""')}"` : Number.isNaN(value) ? "" : value

function passing() {
  let rows = [...Array(total).keys()].filter((i) => !source.hiddenColors.has(data.color[i]))
  for (const [plot, ranges] of source.boxes)
    plot.tags.forEach((field, axis) => {
      const [low, high] = ranges[axis].toSorted((a, b) => a - b)
      rows = rows.filter((i) => data[field][i] >= low && data[field][i] <= high)
    })
  return rows
}

function show() {
  const rows = source.rows = passing()
  // Bokeh takes an empty selection for none at all, so select a row that is not there.
  source.selected.indices = rows.length === total ? [] : rows.length ? rows : [total]
  for (const histogram of bars) {
    const chosen = new Array(histogram.data.all.length + 1).fill(0), bins = data[histogram.tags[0]]
    for (const i of rows) chosen[bins[i]]++
    histogram.data = {...histogram.data, chosen: chosen.slice(0, -1)}
  }
  for (const plot of plots) {
    const box = source.boxes.get(plot), [[x0, x1], [y0, y1]] = box ?? [[], []]
    outline(plot).data_source.data = box ? {x: [x0, x1, x1, x0], y: [y0, y0, y1, y1]} : {x: [], y: []}
  }
  const count = (n) => n.toLocaleString("en")
  byId("count").textContent = `${rows.length < total ? `${count(rows.length)} of ` : ""}${count(total)} event${total === 1 ? "" : "s"}`
  byId("clear").disabled = !source.boxes.size && !source.hiddenColors.size
  for (const button of document.querySelectorAll("[data-color]"))
    button.ariaPressed = !source.hiddenColors.has(Number(button.dataset.color))

  const brightness = data.fluence ?? data.total_brightness
  const text = (value) => Number.isNaN(value) ? "" : typeof value === "string" || Number.isInteger(value) ? value : Number(value.toPrecision(4))
  byId("events").replaceChildren(...rows.toSorted((a, b) => brightness[b] - brightness[a]).slice(0, MAX_ROWS).map((i) => {
    const row = document.createElement("tr")
    for (const name of listed) row.insertCell().textContent = text(data[name][i])
    return row
  }))
}

if (!source.boxes) {
  source.boxes = new Map()
  source.hiddenColors = new Set()
  byId("clear").onclick = () => { source.boxes.clear(); source.hiddenColors.clear(); show() }
  byId("download").onclick = () => {
    const lines = source.rows.map((i) => listed.map((name) => cell(data[name][i])))
    const href = URL.createObjectURL(new Blob([[listed, ...lines].join("\n") + "\n"]))
    Object.assign(document.createElement("a"), {href, download: "events.csv"}).click()
  }
  for (const button of document.querySelectorAll("[data-color]"))
    button.onclick = () => {
      const color = Number(button.dataset.color)
      if (!source.hiddenColors.delete(color)) source.hiddenColors.add(color)
      show()
    }
}
if (cb_obj.geometry) {
  if (!cb_obj.final) return
  const {x0, x1, y0, y1} = cb_obj.geometry
  source.boxes.set(cb_obj.origin, [[x0, x1], [y0, y1]])
}
show()
