"""Who is logged in: our own cookie, the password file as it is now, and the pages for both."""

import asyncio
import hmac
import json
import logging
import re
import secrets
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import panel as pn
from panel.auth import AUTH_PROVIDERS
from tornado.httputil import HTTPServerRequest
from tornado.web import HTTPError, RequestHandler, create_signed_value, decode_signed_value

from brightcore._utils.files import PathLike
from brightcore.errors import InputError
from brightcore.reviews.fields import as_name

from .auth import OAUTH_COOKIES, Access, login_cookie, read_passwords
from .hooks import RedirectUnderPrefix

log = logging.getLogger(__name__)

MAX_READ_SECONDS = 5.0
LOGGED_OUT = "out"  # the cookie's value after logging out
TEMPLATE = jinja2.Template(
    (Path(__file__).parent / "login.html").read_text(encoding="utf-8"), autoescape=True
)


class Login(NamedTuple):
    """What one browser's cookie holds. `seal` ties it to one server and one password."""

    name: str
    id: str
    seal: str


class PasswordFile:
    """The names and passwords as last read. While the file is broken, `problem` says how."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).expanduser().absolute()
        self.passwords = read_passwords(self.path)
        self.problem = ""
        self._reader = ThreadPoolExecutor(1)  # one, so that a disk that hangs takes no more

    async def refresh(self) -> None:
        reading = self._reader.submit(read_passwords, self.path, may_be_empty=True)
        problem = ""
        try:
            self.passwords = await asyncio.wait_for(asyncio.wrap_future(reading), MAX_READ_SECONDS)
        except InputError as error:
            problem = str(error)
        except TimeoutError:
            problem = f"Reading {self.path} takes too long. Check its disk."
        if problem and problem != self.problem:
            log.warning("%s Until then nobody can log in, and those who are in stay in.", problem)
        elif self.problem and not problem:
            log.warning("%s can be read again.", self.path)
        self.problem = problem

    def matches(self, name: str, password: str) -> bool:
        known = self.passwords.get(name)
        return known is not None and hmac.compare_digest(json.dumps(known), json.dumps(password))


class Logins:
    """Gives out logins, and says whether one still holds."""

    def __init__(self, access: Access, port: int, secret: str) -> None:
        self.access, self.secret = access, secret
        self.file = PasswordFile(access.passwords) if access.passwords else None
        self.cookie = login_cookie(port)
        self.ended: set[str] = set()
        source = str(self.file.path) if self.file else f"{access.oauth} {pn.config.oauth_key}"
        self._server = [access.address, port, access.path, source]

    def routes(self) -> list[tuple[str, type[RequestHandler], dict[str, Any]]]:
        log_in = _oauth_login(self.access.oauth) if self.access.oauth else PasswordLogin
        return [("/login", log_in, {"logins": self}), ("/logout", Logout, {"logins": self})]

    async def refresh(self) -> None:
        if self.file:
            await self.file.refresh()

    def issue(self, name: str) -> str:
        """The value of the cookie for a new login."""
        login = Login(name, secrets.token_hex(16), self._seal(name))
        return self.sign(self.cookie, json.dumps(login))

    def find(self, request: HTTPServerRequest) -> Login | None:
        """The login that a request shows, if it still holds."""
        text = self.verify(self.cookie, self.cookie_of(request))
        login = Login(*json.loads(text)) if text else None
        return login if login and self.holds(login) else None

    def holds(self, login: Login) -> bool:
        return login.id not in self.ended and login.seal == self._seal(login.name)

    def cookie_of(self, request: HTTPServerRequest) -> str:
        return request.cookies[self.cookie].value if self.cookie in request.cookies else ""

    def sign(self, cookie: str, text: str) -> str:
        return create_signed_value(self.secret, cookie, text).decode()

    def verify(self, cookie: str, signed: str) -> str:
        """The text that `sign` was given, or nothing if it is forged or too old."""
        days = pn.config.oauth_expiry
        return (
            decode_signed_value(self.secret, cookie, signed, days, min_version=2) or b""
        ).decode()

    def _seal(self, name: str) -> str:
        password = self.file.passwords.get(name) if self.file else None
        facts = json.dumps([*self._server, name, password])
        return hmac.new(self.secret.encode(), facts.encode(), "sha256").hexdigest()


class _Page(RequestHandler):
    def initialize(self, logins: Logins) -> None:
        self.logins, self.prefix = logins, logins.access.path

    def set_default_headers(self) -> None:
        self.set_header("Cache-Control", "no-store")

    def show(self, **fields: Any) -> None:
        self.finish(TEMPLATE.render(prefix=self.prefix, target=self.target(), **fields))

    def target(self) -> str:
        """Where the visitor was going, if that is one of this server's pages."""
        target, prefix = self.get_argument("next", ""), re.escape(self.prefix)
        ours = re.fullmatch(rf"{prefix}(/(?!/|log(in|out)\b)[^?\\]*)?(\?.*)?", target)
        plain = re.fullmatch(r"/[!-~]*", target)
        return target if ours and plain else f"{self.prefix}/"

    def remember(self, value: str) -> None:
        secure: dict[str, Any] = {"secure": True} if self.request.protocol == "https" else {}
        self.set_cookie(
            self.logins.cookie,
            value,
            path=self.prefix or "/",
            expires_days=pn.config.oauth_expiry,
            httponly=True,
            samesite="Lax",
            **secure,
        )

    def end_login(self) -> None:
        if login := self.logins.find(self.request):
            self.logins.ended.add(login.id)

    def start_login(self, name: str) -> None:
        self.end_login()  # or this browser's other pages would outlive its next log-out
        self.remember(self.logins.issue(name))


class PasswordLogin(_Page):
    def get(self) -> None:
        self.show(form="password")

    async def post(self) -> None:
        file, name = self.logins.file, self.get_body_argument("username", "")
        assert file is not None
        with suppress(InputError):  # then it is not in the file either
            name = as_name(name)
        await file.refresh()
        if file.problem:
            self.set_status(503)
            problem = "The server cannot read its password file. Tell whoever runs it."
            self.show(form="password", name=name, problem=problem)
        elif file.matches(name, self.get_body_argument("password", "")):
            self.start_login(name)
            self.redirect(self.target())
        else:
            self.show(form="password", name=name, problem="That name or password is wrong.")


class Logout(_Page):
    def get(self) -> None:
        self.end_login()
        self.remember(LOGGED_OUT)
        for cookie in ("user", *OAUTH_COOKIES) if self.logins.access.oauth else ():
            self.clear_cookie(cookie, path=self.prefix or "/")
        self.show(form="login")


def _oauth_login(provider: str) -> type[RequestHandler]:
    """Panel's exchange with the provider, which ends in a login of ours."""

    class OAuthLogin(RedirectUnderPrefix, _Page, AUTH_PROVIDERS[provider]):  # type: ignore[misc, valid-type]
        def prepare(self) -> None:
            self.request.arguments["next"] = [self.target().encode()]

        async def get_authenticated_user(self, *args: Any, **options: Any) -> str | None:
            if name := await super().get_authenticated_user(*args, **options):
                self.start_login(name)
            return name

        def write_error(self, status_code: int, **details: Any) -> None:
            error = details.get("exc_info", [None, None])[1]
            why = error.log_message if isinstance(error, HTTPError) else None
            why = why or "The server's terminal says why."
            self.show(form="login", problem=f"Logging in through {provider} failed. {why}")

    return OAuthLogin
