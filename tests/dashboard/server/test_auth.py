"""What is refused before anything listens. Logins are tried in test_logins.py."""

import panel as pn
import pytest
from brightcore.dashboard.server.auth import Access, read_passwords

import brightcore as bc


@pytest.fixture
def passwords(tmp_path):
    (tmp_path / "passwords.json").write_text('{"reviewer-é": "pass word"}', "utf-16")
    return tmp_path / "passwords.json"


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"address": "0.0.0.0"}, "needs a login"),
        ({"address": "example.org"}, "needs a login"),
        ({"address": "0"}, "needs a login"),
        ({"address": ""}, "not an IPv4 address"),
        ({"origins": ["https://example.org"]}, "needs a login"),
        ({"origins": ["*"]}, "not one host"),
        ({"origins": ["localhost:port"]}, "not one host"),
        ({"prefix": "/a/../b"}, "plain path"),
        ({"prefix": "/(.*)"}, "plain path"),
        ({"oauth": "nowhere"}, "no provider"),
        ({"oauth": "github"}, "PANEL_OAUTH_KEY"),
        ({"oauth": "github", "passwords": "x"}, "not both"),
        ({"allow": ["reviewer-a"]}, "goes with --oauth"),
        ({"passwords": "no-such-file.json"}, "Cannot read"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(bc.BrightcoreError, match=message):
        Access(**given)


def test_oauth_must_say_who_may_come_in(monkeypatch):
    monkeypatch.setenv("PANEL_OAUTH_KEY", "key")
    monkeypatch.setenv("PANEL_OAUTH_SECRET", "secret")
    with pytest.raises(bc.SettingsError, match="--allow"):
        Access(oauth="github")


def test_a_tunnel_needs_no_login_and_a_proxy_adds_its_origin_alone(passwords):
    tunnel = Access(origins=["localhost:8080"]).server_options(5006)
    assert set(tunnel["websocket_origin"]) == {"localhost:5006", "127.0.0.1:5006", "localhost:8080"}
    assert "basic_auth" not in tunnel
    proxy = Access(origins=["https://Example.org/bc/"], prefix="bc/", passwords=passwords)
    options = proxy.server_options(5006)
    assert (options["prefix"], options["websocket_origin"][2:]) == ("/bc", ["example.org:80"])
    assert read_passwords(passwords) == {"reviewer-é": "pass word"}


def test_each_start_has_a_new_secret_unless_one_is_given(passwords, monkeypatch):
    def secret():
        return Access(passwords=passwords).server_options(5006)["cookie_secret"]

    with pn.config.set(cookie_secret=None):  # Panel keeps that of an earlier test's server
        assert secret() != secret()
        monkeypatch.setenv("PANEL_COOKIE_SECRET", "given")
        assert secret() == "given"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a:hidden", "line 1: this is not JSON"),
        ('"hidden"', "lists no names"),
        ('[["a", "hidden"]]', "lists no names"),
        ("{}", "lists no names"),
        ('{"a": ""}', "not empty"),
        ('{"a": 1234}', "quotation marks"),
        ('{"a": "hidden "}', "no space"),
        ('{"a": "hidden", "a ": "hidden"}', "twice"),
        ('{"": "hidden"}', "is empty"),
    ],
)
def test_a_bad_password_file_is_refused_without_quoting_it(passwords, content, message):
    passwords.write_text(content)
    with pytest.raises(bc.InputError, match=message) as refusal:
        read_passwords(passwords)
    assert "hidden" not in str(refusal.value).replace(str(passwords), "")
