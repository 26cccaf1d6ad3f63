"""What a newcomer sees of `import brightcore as bc`."""

import pydoc
import subprocess
import sys

import brightcore as bc


def python(script):
    return subprocess.check_output([sys.executable, "-c", script], text=True).strip()


def test_completion_offers_the_public_names_and_modules_alone():
    names = {name for name in dir(bc) if not name.startswith("_")}
    assert names > {*bc.__all__, "figures", "layers", "dashboard"}
    assert all(
        getattr(bc, name).__name__.startswith("brightcore.") for name in names - {*bc.__all__}
    )


def test_help_lists_every_public_name():
    text = pydoc.render_doc(bc, renderer=pydoc.plaintext)
    assert [n for n in bc.__all__ if f" {n}(" not in text] == []


def test_the_documented_modules_need_no_import_of_their_own():
    names = "bc.figures.figure, bc.layers.explain, bc.readers.options.ReadOptions, bc.cube.Mask"
    assert python(f"import brightcore as bc; print(len([{names}]))") == "4"


def test_importing_everything_leaves_a_users_own_names_alone():
    script = "cube, statistics = 1, 2; from brightcore import *; print(cube, statistics)"
    assert python(script) == "1 2"


def test_the_command_lines_help_loads_no_heavy_library():
    heavy = "astropy", "numba", "pandas", "xarray", "scipy", "panel"
    assert python(f"import sys, brightcore.cli; print(set({heavy}) & set(sys.modules))") == "set()"
