"""Public names that load on first use, so that `brightcore --help` is quick."""

import ast
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from ..errors import BrightcoreError


def lazy_names(
    package: str, file: str
) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """A package's `__getattr__`, `__dir__` and `__all__`, from the imports in its stub (.pyi).

    So the names are declared once, where editors and mypy see them too.
    """
    stub = ast.parse(Path(file).with_suffix(".pyi").read_text(encoding="utf-8"))
    imports = [line for line in stub.body if isinstance(line, ast.ImportFrom)]
    homes = {alias.name: line.module for line in imports for alias in line.names}

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if home := homes[name]:
            return getattr(import_module(f"{package}.{home}"), name)
        try:
            return import_module(f"{package}.{name}")
        except BrightcoreError as error:  # it needs an extra, which `help` must get past
            raise AttributeError(str(error)) from error

    public = sorted(name for name, home in homes.items() if home and not name.startswith("_"))
    return find, lambda: sorted(homes), public
