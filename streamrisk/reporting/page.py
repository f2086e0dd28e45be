"""The overview as a self-contained page."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from streamrisk.reporting import attention, words
from streamrisk.reporting.overview import Overview

_TEMPLATES = Environment(
    loader=PackageLoader("streamrisk.reporting"), autoescape=True, undefined=StrictUndefined
)


def render(overview: Overview) -> str:
    template = _TEMPLATES.get_template("page.html")
    return template.render(overview=overview, attention=attention, words=words)
