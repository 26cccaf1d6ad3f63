"""The command `brightcore serve`, which opens the explorer in a browser."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from .common import DETECTION, READING, local_files, progress_bar, say, with_options
from .review import ReviewsFile


def _sharing(text: str, *flags: str) -> Any:
    """Return an option that --help lists under "Sharing"."""
    return typer.Option(*flags, help=text, rich_help_panel="Sharing")


@with_options(READING, DETECTION)
def serve(
    reading: dict[str, Any],
    detection: dict[str, Any],
    source: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[OBSERVATION | RESULT | FOLDER]",
            help="Or a survey's folder, or a file of matches. Leave it out for a synthetic demo. "
            "With an http(s) address or a series' frames, the current folder is served.",
        ),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="0 takes any free port.", show_default="5006 if free"),
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
    address: Annotated[
        str, _sharing("The address to listen on. Any other needs a login.")
    ] = "127.0.0.1",
    passwords: Annotated[
        Path | None, _sharing("Log in by this JSON file of names and passwords.")
    ] = None,
    oauth: Annotated[str | None, _sharing("Log in by this OAuth provider, such as github.")] = None,
    allow: Annotated[
        list[str] | None, _sharing("A name or pattern that OAuth lets in. Repeat it.")
    ] = None,
    origin: Annotated[
        list[str] | None, _sharing("An address that people type, through a proxy or tunnel.")
    ] = None,
    prefix: Annotated[str, _sharing("Serve under this path, such as /brightcore.")] = "",
    read_only: Annotated[
        bool, _sharing("Allow no reviewing, saving or uploading.", "--read-only")
    ] = False,
    blind: Annotated[
        bool, _sharing("Hide others' verdicts until one's own is given.", "--blind")
    ] = False,
    reviews: ReviewsFile = None,
) -> None:
    """Explore the events of an observation or a result in a browser."""
    from brightcore.dashboard.server.auth import Access
    from brightcore.dashboard.server.routes import Site, link_to_validation
    from brightcore.dashboard.server.run import free_port, make_server, open_browser, run, url_at
    from brightcore.dashboard.server.starting import progress_page
    from brightcore.dashboard.validation.layout import validation_page

    from ..reviews.review import reviews_file
    from ..reviews.store import Store

    access = Access(
        address=address,
        origins=origin or (),
        prefix=prefix,
        passwords=passwords,
        oauth=oauth,
        allow=allow or (),
    )
    if reviews and not read_only:
        Store(reviews_file(None, reviews)).check_writable()
    rules = {"read_only": read_only, "reviews": reviews, "blind": blind}
    port = free_port(port, address)  # a port that is taken should not cost a detection run
    url = url_at(address, port, access.path)

    def announce() -> None:
        """Open the browser early during a slow start, and so not again when the server runs."""
        nonlocal browser
        say(f"Starting at {url} (the page shows the progress)")
        if browser:
            open_browser(url)
        browser = False

    with (
        progress_bar() as bar,
        progress_page(address, port, access.path, bar, announce) as progress,
    ):
        files = local_files(source, progress) if source else None
        site = Site.from_source(
            files, reading=reading, detection=detection, progress=progress, **rules
        )
    routes = {
        "/": partial(site.page, extend=link_to_validation),
        "/validate": partial(validation_page, site.library),
    }
    server = make_server(routes, port=port, access=access)
    say(site)
    say(f"Serving at {url} (Ctrl-C stops it)")
    run(server, browser=browser)
