"""Asks a schema registry over HTTP, in the API that Confluent's registry defined."""

import base64
import http.client
import json
import time
import urllib.error
import urllib.request
from typing import Any, NamedTuple
from urllib.parse import quote, unquote, urlsplit
from uuid import UUID

from streamrisk.feeds.feed import FeedError

TIMEOUT_SECONDS = 10.0
_LAST_ID = 2**31 - 1
_LONGEST_ANSWER = 8 * 2**20
_NO_SUCH_SUBJECT_VERSION_OR_SCHEMA = 40401, 40402, 40403


class UnknownSchema(Exception):
    """The registry works, and says that it has no such schema."""


class _NoSuchPath(FeedError):
    """The server does not know what was asked for, and does not say so as a registry would."""


class Reference(NamedTuple):
    """One schema's reference to another: the name that it uses, and where that is registered."""

    name: str
    subject: str
    version: int


class RegisteredSchema(NamedTuple):
    """A schema as the registry holds it."""

    schema_type: str
    text: str
    references: list[Reference]


class RegistryClient:
    """Fetches schemas `by_id` or `by_reference`, and keeps none.

    Every failure but an unknown schema raises FeedError, so that the messages wait.
    """

    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        login, _, host = parts.netloc.rpartition("@")
        self.url = f"{parts.scheme}://{host}{parts.path.rstrip('/')}"
        """The registry's address without the user and the password, so that it may be shown."""
        self._opener = _opener_without_redirects()
        self._headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        if login:
            user, _, password = login.partition(":")
            token = base64.b64encode(unquote(f"{user}:{password}").encode()).decode()
            self._headers["Authorization"] = f"Basic {token}"

    def by_id(self, schema_id: int | UUID) -> RegisteredSchema:
        if isinstance(schema_id, int):
            return self._get(f"/schemas/ids/{schema_id}")
        try:
            return self._get(f"/schemas/guids/{schema_id}")
        except _NoSuchPath:
            # Either the URL is wrong, or the registry has no GUIDs. Only a registry answers this.
            self._get(f"/schemas/ids/{_LAST_ID}")
            raise UnknownSchema from None

    def by_reference(self, reference: Reference) -> RegisteredSchema:
        """Fetch a schema that another refers to, even a deleted one.

        Old messages may refer to a version that has since been marked as deleted.
        """
        subject = quote(reference.subject, safe="")
        return self._get(f"/subjects/{subject}/versions/{reference.version}?deleted=true")

    def _get(self, path: str) -> RegisteredSchema:
        try:
            status, answer = self._request(path)
        except (OSError, http.client.HTTPException) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            raise self._failure(f"cannot be reached: {cause!s:.200}") from None
        if status == 404 and answer.get("error_code") in _NO_SUCH_SUBJECT_VERSION_OR_SCHEMA:
            raise UnknownSchema
        if status in (401, 403):
            raise self._failure(
                f"refuses access (HTTP {status}); "
                "check the user and password in kafka.schema_registry"
            )
        if status == 429 or status >= 500:
            raise self._failure(f"is failing (HTTP {status})")
        if status == 200 and (registered := _registered(answer)):
            return registered
        failure = self._failure(
            f"gives no schema at {path} (HTTP {status}); check the URL in kafka.schema_registry"
        )
        raise _NoSuchPath(str(failure)) if status == 404 else failure

    def _request(self, path: str) -> tuple[int, dict[str, Any]]:
        """Send a GET. Give the HTTP status, and the body if it is a JSON object."""
        deadline = time.monotonic() + TIMEOUT_SECONDS
        request = urllib.request.Request(self.url + path, headers=self._headers)
        with self._opener.open(request, timeout=TIMEOUT_SECONDS) as response:
            body = b""
            while len(body) < _LONGEST_ANSWER and (piece := response.read1(2**16)):
                if time.monotonic() > deadline:
                    raise TimeoutError("timed out")
                body += piece
        try:
            answer = json.loads(body)
        except (ValueError, RecursionError):
            answer = None
        return response.status, answer if isinstance(answer, dict) else {}

    def _failure(self, what: str) -> FeedError:
        return FeedError(f"the schema registry at {self.url} {what}")


def _opener_without_redirects() -> urllib.request.OpenerDirector:
    """Make an opener that follows no redirect, which could take the password to another host.

    It raises no exception for any HTTP status.
    """
    opener = urllib.request.OpenerDirector()
    opener.add_handler(urllib.request.ProxyHandler())
    opener.add_handler(urllib.request.HTTPHandler())
    opener.add_handler(urllib.request.HTTPSHandler())
    opener.add_handler(urllib.request.UnknownHandler())
    return opener


def _registered(answer: dict[str, Any]) -> RegisteredSchema | None:
    try:
        references = [
            Reference(str(each["name"]), str(each["subject"]), int(each["version"]))
            for each in answer.get("references") or ()
        ]
    except (KeyError, TypeError, ValueError):
        return None
    if not isinstance(text := answer.get("schema"), str):
        return None
    return RegisteredSchema(str(answer.get("schemaType") or "AVRO"), text, references)
