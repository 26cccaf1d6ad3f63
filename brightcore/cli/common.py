"""Parts that the commands share: printing, progress, and the reading and detection flags."""

import dataclasses
import functools
import inspect
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated, Any, get_args

import typer
from rich import progress as bars
from rich.console import Console

from .._utils.files import check_writable, refuse_to_replace
from .._utils.progress import Progress
from .._utils.text import parse_numbers
from ..errors import OutputError
from ..readers.settings_file import SECTIONS, read_settings
from ..settings import PER_AXIS

READING = "reading"
DETECTION = "detection"

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")]
Prepare = Annotated[bool, typer.Option(help="Crop and mask the data first.")]


def say(text: object, *, error: bool = False) -> None:
    """Print text, with control characters escaped so that a file cannot send terminal codes."""
    shown = "".join(c if c.isprintable() or c in "\n\t" else ascii(c)[1:-1] for c in str(text))
    try:
        typer.echo(shown, err=error)
    except UnicodeEncodeError:  # a legacy code page
        plain = shown.translate(str.maketrans("⁻¹²", "-12"))
        typer.echo(plain.encode("ascii", "replace").decode(), err=error)


def check_outputs(what: str, output: Path | None, csv: Path | None, overwrite: bool) -> list[Path]:
    """Return the paths of a command's main output and its CSV, once it is sure they can be used."""
    targets = [check_writable(path, overwrite=overwrite) for path in (output, csv) if path]
    if len({path.resolve() for path in targets}) < len(targets):
        raise OutputError(f"The {what} and the CSV have the same name. Give two names.")
    return targets


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Yield a progress function. It draws a bar on a terminal, and logs each stage elsewhere."""
    console = Console(stderr=True)
    label = bars.TextColumn("{task.description}", markup=False)
    columns = label, bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeElapsedColumn()
    with bars.Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("Starting", total=None)
        announced = set()

        def report(stage: str, done: int, total: int) -> None:
            bar.update(task, description=stage, completed=done, total=max(total, done + 1))
            if not console.is_terminal and stage not in announced:
                announced.add(stage)
                say(f"{stage}...", error=True)

        yield report


def local_files(inputs: list[str], progress: Progress | None = None) -> Any:
    """Download any addresses among the inputs. Return a list of files, or one name as typed.

    Give `progress` if a bar is showing already.
    """
    from ..readers.downloads import Fetched, fetch

    with nullcontext(progress) if progress else progress_bar() as report:
        files = fetch(inputs if inputs[1:] else inputs[0], report)
    for notice in files.notices if isinstance(files, Fetched) else ():
        say(notice, error=True)
    return files


def local_file(given: str) -> Path:
    """Return the file for one path or address, downloading it if necessary."""
    files = local_files([given])
    return Path(files[0] if isinstance(files, list) else files)


def with_options(*groups: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Give a command a flag for each reading or detection setting, and --settings FILE.

    The command takes each group as a dict of what was given. Flags override the file.
    """

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        signature = inspect.signature(command, eval_str=True)
        own = [p for p in signature.parameters.values() if p.name not in groups]
        flags = {
            group: [
                f for f in dataclasses.fields(SECTIONS[group]) if f.name not in signature.parameters
            ]
            for group in groups
        }

        @functools.wraps(command)
        def wrapper(*, settings_file: Path | None = None, **values: Any) -> Any:
            outputs = [values[name] for name in ("output", "csv") if values.get(name)]
            refuse_to_replace([settings_file] if settings_file else [], outputs)
            stored = read_settings(settings_file)._asdict() if settings_file else {}
            for group in groups:
                given = {f.name: values.pop(f.name, None) for f in flags[group]}
                given = {k: _per_axis(k, v) for k, v in given.items() if v is not None}
                values[group] = stored.get(group, {}) | given
                SECTIONS[group](**values[group])  # refuse bad values before any long work
            return command(**values)

        file = typer.Option("--settings", help="A TOML file of settings. Flags override it.")
        parameters = [*own, _parameter("settings_file", Path, file)]
        parameters += [_flag(field, group) for group in groups for field in flags[group]]
        # Typer builds the flags from the signature, so the wrapper is given one that has them all.
        wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
        return wrapper

    return decorate


def _parameter(name: str, kind: Any, option: Any) -> inspect.Parameter:
    """Return an optional keyword parameter that Typer turns into a flag."""
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _flag(field: dataclasses.Field, group: str) -> inspect.Parameter:
    """Return the parameter for one field of the reading options or detection settings."""
    kind = get_args(field.type)[0] if isinstance(field.type, types.UnionType) else field.type
    text = field.metadata["help"]
    flag = field.name.replace("_", "-")
    if field.name in PER_AXIS:
        kind = str
        text = f"{text} One value, or T,Y,X."
    names = f"--{flag}"
    default = field.default
    if kind is bool:
        names += f"/--no-{flag}"
        default = "on" if default else "off"
    option = typer.Option(
        names,
        help=text,
        show_default=False if default is None else str(default),
        rich_help_panel=group.capitalize(),
    )
    return _parameter(field.name, kind, option)


def _per_axis(name: str, value: Any) -> Any:
    """Parse the text of a setting that takes one number or three. Leave any other as it is."""
    if name not in PER_AXIS:
        return value
    numbers = parse_numbers(value, name, "Give a number, or three as T,Y,X.")
    return numbers if len(numbers) > 1 else numbers[0]
