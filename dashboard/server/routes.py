"""What `brightcore serve` shows: the explorer, perhaps with matches or a survey's overview."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from brightcore._utils.files import PathLike
from brightcore._utils.progress import Progress, no_progress
from brightcore.analysis.channels import Matches, is_matches, open_matches
from brightcore.analysis.surveys import Survey, is_survey, open_survey
from brightcore.errors import BrightcoreError, InputError, SettingsError

from ..explorer.entry import explorer_page
from ..explorer.layout import Explorer
from ..explorer.matched_channels import add_channels
from ..state.frame_store import find_cube
from ..state.workspace import Library
from ..survey.layout import survey_page
from ..ui import controls as ui
from ..validation.layout import validation_query
from ..views.header import Header


@dataclass(frozen=True)
class Site:
    """What a server shows. All of its viewers share one, and `page` builds each one's own page.

    Parameters
    ----------
    library : Library
        The files that viewers may open.
    survey : Survey, optional
        Shown first, with links into the explorer.
    matches : Matches, optional
        Added to the explorer of each result that was matched.

    Examples
    --------
    >>> import brightcore as bc
    >>> from pathlib import Path
    >>> from brightcore.dashboard.sites import Site
    >>> site = Site.from_source(Path("."))
    >>> print(site)
    Choose a file from ... in the page.
    >>> page = site.page()  # in a script for `panel serve`: page.servable()
    """

    library: Library
    survey: Survey | None = None
    matches: Matches | None = None

    @classmethod
    def from_source(
        cls,
        source: PathLike | list[Path] | None,
        *,
        progress: Progress = no_progress,
        **options: Any,
    ) -> "Site":
        """Open a survey's folder, a file of matches, or whatever `Library.from_source` takes."""
        first = source[0] if isinstance(source, list) else source
        path = Path(first or "").expanduser()
        if source is None or not (is_survey(path) or is_matches(path)):
            return cls(Library.from_source(source, progress=progress, **options))
        if options.get("reading") or options.get("detection"):
            raise SettingsError(f"{path} has its settings already. Leave out those flags.")
        if isinstance(source, list):
            raise InputError(
                f"{path.name} needs the results that lie beside it. Give it alone, by its path."
            )
        if is_survey(path):
            survey = open_survey(path)
            return cls(Library(survey.folder, **options), survey=survey)
        matches = open_matches(path)
        library = Library(path.absolute().parent, **options)
        library.first = matches.result(next(iter(matches.run_ids)))
        progress("Finding the cubes", 0, 1)
        for name in matches.run_ids:
            with suppress(BrightcoreError):  # the page says so, and shows the tables without it
                find_cube(matches.result(name))
        return cls(library, matches=matches)

    def page(self, extend: Callable[[Explorer], Any] | None = None) -> Any:
        """Build one viewer's page. `extend(explorer)` may add to each explorer."""

        def extend_explorer(explorer: Explorer) -> None:
            if extend:
                extend(explorer)
            if self.matches:
                with suppress(InputError):  # a link may name a file that was not matched
                    add_channels(explorer, self.matches)

        explorer = partial(explorer_page, self.library, extend=extend_explorer)
        return survey_page(self.survey, explorer) if self.survey else explorer()

    def __str__(self) -> str:
        shown = self.survey or self.matches or self.library.first
        return str(shown or f"Choose a file from {self.library.folder} in the page.")


def link_to_validation(explorer: Explorer) -> None:
    """Add to an explorer's header a link to the validation app, with the viewer's settings."""

    def link(_: Header) -> list[ui.Item]:
        href = f"validate?{validation_query({}, explorer.state.result.settings)}".rstrip("?")
        return [ui.link("validate", "Validate", href, title="Try these settings on known events")]

    explorer.header.extra_controls = [*explorer.header.extra_controls, link]
