"""Which of a file's rows is the header, and which are titles, units and data."""

import itertools
import re
from collections.abc import Iterator

from storagegym.data.formats.tables import (
    DATE_LIKE,
    MAX_COLUMNS,
    NUMBER_LIKE,
    RawTable,
    Row,
    Rows,
    check_shape,
    collect,
    holds_data,
    unreadable,
)
from storagegym.data.headers import energy_unit, role, says, without


def _is_title(cells: list[str]) -> bool:
    for cell in reversed(cells):  # the values mostly come last, and are the quickest to tell
        if cell[:1].isdigit():
            return False
    return not any(DATE_LIKE.match(cell) or NUMBER_LIKE.fullmatch(cell[:60].strip()) for cell in cells)


def _is_unit(cell: str) -> bool:
    """Tell whether a cell is a unit, alone or after a word that names no flow, as in "Energie (kWh)"."""
    rest = without(cell, "per_energy", "cents")
    return bool(energy_unit(cell)) and " " not in rest and not role(rest)


def _filled(cells: list[str]) -> list[str]:
    return [cell.strip()[:200] for cell in cells[:MAX_COLUMNS] if cell.strip()]


def _header_index(rows: Rows) -> int:
    """Find the header, which is the best row of names above the data. Titles may stand above it."""
    head = [_filled(cells) for _, cells in rows.head]
    is_data = list(map(holds_data, head))
    if 4 * sum(is_data) < len(head):  # a table without dates, or with many empty cells
        wide = [len(row) >= len(head[-1]) and any(map(NUMBER_LIKE.fullmatch, row[1:])) for row in head]
        is_data = [
            bool(re.match(r"[-+.]?\d", row[0])) or holds_data(row) or is_wide
            for row, is_wide in zip(head, wide, strict=True)
        ]
    start = next((i for i in range(len(head)) if all(is_data[i : i + 5])), len(head))
    width, scores = len(head[min(start, len(head) - 1)]), {}
    for index, cells in enumerate(head[:start]):
        names = {cell for cell in cells if not NUMBER_LIKE.fullmatch(cell)}
        known = sum(bool(role(name) or says(name, "time", "value")) for name in names)
        is_title = len(cells) == 1 and width > len(rows.head[index][1]) + 1
        if (
            names
            and not is_title
            and len(rows.head[index][1]) >= min(width, 2)
            and not any(map(DATE_LIKE.match, names))
        ):
            fits = len(cells) >= width - 1
            data_above = sum(is_data[:index]) if known else 0
            scores[index] = (fits, data_above, sum(bool(without(name)) for name in names) + known, index)
    if not scores and sum(map(bool, map(DATE_LIKE.match, head[0]))) > 4:
        raise unreadable(f"{rows.name} has a column for each time. Transpose it, so that each time is a row.")
    if not scores and any(cells[:23] == [*map(str, range(1, 24))] for cells in head):
        raise unreadable(
            f"{rows.name} has a column for each hour, and no column of dates. Add one, with a name."
        )
    if not scores:
        raise unreadable(
            f"{rows.name} has no header above its data. Give a table with commas, semicolons or tabs "
            "between cells, and a first row that names each column."
        )
    return head.index(head[max(scores, key=scores.__getitem__)])


def from_rows(rows: Rows) -> RawTable:
    """Find the header among the rows, and collect the table below it."""
    check_shape(rows.name, len(rows.head), 1)
    index = _header_index(rows)
    written = rows.head[index][1]
    header = [" ".join(cell.split()).strip("'#") for cell in written]
    for _, cells in itertools.takewhile(lambda row: _is_title(row[1]), rows.head[index + 1 :]):
        index, units = index + 1, [cell.strip(" []()") for cell in cells]
        if any(map(_is_unit, units)):
            pairs = itertools.zip_longest(header, units, fillvalue="")
            header = [f"{name} [{unit}]".strip() if unit else name for name, unit in pairs]
    below = [cells for _, cells in rows.head[index + 1 : index + 4]]
    if all(len(row) == len(header) + 1 and row[0].isdigit() and not DATE_LIKE.match(row[0]) for row in below):
        header.insert(0, "")  # R writes no name above its numbers of rows
    titles = {0: [cell for _, cells in rows.head[: index + 1] for cell in _filled(cells)]}

    starts_with_date = bool(below and DATE_LIKE.search(below[0][0]))

    def is_remark(cells: list[str]) -> bool:
        """Tell whether a row has words in the place of the date, and no value."""
        has_words = starts_with_date and re.fullmatch(r"\D*[^\W\d]\D*", cells[0])
        return bool(has_words) and not any(NUMBER_LIKE.fullmatch(cell[:60].strip()) for cell in cells)

    def body() -> Iterator[Row]:
        last = 0
        for line, cells in itertools.islice(rows, index + 1, None):
            if cells == written or (not cells[0][:1].isdigit() and (_is_title(cells) or is_remark(cells))):
                titles.setdefault(last, []).extend(_filled(cells))
            else:
                yield (last := line), cells

    table = collect(rows, header, body())
    table.titles = titles
    return table
