"""`storagegym data`: what the reader makes of some files."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from storagegym._util.files import save_figure
from storagegym.data.sets.catalog import DATA_SETS, fetch_data_set
from storagegym.errors import InputError


def _column(what: str) -> Any:
    return typer.Option(metavar="COLUMN", help=what, rich_help_panel="Columns", show_default=False)


def _spelling(what: str, metavar: str | None = None) -> Any:
    return typer.Option(metavar=metavar, help=what, rich_help_panel="How to read them", show_default=False)


def _for_prices(what: str, metavar: str) -> Any:
    return typer.Option(metavar=metavar, help=what, rich_help_panel="Prices", show_default=False)


def data(
    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="FILE...",
            help=f"Files or folders, or a data set: {', '.join(DATA_SETS)}. `fetch NAME` downloads one, "
            "and may take options such as region=VIC1 first=2023-01 last=2023-12.",
        ),
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="OUT.png", help="Also draw the data.")] = None,
    time: Annotated[list[str] | None, _column("The time. Twice for a date and a time of day.")] = None,
    load: Annotated[list[str] | None, _column("The load. Repeat it to add columns up.")] = None,
    solar: Annotated[list[str] | None, _column("Solar or other generation.")] = None,
    imported: Annotated[list[str] | None, _column("What is taken from the grid.")] = None,
    exported: Annotated[list[str] | None, _column("What is given to the grid.")] = None,
    net: Annotated[list[str] | None, _column("Import minus export.")] = None,
    self_consumed: Annotated[list[str] | None, _column("Solar that the home used itself.")] = None,
    home: Annotated[str | None, _column("Which home a row is of.")] = None,
    ignore: Annotated[list[str] | None, _column("A column or register to leave out. Repeatable.")] = None,
    select: Annotated[
        list[str] | None, _spelling("Keep only the rows with this value. Repeatable.", "COLUMN=VALUE")
    ] = None,
    start: Annotated[
        str | None, _spelling("The first row's date, if it lacks one or a year.", "DATE")
    ] = None,
    interval_minutes: Annotated[int | None, _spelling("The length of a row without a time.", "N")] = None,
    solar_kw: Annotated[float | None, _spelling("The size, for solar given per kW.", "KW")] = None,
    unit: Annotated[
        str | None, _spelling("kWh, Wh, MWh, kW, W or MW, if a header is silent or wrong.", "UNIT")
    ] = None,
    date_order: Annotated[str | None, _spelling("How to read 01/02/2024.", "dmy|mdy|ymd")] = None,
    stamps: Annotated[str | None, _spelling("Which end of its interval a time is.", "start|end")] = None,
    timezone: Annotated[str | None, _spelling("The data's clock, such as Europe/Brussels.", "ZONE")] = None,
    cumulative: Annotated[bool | None, _spelling("Whether the values are a meter's running total.")] = None,
    home_per_file: Annotated[bool | None, _spelling("Whether each file is a home.")] = None,
    decimal: Annotated[str | None, _spelling("The decimal mark.", ".|,")] = None,
    encoding: Annotated[str | None, _spelling("Such as cp1250.", "NAME")] = None,
    sheet: Annotated[list[str] | None, _spelling("A sheet of a workbook. Repeatable.", "NAME")] = None,
    duplicates: Annotated[str | None, _spelling("Which of two values to keep.", "first|last")] = None,
    max_gap_minutes: Annotated[int | None, _spelling("The longest gap to fill (120).", "N")] = None,
    prices: Annotated[
        list[str] | None, _for_prices("A file or folder of prices. Repeatable.", "FILE")
    ] = None,
    buy: Annotated[str | None, _for_prices("The buying price.", "COLUMN")] = None,
    sell: Annotated[str | None, _for_prices("The selling price.", "COLUMN")] = None,
    spot: Annotated[str | None, _for_prices("The market price.", "COLUMN")] = None,
    price_unit: Annotated[str | None, _for_prices("Such as EUR/MWh or c/kWh.", "UNIT")] = None,
    price_option: Annotated[
        list[str] | None, _for_prices("How to read --prices, such as date_order=dmy.", "NAME=VALUE")
    ] = None,
) -> None:
    """Show what is understood of meter or price files: columns, units, period, totals and gaps."""
    flags = {name: value for name, value in locals().items() if value not in (None, [])}

    from storagegym.data.options import DataOptions
    from storagegym.data.reader import read
    from storagegym.data.summary import describe, draw

    if files and files[0] == "fetch" and not Path("fetch").exists():
        if len(files) < 2 or len(flags) > 1:
            raise InputError(
                "fetch takes a name, and no flags: storagegym data fetch NAME [OPTION=VALUE ...]"
            )
        _fetch(files[1], _pairs(files[2:], "An option of fetch", "region=VIC1"))
        return
    if not files and not prices:
        raise InputError("Name a file to read, as in: storagegym data my_meter.csv")
    data_options = {name: value for name, value in flags.items() if name in DataOptions.model_fields}
    price_options: dict[str, Any] = {}
    for name, values in _pairs(price_option, "--price-option", "unit=c/kWh").items():
        is_list = name in ("time", "ignore", "select", "sheet")
        price_options[name.replace("-", "_")] = values if is_list else values[-1]
    for options, flag in ((data_options, "--select"), (price_options, "--price-option select")):
        if "select" in options:
            options["select"] = _pairs(options["select"], flag, "Zone=West")
    if prices:
        moved = {"buy": "buy", "sell": "sell", "spot": "spot", "price_unit": "unit"}
        price_options |= {to: data_options.pop(name) for name, to in moved.items() if name in data_options}
    if not files:
        price_options = data_options | price_options
    reading = read(_one_or_all(files), _one_or_all(prices), data_options, price_options, _as_flag)
    typer.echo(describe(reading))
    if plot:
        figure = draw(reading.series)
        if plot.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
            raise InputError(f"--plot cannot write {plot.name}. End the name with .png, .svg or .pdf.")
        save_figure(figure, plot)
        typer.echo(f"Drew {plot}")


def _fetch(name: str, options: dict[str, list[str]]) -> None:
    path = fetch_data_set(name, **{option: values[-1] for option, values in options.items()})
    keyword, given = DATA_SETS[name].holds, str(path) if options else name
    typer.echo(f'The data is in {path}. Use it as --{keyword} {shlex.quote(given)} or {keyword}="{given}".')


def _pairs(pairs: list[str] | None, flag: str, example: str) -> dict[str, list[str]]:
    values: dict[str, list[str]] = {}
    for pair in pairs or []:
        name, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"{flag} needs a name and a value, such as {example}, and got {pair!r}.")
        values.setdefault(name, []).append(value)
    return values


def _one_or_all(names: list[str] | None) -> str | list[str] | None:
    """Give a single name alone, because it may be that of a data set."""
    return names[0] if names and len(names) == 1 else names or None


def _as_flag(keyword: str, name: str, value: object) -> str:
    """Write an option of the reader as it is typed in this command."""
    dashed = name.replace("_", "-")
    start = f"--price-option {name}=" if keyword == "price_options" else f"--{dashed} "
    if value is None:
        return start[:-1]
    if isinstance(value, bool):
        return f"--{dashed}" if value else f"--no-{dashed}"
    if isinstance(value, dict):
        value = [f"{column}={cell}" for column, cell in value.items()]
    return " ".join(start + shlex.quote(str(one)) for one in (value if isinstance(value, list) else [value]))
