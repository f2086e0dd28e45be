"""Spreadsheets."""

import datetime as dt
import io
from decimal import Decimal
from typing import Any

from streamrisk.errors import InputError, suggest
from streamrisk.feeds.files.grid import Grid, NumberCell, check_size
from streamrisk.feeds.files.xlsx import Survey, survey_sheet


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
            survey = survey_sheet(data, name)
            check_size(source, cells=survey.rows * survey.columns)  # calamine makes room for all
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for row, column in survey.in_percent:
                if type(figure := rows[row][column]) in (int, float):
                    rows[row][column] = NumberCell(f"{Decimal(repr(figure)).scaleb(2)}%")
            # Calamine gives #REF! as an empty cell, which would pass for a missing price.
            for (row, column), error in survey.errors.items():
                rows += [[] for _ in range(row + 1 - len(rows))]
                rows[row] += [""] * (column + 1 - len(rows[row]))
                rows[row][column] = error
            _fill_merged_labels(rows, survey)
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


def _fill_merged_labels(rows: list[list[Any]], survey: Survey) -> None:
    """A date or a name that is merged down a column is that of each row of figures beside it."""
    for (top, column), bottom in survey.merged:
        if (
            top < len(rows)
            and column < len(rows[top])
            and not _is_figure(label := rows[top][column])
        ):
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
