// A flex container. See Stack in controls.py.

export function render({model, el}) {
  function arrange() {
    const elements = model.get_child("objects")
    model.objects.forEach((child, i) => {
      if (elements[i]) elements[i].dataset.sizing = child.sizing_mode
    })
    el.replaceChildren(...elements.filter(Boolean))
  }
  arrange()
}
