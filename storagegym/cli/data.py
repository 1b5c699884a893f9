"""`storagegym data`: what the reader makes of some files."""

import re
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from storagegym.errors import InputError


def _column(what: str) -> Any:
    return typer.Option(metavar="COLUMN", help=what, rich_help_panel="Columns", show_default=False)


def _spelling(what: str, metavar: str | None = None) -> Any:
    return typer.Option(metavar=metavar, help=what, rich_help_panel="How to read them", show_default=False)


def _for_prices(what: str, metavar: str) -> Any:
    return typer.Option(metavar=metavar, help=what, rich_help_panel="Prices", show_default=False)


def data(
    files: Annotated[
        list[str] | None, typer.Argument(metavar="FILE...", help="Files or folders, or the word simbench.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="OUT.png", help="Also draw the data.")] = None,
    time: Annotated[list[str] | None, _column("The time. Twice for a date and a time of day.")] = None,
    load: Annotated[list[str] | None, _column("The load. Repeat it to add columns up.")] = None,
    solar: Annotated[list[str] | None, _column("Solar or other generation.")] = None,
    imported: Annotated[list[str] | None, _column("What is taken from the grid.")] = None,
    exported: Annotated[list[str] | None, _column("What is given to the grid.")] = None,
    net: Annotated[list[str] | None, _column("Import minus export.")] = None,
    home: Annotated[str | None, _column("Which home a row is of.")] = None,
    unit: Annotated[str | None, _spelling("kWh, Wh, MWh, kW, W or MW, if no header says.", "UNIT")] = None,
    date_order: Annotated[str | None, _spelling("How to read 01/02/2024.", "dmy|mdy|ymd")] = None,
    stamps: Annotated[str | None, _spelling("Which end of its interval a time is.", "start|end")] = None,
    timezone: Annotated[str | None, _spelling("The data's clock, such as Europe/Brussels.", "ZONE")] = None,
    cumulative: Annotated[bool | None, _spelling("Whether the values are a meter's running total.")] = None,
    home_per_file: Annotated[bool | None, _spelling("Whether each file is a home.")] = None,
    decimal: Annotated[str | None, _spelling("The decimal mark.", ".|,")] = None,
    encoding: Annotated[str | None, _spelling("Such as cp1250.", "NAME")] = None,
    sheet: Annotated[str | None, _spelling("The sheet of a workbook.", "NAME")] = None,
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
    from storagegym.data.reader import SIMBENCH, read
    from storagegym.data.summary import describe, draw

    if not files and not prices:
        raise InputError("Name a file to read, as in: storagegym data my_meter.csv")
    data_options = {name: value for name, value in flags.items() if name in DataOptions.model_fields}
    price_options = {}
    for pair in price_option or []:
        name, _, value = pair.partition("=")
        price_options[name.replace("-", "_")] = value
    if prices:
        moved = {"buy": "buy", "sell": "sell", "spot": "spot", "price_unit": "unit"}
        price_options |= {to: data_options.pop(name) for name, to in moved.items() if name in data_options}
    if not files:
        price_options = data_options | price_options
    try:
        reading = read(
            SIMBENCH if files == [SIMBENCH] else files or None, prices or None, data_options, price_options
        )
    except InputError as error:
        raise InputError(_with_flags(str(error))) from None
    typer.echo(_with_flags(describe(reading)))
    if plot:
        figure = draw(reading.series)
        if plot.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
            raise InputError(f"--plot cannot write {plot.name}. End the name with .png, .svg or .pdf.")
        figure.savefig(plot, dpi=130)
        typer.echo(f"Drew {plot}")


def _with_flags(text: str) -> str:
    """The reader's messages name options as Python keywords. Spell them as they are typed here."""

    def flag(match: re.Match[str]) -> str:
        keyword, name, value = match[1], match[2] or match[4], match[3]
        dashed = name.replace("_", "-")
        if keyword == "price":
            return f"--price-option {name}" + (f"={shlex.quote(value[1:-1])}" if value else "")
        if value in ("True", "False"):
            return f"--{'' if value == 'True' else 'no-'}{dashed}"
        return f"--{dashed}" + (f" {shlex.quote(value[1:-1])}" if value else "")

    return re.sub(r'(data|price)_options(?:=\{"(\w+)": (".*?"|True|False)\}|\["(\w+)"\])', flag, text)
