"""Every public function and class says what it takes, and its example runs."""

import doctest
import inspect
import pkgutil
from importlib import import_module

import pytest
from released import public_objects

import brightcore as bc


def examples():
    """Of every module. They are found by their installed names, which differ for the dashboard."""
    packages = {"brightcore.": bc.__path__, "brightcore.dashboard.": bc.dashboard.__path__}
    found = (
        each.name for name, path in packages.items() for each in pkgutil.walk_packages(path, name)
    )
    names = ["brightcore", *(name for name in found if not name.endswith("__main__"))]
    tests = (test for name in names for test in doctest.DocTestFinder().find(import_module(name)))
    return [test for test in tests if test.examples]


@pytest.mark.parametrize("example", examples(), ids=lambda test: test.name)
def test_an_example_gives_what_it_shows(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    example.globs.clear()  # a reader has none of the module's names
    runner, report = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS), []
    assert not runner.run(example, out=report.append).failed, "".join(report)
    assert not any(line.options.get(doctest.SKIP) for line in example.examples)


@pytest.mark.parametrize("name", [k for k, v in public_objects().items() if callable(v)])
def test_a_public_name_has_an_example_and_describes_its_arguments(name):
    thing = public_objects()[name]
    text = inspect.cleandoc(thing.__doc__ or "")
    assert "Examples\n--------\n" in text and ">>> " in text
    if inspect.isfunction(thing):
        described = text.partition("Parameters\n---")[2].partition("Examples\n---")[0]
        assert [p for p in inspect.signature(thing).parameters if p not in described] == []
