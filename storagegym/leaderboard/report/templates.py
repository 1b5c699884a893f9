"""The templates beside this file. Every value that they are given is escaped."""

from typing import Any

import jinja2

from storagegym._util.words import printable


def render(name: str, **values: Any) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("storagegym.leaderboard.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters["printable"] = printable
    return templates.get_template(name).render(values)
