import pytest

from streamrisk.config.loading import load_settings
from streamrisk.errors import InputError

SETTINGS = '# Büro\n[portfolios.a]\nweights = { "Nestlé" = 1 }\n'


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "s.toml").write_text(text, encoding, newline="\r\n")
        return load_settings(tmp_path / "s.toml")

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(load, caplog, encoding):
    assert load(SETTINGS, encoding).portfolios["a"].weights == {"Nestlé": 1}
    assert ("save it as UTF-8" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (r'url = "sqlite:///C:\Users\me\risk.db"', "forward slashes"),
        (r'url = "sqlite:///C:\temp\new.db"', "forward slashes"),
        ("url = “sqlite:///risk.db”", "curly quotes"),
        ('url\xa0= "sqlite:///risk.db"', "no-break"),
    ],
)
def test_what_windows_does_to_a_line_is_explained(load, line, cause):
    with pytest.raises(InputError, match=f"line 5.*{cause}"):
        load(f"{SETTINGS}[store]\n{line}\n")


@pytest.mark.parametrize("url", [r"'sqlite:///C:\temp\new.db'", r'"sqlite:///C:\\temp\\new.db"'])
def test_backslashes_written_properly_are_kept(load, url):
    assert load(f"{SETTINGS}[store]\nurl = {url}\n").store.url.endswith(r"C:\temp\new.db")
