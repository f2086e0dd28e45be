"""Spreadsheets."""

import datetime as dt
import io
import re
import zipfile
from decimal import Decimal
from xml.etree import ElementTree

from streamrisk.errors import InputError, suggest
from streamrisk.feeds.files.grid import Grid, NumberCell, check_size

_EXTENT = re.compile(rb'<dimension ref="\w+:([A-Z]+)(\d+)"')
_ERROR = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]* t="e"[^>/]*>.*?<v>([^<]+)</v>', re.DOTALL)
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')


def read_workbook(data: bytes, source: str, sheet: str | None) -> list[Grid]:
    """The sheet that is named, or else every visible one."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is None:
            names = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        elif not (names := [name for name in book.sheet_names if name.lower() == sheet.lower()]):
            raise InputError(
                f"{source}: has no sheet {sheet!r}; {suggest(sheet, book.sheet_names)}"
            )
        grids = []
        for name in names:
            xml = _sheet_xml(data, name)
            if extent := _EXTENT.search(xml):  # calamine makes room for the whole rectangle
                check_size(source, cells=_column_number(extent[1]) * int(extent[2]))
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            # Calamine gives #REF! as an empty cell, which would pass for a missing price.
            for column, row, error in _ERROR.findall(xml) if b't="e"' in xml else ():
                rows[int(row) - 1][_column_number(column) - 1] = error.decode()
            for column, row in _in_percent(data, xml):
                cells, at = rows[int(row) - 1], _column_number(column) - 1
                if type(cells[at]) in (int, float):
                    cells[at] = NumberCell(f"{Decimal(repr(cells[at])).scaleb(2)}%")
            grid = Grid(source, "row", sheet=name, notes=[f"sheet {name}"])
            for number, cells in enumerate(rows, 1):
                grid.add(number, list(map(_text, cells)))
            grids.append(grid)
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in calamine's Rust is no Exception
        raise InputError(
            f"{source}: cannot be read as a workbook ({error}); save it again, without a password"
        ) from None
    return grids


def _in_percent(data: bytes, xml: bytes) -> list[tuple[bytes, bytes]]:
    """The cells that show 0.045 as 4.5%, which is how a CSV of the sheet would have them."""
    if not xml:
        return []
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/styles.xml" not in archive.namelist():
            return []
        styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    percent = {"9", "10"} | {
        each.attrib["numFmtId"]
        for each in styles.iterfind("{*}numFmts/{*}numFmt")
        if "%" in _LITERAL.sub("", each.attrib["formatCode"])
    }
    formats = (each.get("numFmtId") for each in styles.iterfind("{*}cellXfs/{*}xf"))
    used = "|".join(str(index) for index, each in enumerate(formats) if each in percent)
    pattern = rf'<c r="([A-Z]+)(\d+)"[^>]* s="(?:{used})"[^>/]*>(?:<f[^<]*(?:</f>)?)?<v>[^<]'
    return re.findall(pattern.encode(), xml) if used else []


def _text(cell: object) -> str:
    if isinstance(cell, NumberCell):
        return cell
    if type(cell) in (int, float):
        return NumberCell(repr(cell).removesuffix(".0"))
    return str(cell.date() if isinstance(cell, dt.datetime) else cell).strip()


def _sheet_xml(data: bytes, name: str) -> bytes:
    """Empty unless the workbook is an xlsx."""
    if not data.startswith(b"PK"):
        return b""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return b""
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        sheet = next(each for each in sheets if each.get("name") == name)
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
        return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
