"""Which rows of a table are readings, and which of them belong to different series."""

from dataclasses import replace

import numpy as np
import pandas as pd

from storagegym._util.arrays import Bools, Floats, Ints
from storagegym.data.channels import Channel, Notes, listed
from storagegym.data.clocks import DAY, second_pass, show
from storagegym.data.formats.numbers import rough
from storagegym.data.formats.stamps import Stamps, read_stamps
from storagegym.data.formats.tables import MAX_REGISTERS, Groups, RawTable, unreadable
from storagegym.data.headers import WORDS, energy_unit, matches, role, says, words
from storagegym.data.meaning.columns import Columns
from storagegym.data.options import Options
from storagegym.errors import InputError


def selected(table: RawTable, options: Options, notes: Notes) -> RawTable:
    """Give the rows that the option `select` keeps. A table that lacks the column keeps all."""
    keep = np.ones(len(table.lines), np.bool_)
    for name, values in options.select:
        if matches(name, table.header):
            codes, names = table.groups(table.find(name, "select", options))
            if _may_count_intervals(names) and says(name, "time", "hour", "interval"):
                raise InputError(
                    f"{table.name}: {name!r} counts the intervals of a day, and selecting by it loses the "
                    f"rest of each day. Name it after the date in {options.hint('time')} instead."
                )
            found = {value: matches(value, names) for value in values}
            keep &= np.isin(codes, [code for codes in found.values() for code in codes])
            notes.applied |= {f"{name}={value}" for value in values if found[value]}
            notes.seen += names[:MAX_REGISTERS]
    columns = table.columns if keep.all() else [cells.filter(keep) for cells in table.columns]
    return replace(table, columns=columns, lines=table.lines[keep])


def _may_count_intervals(cells: list[str]) -> bool:
    return len(cells) > 22 and "".join(cells).isdigit()


def reading_rows(columns: Columns, stamps: Stamps) -> Bools:
    """Mark the dated rows, except those whose cells say that they are totals, gas or the like."""
    table, options, notes, used = columns.table, columns.options, columns.notes, stamps.dated.copy()
    first, *later = [*table.titles.values()] or [[]]
    if remarks := [cell for cells in later for cell in cells if cell not in first]:
        notes.remark(f"Left out the text {listed(remarks, 3)}, between or below the rows.")
    asked = [name for _, name in options.named()] + [name for _, names in options.select for name in names]
    kinds = columns.titled("register") + columns.titled("unit")
    if (title := _gas_title(table)) and not any(matches(name, [table.name, *table.header]) for name in asked):
        notes.repair(f"Left out {table.name}, whose title is {title!r}. To read it, name its column.")
        notes.seen += [table.header[column] for column in columns.rest]
        used[:] = False
    homes = {} if columns.home is None else {columns.home: columns.homes}
    for column, (codes, names) in (columns.labels | homes).items():
        is_home, names = column in homes, names if column in homes else names[:MAX_REGISTERS]
        is_electric = (WORDS["electricity"].fullmatch(words(name)) for name in names)
        says_kind = not is_home and (column in kinds or any(is_electric))
        most_totals = len(codes) if is_home and len(names) > 2 else 1 + len(codes) // 10
        for code, name in enumerate(names):
            is_total = WORDS["total"].fullmatch(words(name)) and (codes == code).sum() <= most_totals
            if (is_total or (says_kind and role(name) == "other")) and not matches(name, asked):
                text = f"Left out {{n}} row{{s}} with {name!r} under {table.header[column]!r}."
                notes.remark(text, int((used & (codes == code)).sum()))
                notes.seen.append(name)
                used &= codes != code
    # A row that lasts from one time to another, and much longer than the usual row, sums up others.
    starts = stamps.seconds
    if pd.Index(starts[used]).has_duplicates and (lengths := row_lengths(columns, stamps)) is not None:
        long = used & (lengths > np.maximum(2 * np.median(lengths[used]), DAY - 3601))
        long &= np.isin(starts, starts[used & ~long])
        notes.remark("Left out {n} row{s} of totals.", int(long.sum()))
        used &= ~long
    return used


def _gas_title(table: RawTable) -> str | None:
    """Give a title that says that the table holds gas, unless another says electricity."""
    titles = table.above()
    if any(WORDS["electricity"].fullmatch(words(title)) for title in titles):
        return None
    return next((title for title in titles if says(title, "gas")), None)


def row_lengths(columns: Columns, stamps: Stamps) -> Ints | None:
    """Give the seconds from each row's stamp to its end, if another column holds that."""
    table = columns.table
    ends = [i for i in columns.rest if says(table.header[i], "end") and columns.part(i) == "date"]
    if not ends or [*columns.time] != ["date"]:
        return None
    return read_stamps(table, ends[:1], columns.options).seconds - stamps.seconds


def without_total(rows: Ints, values: Floats, stamps: Stamps, table: RawTable, notes: Notes) -> Ints:
    """Leave out a first or last row whose values are the sums of all the others."""
    cells = np.nan_to_num(values[rows], copy=False)
    for end, rest in ((-1, slice(-1)), (0, slice(1, None))):
        sums = cells[rest].sum(axis=0) * ~np.isnan(values[rows[end]])
        if not cells[end].any() or not np.allclose(cells[end], sums, 2e-3, 0):
            continue
        # A row with a time of its own may be the sum of a few others by chance.
        enough = 2 if stamps.seconds[rows[end]] in stamps.seconds[rows[rest]] else 5
        if cells[rest].any(axis=1).sum() >= enough:
            notes.remark(f"Left out {table.where(rows[end])}, which holds the totals.")
            return rows[rest]
    return rows


def blocks(columns: Columns, stamps: Stamps, used: Bools, values: list[int]) -> Groups | None:
    """Make registers of blocks under titles of their own, if they give other values for the same times."""
    table, titles = columns.table, [*columns.table.titles.values()]
    block = np.searchsorted([*table.titles], table.lines) - 1
    only_joined = all({*title} <= {*table.header} for title in titles[1:])
    if not (block[used] > 0).any():
        return None
    titles[0] = titles[0][-len(titles[1]) :]
    rows = pd.DataFrame({"block": block, "value": rough(table, values[0])})[used]
    times = rows.groupby([columns.homes[0][used], stamps.seconds[used]])
    repeated = times["block"].nunique() > 1
    differ = 2 * (times["value"].nunique()[repeated] > 1).sum() > repeated.sum()
    differ = differ and not (columns.options.duplicates and only_joined)
    if not differ or len(values) > 1:
        above = [cell for cell in table.titles[0] if role(cell) or energy_unit(cell)]
        for number in np.unique(rows["block"])[1:]:
            names = [cell for cell in titles[number] if role(cell) or energy_unit(cell)]
            if differ or (names and names != above[-len(names) :]):
                raise unreadable(
                    f"{table.name} has another table below row {[*table.titles][number]}, under "
                    f"{listed(titles[number])}. Save each table as a file of its own."
                )
        return None
    # A block's header says what it holds. Only among those with the same header does the order count.
    headers = [tuple(cell for cell in title if energy_unit(cell)) for title in titles]
    kinds = np.array([headers.index(header) for header in headers])[rows["block"]]
    alike = rows.groupby([columns.homes[0][used], stamps.seconds[used], kinds])["block"]
    ranks = alike.rank(method="dense").groupby(rows["block"]).transform("max")
    if columns.options.duplicates and len({*headers}) > 1:
        ranks[:] = 1
    turns = np.zeros(len(used), np.int64)
    turns[used] = pd.factorize(kinds + len(titles) * ranks)[0]
    firsts = (block[used & (turns == turn)].min(initial=len(titles) - 1) for turn in range(turns.max() + 1))
    titles = [titles[first] for first in firsts]
    shared = set.intersection(*map(set, titles))
    own = [[cell for cell in title if role(cell) and cell not in shared] for title in titles]
    return turns, [" ".join([f"block {turn + 1}", *cells[-1:]]) for turn, cells in enumerate(own)]


def refuse_mixed(channel: Channel, rows: Ints, columns: Columns, options: Options) -> None:
    """Refuse rows of one time that differ in another column, because they are different series."""
    order = np.argsort(channel.stamps, kind="stable")
    stamps, table = channel.stamps[order], columns.table
    twice = (np.diff(stamps) == 0) & (channel.in_utc | ~second_pass(stamps, channel.clock)[1:])
    if not twice.any():
        return
    values = channel.values[order]
    differ = twice & ~np.isclose(values[1:], values[:-1], equal_nan=True).all(axis=1)
    throughout = 4 * twice.sum() > len(stamps) - twice.sum()
    pairs = np.flatnonzero(twice if throughout and channel.kind != "price" else differ)
    if not pairs.size or (options.duplicates and not throughout):
        return
    earlier, later = rows[order][pairs], rows[order][pairs + 1]
    apart = {
        # Of columns that tell as many rows apart, one of words says more than one of codes.
        column: (int((codes[earlier] != codes[later]).sum()), not names[0].isdigit())
        for column, (codes, names) in columns.labels.items()
        if not says(table.header[column], "status")
        and not columns.part(column)
        # A column of codes has about as many values as a time has rows. One with many more is a measurement.
        and len(np.unique(codes[rows])) <= 4 * np.unique(stamps, return_counts=True)[1].max()
    }
    problem = f"{table.name} has several rows for {show(stamps[pairs[0]])}"
    if apart and max(apart.values())[0]:
        column = max(apart, key=apart.__getitem__)
        name, (codes, names) = table.header[column], columns.labels[column]
        names = [names[code] for code in np.unique(codes[rows])]
        if _may_count_intervals(names) and "date" in columns.time and not (stamps % DAY).any():
            parts = [table.header[columns.time["date"]], name]
            rest = f". If it tells homes apart, name it in {options.hint('home')}."
            raise options.ask(
                f"{problem}. If {name!r} counts the intervals of a day, pass", "time", parts, rest
            )
        rest = "."
        if channel.kind != "price":
            rest += (
                f" A list of several adds them up. If they are different flows, name each, as in "
                f"{options.hint('exported', names[-1])}. For homes, pass {options.hint('home', name)}."
            )
        problem += f", which differ under {name!r}: {listed(names)}. Choose one, as in"
        raise options.ask(problem, "select", {name: names[0]}, rest)
    if 4 * differ.sum() > len(stamps) and len(stamps) > 8 and not options.duplicates:
        problem += (
            " and for most other times, and no column tells them apart. If they are different series, add a "
            f"column that does. If a column holds the time of day, name it after the date in "
            f"{options.hint('time')}. If the rows of each date follow each other, give their length, as in"
        )
        raise options.ask(problem, "interval_minutes", 60)
