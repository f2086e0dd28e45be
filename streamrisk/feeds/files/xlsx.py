"""What the XML of an xlsx sheet says, and its values do not: errors, and formats in percent."""

import io
import re
import zipfile
from dataclasses import dataclass, field
from functools import cache
from xml.etree import ElementTree
from xml.parsers import expat

_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
_BUILT_IN_PERCENT = {"9", "10"}
_NOT_CALCULATED = "#FORMULA without a saved value"

Place = tuple[int, int]
"""A row and a column, from 0."""


@dataclass
class SheetDetails:
    """What `read_sheet_details` finds in a sheet's XML.

    `rows` and `columns` reach to the last cell with a value. One that is only formatted does not
    count.
    """

    rows: int = 0
    columns: int = 0
    errors: dict[Place, str] = field(default_factory=dict)
    in_percent: list[Place] = field(default_factory=list)
    """The cells that show 0.045 as 4.5%, which is how a CSV of the sheet would have them."""
    merged: list[tuple[Place, int]] = field(default_factory=list)
    """The top of each cell that is merged down a column, and its last row."""


def read_sheet_details(data: bytes, name: str) -> SheetDetails:
    """Read the details of one sheet. There are none unless the workbook is an xlsx."""
    if not data.startswith(b"PK"):
        return SheetDetails()
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return SheetDetails()
        reader = _SheetReader(_percent_styles(archive))
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartElementHandler, parser.EndElementHandler = reader.start, reader.end
        parser.CharacterDataHandler = reader.text
        with archive.open(_part_of(archive, name)) as sheet:
            parser.ParseFile(sheet)
    return reader.details


class _SheetReader:
    """Follows the parser through a sheet. A row or a cell without an address is the next one."""

    def __init__(self, percent_styles: set[str]) -> None:
        self.details, self._percent_styles = SheetDetails(), percent_styles
        self._row = self._column = -1
        self._cell: dict[str, str] = {}
        self._value, self._is_in_value, self._has_formula = "", False, False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name = _local(tag)
        self._is_in_value = name in ("v", "t")
        if name == "c":
            self._cell, self._value, self._has_formula = attributes, "", False
            address = attributes.get("r")
            self._row, self._column = _place(address) if address else (self._row, self._column + 1)
        elif name == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
        elif name == "f":
            self._has_formula = True
        elif name == "mergeCell":
            first, _, last = attributes["ref"].partition(":")
            top, bottom = _place(first), _place(last or first)
            if top[1] == bottom[1]:
                self.details.merged.append((top, bottom[0]))

    def text(self, text: str) -> None:
        if self._is_in_value:
            self._value += text

    def end(self, tag: str) -> None:
        self._is_in_value = False
        if _local(tag) != "c":
            return
        details, kind, place = self.details, self._cell.get("t", "n"), (self._row, self._column)
        is_uncalculated = self._has_formula and not self._value and kind == "n"
        if self._value or is_uncalculated:
            details.rows = max(details.rows, self._row + 1)
            details.columns = max(details.columns, self._column + 1)
            if is_uncalculated or kind == "e":
                details.errors[place] = self._value or _NOT_CALCULATED
            elif self._cell.get("s") in self._percent_styles:
                details.in_percent.append(place)


@cache
def _local(tag: str) -> str:
    return tag.rpartition(" ")[2]


def _place(address: str) -> Place:
    letters = address.rstrip("0123456789")
    return int(address[len(letters) :]) - 1, _column_of(letters)


@cache
def _column_of(letters: str) -> int:
    return sum((ord(each) - 64) * 26**power for power, each in enumerate(letters.upper()[::-1])) - 1


def _percent_styles(archive: zipfile.ZipFile) -> set[str]:
    """Find the numbers of the cell styles that show a figure in percent."""
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    percent = _BUILT_IN_PERCENT | {
        each.attrib["numFmtId"]
        for each in styles.iterfind("{*}numFmts/{*}numFmt")
        if "%" in _LITERAL.sub("", each.attrib["formatCode"])
    }
    formats = (each.get("numFmtId") for each in styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(index) for index, each in enumerate(formats) if each in percent}


def _part_of(archive: zipfile.ZipFile, name: str) -> str:
    """Find the path of a sheet's XML in the archive."""
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    sheet = next(each for each in sheets if each.get("name") == name)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return target[1:] if target.startswith("/") else f"xl/{target}"
