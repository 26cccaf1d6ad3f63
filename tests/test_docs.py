"""The reference pages and the package's lists, against the code that they describe."""

import dataclasses
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer
from cubes import observed, two_events
from manual import blocks, commands
from released import flags

import brightcore as bc
from brightcore.cli import app
from brightcore.columns import FLAG_MEANINGS, TABLES, describe

ROOT = Path(__file__).resolve().parents[1]


def column_rows(table):
    columns = {name: describe(name, "DN or DN/s", table) for name in TABLES[table]}
    return [f"| `{name}` | {c.unit} | {c.meaning} |" for name, c in columns.items()]


def flag_rows():
    return [f"| `{flag.name}` | {flag.value} | {text} |" for flag, text in FLAG_MEANINGS.items()]


def setting_rows():
    fields = [(f.name, f.default, f.metadata) for f in dataclasses.fields(bc.Settings)]
    return [f"| `{k}` | `{v}` | {', '.join(m['methods'])} | {m['help']} |" for k, v, m in fields]


@pytest.mark.parametrize(
    ("page", "rows"),
    [
        *(("columns.md", column_rows(table)) for table in TABLES),
        ("columns.md", flag_rows()),
        ("settings.md", setting_rows()),
    ],
)
def test_the_reference_tables_are_current(page, rows):
    lines = (ROOT / "docs" / page).read_text(encoding="utf-8").splitlines()
    assert [row for row in rows if row not in lines] == []


def test_every_described_column_is_produced():
    cube = observed(two_events(), observer_lon=0.0, observer_lat=3.0)
    result = bc.detect(cube.assign_coords(slit_x=cube["exposure"]), method="matched")
    for table, columns in TABLES.items():
        assert set(getattr(result, table).reset_index()) - {"index"} == set(columns)


PAGES = [*ROOT.glob("*.md"), ROOT / "benchmarks" / "README.md", *ROOT.glob("docs/*.md")]


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_links_lead_somewhere():
    for page in PAGES:
        links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
        for file, anchor in links:
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name} links to {file}"
            assert not anchor or anchor in anchors(target), f"{page.name} links to {file}#{anchor}"


def test_the_source_names_pages_that_exist():
    for path in [*ROOT.glob("brightcore/**/*.py"), *ROOT.glob("dashboard/**/*.py")]:
        for page in re.findall(r"docs/[\w-]+\.md", path.read_text(encoding="utf-8")):
            assert (ROOT / page).exists(), f"{path} names {page}"


def test_the_pages_commands_and_flags_exist():
    known = flags(typer.main.get_command(app))
    for page in PAGES:
        for _, code in blocks(page.read_text(encoding="utf-8")):
            for words in commands(code):
                names = (" ".join(["brightcore", *words[:n]]) for n in (2, 1))
                allowed = known[next(name for name in names if name in known)]
                assert {w for w in words if re.match("--?[a-z]", w)} <= set(allowed), page.name


def test_the_citation_is_of_this_version():
    assert f"\nversion: {bc.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_the_public_names_load_without_the_dashboards_libraries():
    script = (
        "import sys, brightcore as bc, brightcore.cli; [getattr(bc, name) for name in bc.__all__];"
        "print([name for name in ('panel', 'bokeh', 'holoviews', 'dask') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


ARCHITECTURE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")


def test_the_architecture_names_files_that_exist():
    named = re.findall(r"`([\w./]+(?:/|\.pyi?|\.js))`", ARCHITECTURE)
    assert len(named) > 40
    assert [
        n for n in named if not ((ROOT / n).exists() or (ROOT / "brightcore" / n).exists())
    ] == []


@pytest.mark.parametrize(("heading", "contract"), [("The core", 0), ("The dashboard", 1)])
def test_the_architecture_lists_the_layers_in_their_order(heading, contract):
    section = ARCHITECTURE.split(f"## {heading}\n")[1].split("\n## ")[0]
    firsts = " ".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE))
    listed = [Path(name).stem for name in re.findall(r"`(.*?)`", firsts)]
    with (ROOT / "pyproject.toml").open("rb") as file:
        layers = tomllib.load(file)["tool"]["importlinter"]["contracts"][contract]["layers"]
    assert listed == [name for layer in reversed(layers) for name in layer.split(" | ")]


def test_the_recipe_for_a_view_and_a_control_works():
    names = {}
    exec(re.search(r"```python\n(.*?)```", ARCHITECTURE, re.DOTALL)[1], names)
    explorer = names["explorer"]
    explorer.tabs.active = "Total"
    explorer.filter_bar.controls.use("brightest")
    events = explorer.state.events
    assert len(events) > 3
    total = events.nlargest(3, "max_brightness")["total_brightness"].sum()
    assert explorer.tabs["Total"].controls.rows[0][0]["label"] == f"Total brightness: {total:.0f}"
