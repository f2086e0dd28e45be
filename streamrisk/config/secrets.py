"""Keeps passwords out of text that is logged or shown, whichever library wrote it."""

import re
from urllib.parse import unquote

from streamrisk.config.settings import Settings

_URL_PASSWORD = re.compile(r"://[^/:\s]*:(\S+)@|[?&](?:ssl)?password=([^&\s]+)")
_secrets: set[str] = set()


def remember_secrets(settings: Settings) -> None:
    """Note the passwords in the settings, so that `redact` hides them from now on."""
    client = settings.kafka.client if settings.kafka else {}
    registry_url = settings.kafka.schema_registry if settings.kafka else None
    found = [str(value) for key, value in client.items() if "password" in key or "secret" in key]
    for url in (settings.store.url, str(client.get("proxy_url", "")), registry_url or ""):
        for match in _URL_PASSWORD.finditer(url):
            password = match[1] or match[2]
            found += [password, unquote(password)]
    _secrets.update(filter(None, found))


def redact(text: str) -> str:
    """Replace each remembered secret with ***, unless it is part of a longer word or number."""
    for secret in sorted(_secrets, key=len, reverse=True):
        text = re.sub(rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])", "***", text)
    return text
