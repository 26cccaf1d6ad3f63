"""Following a page of the manual word for word. The tests and the pictures' scripts share this."""

import io
import re
import shlex
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from PIL import Image

from brightcore.cli import main

DOCS = Path(__file__).parents[2] / "docs"
IRIS = "iris_l2_20211001_060925_3683602040_SJI_1400_t000.fits.gz"
REAL = "## 6. The same steps on the real Sun"


def blocks(text: str) -> list[tuple[str, str]]:
    """The language and the text of each block of code."""
    return re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def tutorial() -> tuple[str, str]:
    """The part that needs no data, and the part on the real file."""
    simulated, real = (DOCS / "tutorial.md").read_text(encoding="utf-8").split(REAL)
    return simulated, real


def first_example() -> str:
    """The README's Python for the real file, and its output."""
    text = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    return text.split("## Your own data")[1].split("![")[0]


def commands(code: str) -> list[list[str]]:
    """The arguments of each `brightcore` command in a block."""
    lines = (shlex.split(line, comments=True) for line in code.replace("\\\n", " ").splitlines())
    return [words[1:] for words in lines if words[:1] == ["brightcore"]]


def follow(text: str) -> str:
    """Run the Python and the commands but `serve` in the working folder, and give their output."""
    names: dict[str, Any] = {}
    with redirect_stdout(io.StringIO()) as printed:
        for language, code in blocks(text):
            if language == "python":
                exec(code, names)
            for arguments in commands(code) if language == "sh" else []:
                try:
                    if arguments[0] != "serve":
                        main(arguments)
                except SystemExit as end:
                    assert not end.code, arguments
    return printed.getvalue()


def shrink(path: Path) -> None:
    """Keep a picture in 256 colours, which makes its file a third of the size."""
    with Image.open(path) as picture:
        few = picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3)
    few.save(path, optimize=True)
