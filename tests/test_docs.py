"""The reference pages and the package's lists, against the code that they describe."""

import dataclasses
import re
import subprocess
import sys
from pathlib import Path

import pytest
from cubes import observed, two_events

import brightcore as bc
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
    result = bc.detect(observed(two_events()), method="matched")
    for table, columns in TABLES.items():
        assert set(getattr(result, table).reset_index()) - {"index"} == set(columns)


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_public_names_load_without_the_dashboards_libraries():
    script = (
        "import sys, brightcore as bc, brightcore.cli; [getattr(bc, name) for name in bc.__all__];"
        "print([name for name in ('panel', 'bokeh', 'holoviews', 'dask') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
