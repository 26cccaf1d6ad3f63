"""The reference pages and the package's lists, against the code that they describe."""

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
from brightcore.columns import TABLES

ROOT = Path(__file__).resolve().parents[1]
COLUMNS = (ROOT / "docs" / "columns.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("table", TABLES)
def test_the_manual_names_every_column(table):
    section = COLUMNS.split(f"## {table.title()}\n")[1].split("\n## ")[0]
    assert set(re.findall(r"`(\w+)`", section)) == set(TABLES[table])


def test_the_manual_gives_every_flags_bit():
    listed = re.findall(r"^\| `([A-Z_]+)` \| (\d+) \|", COLUMNS, re.MULTILINE)
    assert listed == [(flag.name, str(flag.value)) for flag in bc.Flag]


def test_every_described_column_is_produced():
    cube = observed(two_events(), observer_lon=0.0, observer_lat=3.0)
    result = bc.add_energy(bc.detect(cube.assign_coords(slit_x=cube["exposure"])), "1 erg/DN")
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
    heights = {name: n for n, layer in enumerate(layers) for name in re.findall(r"\w+", layer)}
    assert sorted(listed) == sorted(heights)
    assert listed == sorted(listed, key=lambda name: -heights[name])  # any order within a layer
