"""Fetches tokens for SASL OAUTHBEARER, by OAuth 2's grant of client credentials."""

import base64
import functools
import http.client
import json
import logging
import math
import re
import ssl
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlencode, urlsplit

from kafka.net.sasl.oauth import AbstractTokenProvider

from streamrisk.errors import InputError
from streamrisk.feeds.feed import FeedError

log = logging.getLogger(__name__)

_URL = "sasl_oauthbearer_token_endpoint_url"
_ID = "sasl_oauthbearer_client_id"
_SECRET = "sasl_oauthbearer_client_secret"
_SCOPE = "sasl_oauthbearer_scope"
OAUTH_OPTIONS = (_URL, _ID, _SECRET, _SCOPE)

_RENEW_AFTER = 0.8
"""The share of a token's life after which it is renewed.

A connection logs in again from 0.85 of its session on.
"""
_UNSTATED_LIFE_SECONDS = 10.0
_TIMEOUT_SECONDS = 5.0
_LONGEST_ANSWER = 2**20
_LOOPBACK = ("127.0.0.1", "localhost", "::1")


@dataclass(frozen=True)
class Credentials:
    """Where to ask for a token, and as whom. `token_provider` takes them."""

    url: str
    client_id: str
    secret: str = field(repr=False)
    scope: str
    cafile: str | None


def read_credentials(options: Mapping[str, Any]) -> Credentials | None:
    """Check and give the credentials in `[kafka.client]`, or None if it uses no OAUTHBEARER."""
    if options.get("sasl_mechanism") != "OAUTHBEARER":
        if given := [key for key in OAUTH_OPTIONS if key in options]:
            raise InputError(f'kafka.client.{given[0]}: needs sasl_mechanism = "OAUTHBEARER"')
        return None
    if missing := [key for key in (_URL, _ID, _SECRET) if options.get(key, "") == ""]:
        raise InputError(f"kafka.client: OAUTHBEARER needs {', '.join(missing)}")
    for key in OAUTH_OPTIONS:
        if not isinstance(options.get(key, ""), str):
            raise InputError(f"kafka.client.{key}: should be text, in quotes")
    if not _is_web_address(options[_URL]):
        raise InputError(
            f"kafka.client.{_URL}: should be like https://login.example.com/token, "
            "without a user or password"
        )
    scope, cafile = options.get(_SCOPE, ""), options.get("ssl_cafile")
    return Credentials(options[_URL], options[_ID], options[_SECRET], scope, cafile)


def _is_web_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        has_a_host = bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
    return has_a_host and parts.scheme in ("http", "https") and "@" not in parts.netloc


class TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    """Keeps one token for all connections, and renews it before it expires.

    kafka-python calls `token` at each login.
    """

    def __init__(self, credentials: Credentials) -> None:
        self._credentials, self._lock = credentials, threading.Lock()
        self._token, self._renew_at, self._expires_at = "", -math.inf, -math.inf

    def token(self) -> str:
        with self._lock:
            if (now := time.monotonic()) >= self._renew_at:
                try:
                    self._token, life = _fetch(self._credentials)
                    self._renew_at, self._expires_at = now + _RENEW_AFTER * life, now + life
                except FeedError as error:
                    if time.monotonic() >= self._expires_at:
                        raise
                    log.warning("%s; using the last token until it expires", error)
            return self._token

    def renew_next_time(self) -> None:
        """Fetch a new token at the next login, since a broker may have refused this one."""
        self._renew_at = -math.inf


@functools.lru_cache(maxsize=4)
def token_provider(credentials: Credentials) -> TokenProvider:
    """Give the one provider that all clients with these credentials share."""
    return TokenProvider(credentials)


def _fetch(credentials: Credentials) -> tuple[str, float]:
    """Fetch a new token, and give it with its life in seconds."""
    # The query is left out, since some endpoints take a key in it.
    endpoint = f"the token endpoint {credentials.url.partition('?')[0]}"
    try:
        status, answer = _post(credentials)
    except (OSError, ValueError, http.client.HTTPException) as error:
        # What is not HTTP is not repeated, since it may be a token.
        cause = error.reason if isinstance(error, urllib.error.URLError) else error
        why = cause if isinstance(cause, OSError | str) else type(cause).__name__
        raise FeedError(f"could not reach {endpoint}: {why}") from None
    if status != 200:
        said = [answer[key] for key in ("error", "error_description") if key in answer]
        reason = f" ({': '.join(map(str, said))[:300]!r})" if said else ""
        check = f"{_ID}, {_SECRET} and {_SCOPE}" if status in (400, 401, 403) else _URL
        advice = "" if status == 429 or status >= 500 else f"; check {check}"
        raise FeedError(f"{endpoint} answered {status}{reason}{advice}")
    token = answer.get("access_token")
    if not (isinstance(token, str) and re.fullmatch(r"[!-~]+", token)):
        raise FeedError(f"{endpoint} answered without an access_token; check {_URL}")
    try:
        life = float(answer["expires_in"])
    except (KeyError, TypeError, ValueError):
        life = math.nan
    return token, life if 0 <= life < math.inf else _UNSTATED_LIFE_SECONDS


def _post(credentials: Credentials) -> tuple[int, dict[str, Any]]:
    """Ask for a token. Give the HTTP status, and the answer if it is a JSON object."""
    form = {"grant_type": "client_credentials"}
    if credentials.scope:
        form["scope"] = credentials.scope
    login = base64.b64encode(f"{credentials.client_id}:{credentials.secret}".encode()).decode()
    headers = {"Authorization": f"Basic {login}", "Accept": "application/json"}
    request = urllib.request.Request(credentials.url, urlencode(form).encode(), headers)
    with _opener(credentials).open(request, timeout=_TIMEOUT_SECONDS) as response:
        status, body = response.status, response.read(_LONGEST_ANSWER)
    try:
        answer = json.loads(body)
    except (ValueError, RecursionError):
        answer = None
    return status, answer if isinstance(answer, dict) else {}


def _opener(credentials: Credentials) -> urllib.request.OpenerDirector:
    """Make an opener that follows no redirect, which would hand the secret to another address."""
    trusted = ssl.create_default_context()
    if credentials.cafile:
        trusted.load_verify_locations(credentials.cafile)
    opener = urllib.request.OpenerDirector()
    opener.add_handler(urllib.request.HTTPHandler())
    opener.add_handler(urllib.request.HTTPSHandler(context=trusted))
    if urlsplit(credentials.url).hostname not in _LOOPBACK:
        opener.add_handler(urllib.request.ProxyHandler())
    return opener
