"""Renders the manual's page on alerts as HTML. Each alert links to its own heading there."""

import re
from functools import cache
from pathlib import Path

from markdown_it import MarkdownIt

from streamrisk.reporting.page import TEMPLATES

_LINK_TO_ANOTHER_PAGE = re.compile(r"\[([^]]+)\]\(([\w-]+\.md)[^)]*\)")


@cache
def page() -> str:
    """Render the runbook. The manual's other pages are not served, so their links become names."""
    source = _LINK_TO_ANOTHER_PAGE.sub(r"\1 (docs/\2)", _source().read_text("utf-8"))
    body = MarkdownIt("commonmark", {"html": False}).enable("table").render(source)
    body = re.sub(r"<(h[23])>([\w ]+)<", _with_an_anchor, body)
    return TEMPLATES.get_template("runbook.html").render(body=body)


def _with_an_anchor(heading: re.Match[str]) -> str:
    tag, title = heading.groups()
    return f'<{tag} id="{title.lower().replace(" ", "-")}">{title}<'


def _source() -> Path:
    """Find alerts.md, which is inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    bundled = package / "_docs/alerts.md"
    return bundled if bundled.is_file() else package.parent / "docs/alerts.md"
