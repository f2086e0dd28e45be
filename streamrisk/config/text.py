"""Decodes text in whatever encoding it was saved, for settings and tables alike."""

import codecs
import re

from streamrisk.errors import InputError

GUESSED = "by guess"
"""How the description of an encoding ends, if the encoding was guessed."""
_BYTE_ORDER_MARKS = {  # UTF-32's first, since it begins like UTF-16's
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]
_DOUBLE_BYTE = ("cp932", "cp949", "cp950")
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}
"""The cp1252 character for each byte that is not UTF-8, by the code point of its escape."""


def decode(data: bytes, source: str, encoding: str | None = None) -> tuple[str, str]:
    """Give the text, with \\n for every line end, and its encoding in words.

    The second is empty for text that was found to be UTF-8. Errors begin with `source`.
    """
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    if data.startswith(codecs.BOM_UTF8):
        data, encoding = data.removeprefix(codecs.BOM_UTF8), None
    try:
        if name := marked or encoding or _unmarked_utf16(data):
            text, how = data.decode(name), name
        else:
            text, how = _utf8_or_legacy(data)
    except LookupError:
        raise InputError(f"--encoding: {encoding!r} is no encoding; try cp1252 or utf-8") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{source}, line {line}: is not {name} text; save it as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{source}: is not text, or is damaged; save it again as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n"), how


def _unmarked_utf16(data: bytes) -> str | None:
    """Recognise UTF-16 without a byte order mark.

    Its digits and Latin letters have a zero for every other byte.
    """
    for name, half in (("UTF-16-LE", data[1:400:2]), ("UTF-16-BE", data[:400:2])):
        if half.count(0) > len(half) / 2:
            return name
    return None


def _utf8_or_legacy(data: bytes) -> tuple[str, str]:
    """Decode as UTF-8, or else as the likeliest code page, and say which as `decode` does."""
    try:
        return data.decode(), ""
    except UnicodeDecodeError:
        text = data.decode(errors="surrogateescape")
    letters = re.findall(r"[^\0-\x7f]", text[: 2**20])
    strays = sum(ord(letter) in _STRAY_BYTES for letter in letters)
    is_mostly_utf8 = bool(letters) and 2 * strays <= len(letters)
    if is_mostly_utf8:
        return text.translate(_STRAY_BYTES), f"UTF-8 mixed with cp1252 {GUESSED}"
    # Accents come singly, and are too few to detect by. Other scripts come in runs.
    name = _code_page(data) if re.search(rb"[\x80-\xff]{3}", data) else "cp1252"
    return data.decode(name, "replace"), f"{name} {GUESSED}"


def _code_page(data: bytes) -> str:
    """Guess the code page from the words that are not plain ASCII."""
    from charset_normalizer import from_bytes

    words = re.findall(rb"[\x40-\xff]*[\x80-\xff][\x40-\xff]*", data[: 2**14])
    if _is_cyrillic(words):
        return "cp1251"
    best = from_bytes(b" ".join(words[:500]), cp_isolation=_CODE_PAGES).best()
    name = best.encoding if best and words else "cp1252"
    if (best is None or name in _DOUBLE_BYTE) and _is_simplified_chinese(words):
        return "gb18030"
    return name


def _is_cyrillic(words: list[bytes]) -> bool:
    """Say whether the words look like Cyrillic in cp1251.

    They do if every word is cased as a word is, and a quarter of the letters are vowels.
    A table may hold only a name or two, which is too little for charset-normalizer.
    """
    data = b" ".join(words)
    read = re.findall(r"[^\0-\x7f]+", data.decode("cp1251", "replace"))
    letters = "".join(read).lower()
    vowels = sum(letter in "аеёиоуыэюяєії" for letter in letters)
    # Greek has its capitals and small letters in the same rows, but other letters are its vowels.
    greek = data.decode("cp1253", "replace").lower()
    greek_vowels = sum(letter in "αεηιουωάέήίόύώ" for letter in greek)
    return (
        len(letters) >= 5
        and all(re.fullmatch(r"[А-ЯЁЄІЇ]+|[А-ЯЁЄІЇ]?[а-яёєії]+", word) for word in read)
        and vowels >= max(len(letters) / 4, greek_vowels)
    )


def _is_simplified_chinese(words: list[bytes]) -> bool:
    """Say whether double-byte words look like Chinese in GB 18030, and not like Korean.

    Common Chinese characters fill the rows B0 to D7, and Korean syllables only B0 to C8.
    """
    high = b"".join(re.findall(rb"[\x80-\xff].", b" ".join(words), re.DOTALL))
    pairs = list(zip(high[::2], high[1::2], strict=True))
    rows = [row for row, cell in pairs if row >= 0xB0 and cell >= 0xA1]
    letters = sum(row not in (0xA1, 0xA3) for row, _ in pairs)  # those two hold punctuation
    common = sum(row <= 0xD7 for row in rows)
    beyond_korean = sum(0xC8 < row <= 0xD7 for row in rows)
    return letters > 0 and common >= 0.85 * letters and beyond_korean >= 0.1 * letters
