"""What `brightcore serve` shows for a path: the explorer, with matches or behind a survey."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from brightcore.channels import Matches, is_matches, open_matches
from brightcore.errors import BrightcoreError, InputError, SettingsError
from brightcore.runtime import Progress, silent
from brightcore.surveys import Survey, is_survey, open_survey

from .app import explorer_page
from .channels import add_channels
from .explorer import Explorer
from .frames import find_cube
from .library import Library
from .survey_app import survey_page


@dataclass(frozen=True)
class Site:
    library: Library
    survey: Survey | None = None
    matches: Matches | None = None

    @classmethod
    def of(cls, source: Path | None, *, progress: Progress = silent, **options: Any) -> "Site":
        """As `Library.of`, which also takes a survey's folder or a file of matches."""
        if source is None or not (is_survey(source) or is_matches(source.expanduser())):
            return cls(Library.of(source, progress=progress, **options))
        if options.get("reading") or options.get("detection"):
            raise SettingsError(f"{source} has its settings already. Leave out those flags.")
        if is_survey(source):
            survey = open_survey(source)
            return cls(Library(survey.folder, **options), survey=survey)
        matches = open_matches(source)
        library = Library(source.expanduser().absolute().parent, **options)
        library.first = matches.result(next(iter(matches.run_ids)))
        progress("Finding the cubes", 0, 1)
        for name in matches.run_ids:
            with suppress(BrightcoreError):  # the page says so, and shows the tables without it
                find_cube(matches.result(name))
        return cls(library, matches=matches)

    def page(self, extend: Callable[[Explorer], Any] | None = None) -> Any:
        """One viewer's page. `extend(explorer)` may add to each explorer."""

        def dress(explorer: Explorer) -> None:
            if extend:
                extend(explorer)
            if self.matches:
                with suppress(InputError):  # a link may name a file that was not matched
                    add_channels(explorer, self.matches)

        explorer = partial(explorer_page, self.library, extend=dress)
        return survey_page(self.survey, explorer) if self.survey else explorer()

    def __str__(self) -> str:
        shown = self.survey or self.matches or self.library.first
        return str(shown or f"Choose a file from {self.library.folder} in the page.")
