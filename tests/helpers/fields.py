"""Finding every text field of an app, and typing in it as a person does."""

from playwright.sync_api import expect

FIELDS = "input.field:visible:enabled"


def type_in_every_field(viewer, app=None, wait_for="count"):
    """Go through every tab and menu, and leave each field as it was. Returns their names."""
    app, done = app or viewer.page, set()
    app.locator(f'[data-name="{wait_for}"]').first.wait_for()

    def visit(menu=None):
        for name in app.locator(FIELDS).evaluate_all("all => all.map((el) => el.dataset.name)"):
            if name not in done:
                done.add(name)
                field = app.locator(f'{FIELDS}[data-name="{name}"]').first
                if menu and not field.count():  # leaving the field before it closed the menu
                    menu.click()
                try_keys(viewer.page, field)

    for tab in app.locator("button.tab").all():
        tab.click()
        expect(tab).to_have_attribute("aria-pressed", "true")
        viewer.page.wait_for_timeout(700)  # its parts are drawn one by one
        visit()
    for menu in app.locator(".menu:has(input.field) > button").all():
        menu.click()
        visit(menu)
        viewer.page.keyboard.press("Escape")
    return done


def try_keys(page, field):
    """Among the letters are the page's shortcuts, and JupyterLab's."""
    before, keys = field.input_value(), page.keyboard
    field.click()
    keys.press("ControlOrMeta+a")
    keys.type("rav dd [x]-1.5,é9")
    for key in ("Backspace", "Home", "Delete", "Shift+ArrowRight", "ControlOrMeta+c", "End"):
        keys.press(key)
    keys.press("ControlOrMeta+v")
    expect(field).to_have_value("av dd [x]-1.5,éa")
    field = field.element_handle()  # Escape also closes its menu
    keys.press("Escape")
    assert field.input_value() == before
