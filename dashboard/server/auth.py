"""Who may reach the server, and by which address. `gate.py` checks each request."""

import ipaddress
import json
import re
import secrets
import socket
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any
from urllib.parse import urlsplit

import panel as pn
from panel.auth import AUTH_COOKIES, AUTH_PROVIDERS

from brightcore._utils.files import PathLike, read_text
from brightcore.errors import InputError, SettingsError
from brightcore.reviews.fields import as_name

LOOPBACK = "127.0.0.1"
EVERYWHERE = "0.0.0.0"
PROVIDERS = sorted(set(AUTH_PROVIDERS) - {"pam", "password"})  # those two ask for a password
EXAMPLE = 'Write it as JSON: {"reviewer-a": "a password", "reviewer-b": "another"}.'


@dataclass(frozen=True, kw_only=True)
class Access:
    """Where a server listens, and whom it lets in. A network address with no login is refused.

    Parameters
    ----------
    address
        The IPv4 address or host name to listen on.
    origins
        Other addresses that people type, through a proxy or a tunnel: https://host or host:port.
    prefix
        The path under which everything is served.
    passwords
        A JSON file of names and passwords.
    oauth, allow
        One of Panel's OAuth providers, and the names (or patterns) that may come in through it.
    """

    address: str = LOOPBACK
    origins: Sequence[str] = ()
    prefix: str = ""
    passwords: PathLike | None = None
    oauth: str | None = None
    allow: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[\w.-]+", self.address):
            raise SettingsError(
                f"The address {self.address!r} is not an IPv4 address or a host name. "
                "Give a port with --port."
            )
        if not re.fullmatch(r"(/[\w@~%-][\w.@~%-]*)*", self.path, re.ASCII):
            raise SettingsError(
                f"The prefix {self.prefix!r} is not a plain path, like /brightcore."
            )
        hosts = [self.address, *(_host_and_port(origin)[0] for origin in self.origins)]
        if self.passwords and self.oauth:
            raise SettingsError("Give --passwords or --oauth, not both.")
        if self.allow and not self.oauth:
            raise SettingsError("--allow goes with --oauth. A password file lists its own names.")
        if self.passwords:
            read_passwords(self.passwords)
        elif self.oauth:
            self._check_oauth()
        elif outside := [host for host in hosts if not _is_loopback(host)]:
            raise SettingsError(
                f"Other machines could reach the server as {outside[0]}, so it needs a login. "
                "Give --passwords FILE or --oauth PROVIDER, or use an SSH tunnel instead."
            )

    def _check_oauth(self) -> None:
        if self.oauth not in PROVIDERS:
            raise SettingsError(f"There is no provider {self.oauth!r}. Choose from {PROVIDERS}.")
        if not (pn.config.oauth_key and pn.config.oauth_secret):
            raise SettingsError(
                "OAuth needs the application's credentials. Put them in the environment as "
                "PANEL_OAUTH_KEY and PANEL_OAUTH_SECRET."
            )
        if not self.allow:
            raise SettingsError(
                f"Anyone with an account at {self.oauth} could log in. Name those who may with "
                "--allow NAME, or all with --allow '*'."
            )

    @property
    def path(self) -> str:
        """The prefix with a slash before it and none after it, or "" if there is no prefix."""
        return f"/{self.prefix.strip('/')}".rstrip("/")

    @property
    def has_login(self) -> bool:
        return bool(self.passwords or self.oauth)

    def server_options(self, port: int) -> dict[str, Any]:
        """Return the keywords for Panel's `get_server`."""
        own = {"localhost", LOOPBACK, self.address.lower()} - {EVERYWHERE}
        if self.address == EVERYWHERE:
            own |= {socket.gethostname().lower(), socket.getfqdn().lower(), *_own_addresses()}
        places = [(host, port) for host in own] + list(map(_host_and_port, self.origins))
        options: dict[str, Any] = {
            "address": self.address,
            "websocket_origin": [f"{host}:{number}" for host, number in places],
            "use_xheaders": bool(self.origins),  # so that cookies are Secure behind HTTPS
            "prefix": self.path,
            # With no login, a name in Panel's cookie can only be another server's.
            "exclude_cookies": ["user"],
            "exclude_headers": ["Cookie"],
        }
        if self.has_login:
            # A page shows its session's cookies to scripts, so it gets the name and no credentials.
            options["exclude_cookies"] = [login_cookie(port), *set(AUTH_COOKIES) - {"user"}]
            options["cookie_secret"] = pn.config.cookie_secret or secrets.token_hex(32)
            options["cookie_path"] = self.path or "/"
        if self.passwords:
            # This turns Panel's checks on. Its own form is not used, so nobody has this password.
            options["basic_auth"] = secrets.token_hex(32)
        elif self.oauth:
            options["oauth_provider"] = self.oauth
            options["root_path"] = f"{self.path}/"  # where the provider sends people back to
        return options

    def allows(self, name: str) -> bool:
        """Tell whether someone who has logged in may enter. All in a password file may."""
        return not self.oauth or any(fnmatchcase(name.lower(), p.lower()) for p in self.allow)


def login_cookie(port: int) -> str:
    """Return the name of a server's cookie. Browsers share cookies between a host's ports."""
    return f"brightcore-login-{port}"


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _own_addresses() -> set[str]:
    """Return the IPv4 addresses of this machine's network interfaces."""
    import psutil

    cards = psutil.net_if_addrs().values()
    return {link.address for card in cards for link in card if link.family == socket.AF_INET}


def _host_and_port(origin: str) -> tuple[str, int]:
    """Split an origin as Bokeh compares it: with no port it has 80, under HTTPS too."""
    with suppress(ValueError):
        parts = urlsplit(origin if "//" in origin else f"//{origin}")
        if re.fullmatch(r"[\w.-]+", host := parts.hostname or ""):
            return host, 80 if parts.port == 443 else parts.port or 80
    raise SettingsError(
        f"The origin {origin!r} is not one host. Give it as https://example.org or localhost:8080."
    )


def read_passwords(path: PathLike, *, may_be_empty: bool = False) -> dict[str, str]:
    """Read a JSON file of names and passwords. No error message quotes a password."""
    text = read_text(path)
    try:
        pairs = json.loads(text, object_pairs_hook=tuple)  # a dict would hide a repeated name
    except (ValueError, RecursionError) as error:
        line = getattr(error, "lineno", 1)
        raise InputError(f"{path}, line {line}: this is not JSON. {EXAMPLE}") from None
    if not isinstance(pairs, tuple) or not (pairs or may_be_empty):
        raise InputError(f"{path} lists no names. {EXAMPLE}")
    passwords: dict[str, str] = {}
    for written, password in pairs:
        if (name := as_name(written, f"name in {path}")) in passwords:
            raise InputError(f"{path} lists {name} twice. Remove one.")
        if not isinstance(password, str) or not password or password != password.strip():
            raise InputError(
                f"In {path}, the password of {name} must be text in quotation marks, not empty, "
                "and with no space at either end."
            )
        passwords[name] = password
    return passwords
