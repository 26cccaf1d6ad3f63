"""Compiled kernels are kept on disk, but never outlive the source that they were made from."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import brightcore

KERNEL = """
from ._utils.jit import jit
from .constant import VALUE

@jit
def value():
    return VALUE
"""


def test_a_constant_that_changes_in_another_file_is_compiled_in_again(tmp_path):
    package = tmp_path / "brightcore"
    source = Path(brightcore.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "kernel.py").write_text(KERNEL)
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}

    def run(constant):
        (package / "constant.py").write_text(f"VALUE = {constant}")
        command = [sys.executable, "-c", "from brightcore.kernel import value; print(value())"]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        return done.stdout.strip(), "compiling" in done.stderr

    assert [run(1), run(1), run(22)] == [("1", True), ("1", False), ("22", True)]
