"""Reads the sheets of a spreadsheet as grids."""

import datetime as dt
import io
from decimal import Decimal
from typing import Any

from streamrisk.errors import InputError, suggest
from streamrisk.feeds.files.grid import Grid, NumberCell, check_size
from streamrisk.feeds.files.xlsx import SheetDetails, read_sheet_details


def read_workbook(data: bytes, source: str, sheet: str | None) -> list[Grid]:
    """Read the sheet that is named, or else every visible one."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is None:
            names = [
                s.name for s in workbook.sheets_metadata if s.visible == SheetVisibleEnum.Visible
            ]
        else:
            names = [name for name in workbook.sheet_names if name.lower() == sheet.lower()]
            if not names:
                advice = suggest(sheet, workbook.sheet_names)
                raise InputError(f"{source}: has no sheet {sheet!r}; {advice}")
        grids = []
        for name in names:
            details = read_sheet_details(data, name)
            check_size(source, cells=details.rows * details.columns)  # calamine makes room for all
            rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            _restore_percent_signs(rows, details)
            _restore_errors(rows, details)
            _fill_merged_labels(rows, details)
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


def _restore_percent_signs(rows: list[list[Any]], details: SheetDetails) -> None:
    for row, column in details.in_percent:
        figure = rows[row][column]
        if type(figure) in (int, float):
            rows[row][column] = NumberCell(f"{Decimal(repr(figure)).scaleb(2)}%")


def _restore_errors(rows: list[list[Any]], details: SheetDetails) -> None:
    """Put back errors such as #REF!.

    Calamine gives one as an empty cell, which would pass for a missing price.
    """
    for (row, column), error in details.errors.items():
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = error


def _fill_merged_labels(rows: list[list[Any]], details: SheetDetails) -> None:
    """Copy a date or a name that is merged down a column to each row of figures beside it."""
    for (top, column), bottom in details.merged:
        if top >= len(rows) or column >= len(rows[top]):
            continue
        label = rows[top][column]
        if not _is_figure(label):
            for cells in rows[top + 1 : bottom + 1]:
                if any(map(_is_figure, cells)):
                    cells[column] = label


def _is_figure(cell: object) -> bool:
    return type(cell) in (int, float, NumberCell)


def _text(cell: object) -> str:
    if isinstance(cell, NumberCell):
        return cell
    if type(cell) in (int, float):
        return NumberCell(repr(cell).removesuffix(".0"))
    return str(cell.date() if isinstance(cell, dt.datetime) else cell).strip()
