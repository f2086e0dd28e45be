"""The architecture page names only files that exist."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_files_on_the_architecture_page_exist():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    named = set(re.findall(r"`(\w+/[\w/]+\.py)`", page))
    assert len(named) > 30
    assert not [n for n in named if not ((ROOT / n).exists() or (ROOT / "streamrisk" / n).exists())]
