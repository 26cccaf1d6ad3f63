"""Who is logged in, and the pages for logging in and out.

Panel does the exchange with an OAuth provider, checks pages and websockets, and keeps each session
to the user who opened it. This module adds what Panel 1.9 lacks:

- Panel's cookie holds only a name. It would outlast a changed password, and all the servers on a
  host would overwrite each other's. So each server has a cookie of its own, which Tornado signs.
- Panel's password form forgets the visitor's link after a wrong password. While the password file
  is missing, it also accepts the file's path as everybody's password. So the form is ours.
"""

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
from panel.auth import AUTH_COOKIES, AUTH_PROVIDERS, cookie_options
from tornado.httputil import HTTPServerRequest
from tornado.web import RequestHandler, decode_signed_value

from brightcore.errors import InputError
from brightcore.reviews.fields import as_name

from .auth import Access, login_cookie, read_passwords

log = logging.getLogger(__name__)

LOGGED_OUT = "out"  # the cookie's value after logging out
LOGIN_ENDED = "Your login has ended. If your password no longer works, ask whoever runs the server."
TEMPLATE = jinja2.Template(
    Path(__file__).with_name("login.html").read_text(encoding="utf-8"), autoescape=True
)


class Login(NamedTuple):
    """The content of one browser's cookie."""

    name: str
    id: str  # random, so that logging out ends this login and not the person's others
    fingerprint: str  # see `Logins.fingerprint`


class Logins:
    """One server's record of which logins are valid.

    `passwords` is the password file as it was last read. While the file is broken, `problem`
    says how.
    """

    def __init__(self, access: Access, port: int, secret: str) -> None:
        self.access = access
        self.secret = secret
        self.cookie = login_cookie(port)
        self.ended: set[Login | None] = set()
        self.passwords = read_passwords(access.passwords) if access.passwords else {}
        self.problem = ""
        self._reader = ThreadPoolExecutor(1)
        file = access.passwords and Path(access.passwords).absolute()
        self._server = repr([access.address, port, access.path, file, pn.config.oauth_key])

    async def reread(self) -> None:
        """Read the password file again, on a thread, since its disk may hang."""
        if not self.access.passwords:
            return
        reading = self._reader.submit(read_passwords, self.access.passwords, may_be_empty=True)
        try:
            self.passwords = await asyncio.wrap_future(reading)
            self.problem = ""
        except InputError as error:
            if str(error) != self.problem:
                log.warning("%s Until then nobody can log in, and those who are in stay in.", error)
            self.problem = str(error)

    def fingerprint(self, name: str) -> str:
        """Return a keyed hash (HMAC) of this server, a name and that name's present password."""
        facts = json.dumps([self._server, name, self.passwords.get(name)])
        return hmac.digest(self.secret.encode(), facts.encode(), "sha256").hex()

    def is_valid(self, login: Login) -> bool:
        return login not in self.ended and login.fingerprint == self.fingerprint(login.name)

    def cookie_in(self, request: HTTPServerRequest) -> str:
        return getattr(request.cookies.get(self.cookie), "value", "")

    def find(self, request: HTTPServerRequest) -> Login | None:
        """Return the login in a request's cookie, if it is still valid."""
        days = pn.config.oauth_expiry
        signed = self.cookie_in(request)
        text = decode_signed_value(self.secret, self.cookie, signed, days, min_version=2)
        login = Login(*json.loads(text)) if text else None
        return login if login and self.is_valid(login) else None

    def routes(self) -> list[Any]:
        """Return the handlers that take the place of Panel's at /login and /logout."""
        log_in: type = PasswordLogin
        if self.access.oauth:
            log_in = type("OAuthLogin", (OAuthLogin, AUTH_PROVIDERS[self.access.oauth]), {})
        return [("/login", log_in, {"logins": self}), ("/logout", Logout, {"logins": self})]


class _LoginPage(RequestHandler):
    """The base of the pages for logging in and out."""

    def initialize(self, logins: Logins) -> None:
        self.logins = logins
        self.prefix = logins.access.path
        self.attributes = cookie_options(self, self.prefix or "/")  # HttpOnly, SameSite, Secure

    def prepare(self) -> None:
        """Note where the visitor was going. Any place outside this server becomes its home page."""
        self.set_header("Cache-Control", "no-store")
        target = self.get_argument("next", "")
        ours = rf"(?=/[!-~]*$){re.escape(self.prefix)}(/(?!/|log(in|out)\b)[^?\\]*)?(\?.*)?"
        self.target = target if re.fullmatch(ours, target) else f"{self.prefix}/"
        self.request.arguments["next"] = [self.target.encode()]  # for Panel's OAuth handlers

    def show(self, form: str, **fields: str) -> None:
        self.finish(TEMPLATE.render(prefix=self.prefix, target=self.target, form=form, **fields))

    def end_login(self) -> None:
        self.logins.ended.add(self.logins.find(self.request))

    def start_login(self, name: str) -> None:
        self.end_login()  # or this browser's other pages would stay open after its next log-out
        login = json.dumps(Login(name, secrets.token_hex(16), self.logins.fingerprint(name)))
        self.set_signed_cookie(self.logins.cookie, login, pn.config.oauth_expiry, **self.attributes)


class PasswordLogin(_LoginPage):
    """The form that asks for a name and a password."""

    def get(self) -> None:
        had_login = self.logins.cookie_in(self.request) not in ("", LOGGED_OUT)
        ended = had_login and not self.logins.find(self.request)
        self.show("password", problem=LOGIN_ENDED if ended else "")

    async def post(self) -> None:
        name = self.get_body_argument("username", "")
        with suppress(InputError):  # such a name is not in the file either
            name = as_name(name)
        await self.logins.reread()
        # As JSON both are ASCII, which the comparison needs, and no password equals a missing one.
        known = json.dumps(self.logins.passwords.get(name))
        given = json.dumps(self.get_body_argument("password", ""))
        if self.logins.problem:
            self.set_status(503)
            problem = "The server cannot read its password file. Tell whoever runs it."
            self.show("password", name=name, problem=problem)
        elif hmac.compare_digest(known, given):
            self.start_login(name)
            self.redirect(self.target)
        else:
            self.show("password", name=name, problem="That name or password is wrong.")


class OAuthLogin(_LoginPage):
    """A mixin for Panel's handler of an OAuth provider, which sets our cookie at the end."""

    async def get_authenticated_user(self, *args: Any, **options: Any) -> str | None:
        if name := await super().get_authenticated_user(*args, **options):  # type: ignore[misc]
            self.start_login(name)
        return name

    def write_error(self, status_code: int, **details: Any) -> None:
        """Say why the login failed. Panel's own page for this would load files from a CDN."""
        why = getattr(details["exc_info"][1], "log_message", None) or "See the server's terminal."
        self.show("login", problem=f"Logging in through {self.logins.access.oauth} failed. {why}")


class Logout(_LoginPage):
    """The page that ends a browser's login."""

    def get(self) -> None:
        self.end_login()
        self.set_cookie(self.logins.cookie, LOGGED_OUT, **self.attributes)
        for cookie in AUTH_COOKIES:
            self.clear_cookie(cookie, **self.attributes)
        self.show("login")
