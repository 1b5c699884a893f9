"""For scripts that measure tables, and keep them in a JSON file from which `update_docs.py` shows them."""

import argparse
import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

Table = Iterator[list[str]]  # the header, and then the rows
Parts = Sequence[Callable[[Any], Table]]


def add_arguments(parser: argparse.ArgumentParser, parts: Parts) -> None:
    names = [part.__name__ for part in parts]
    parser.add_argument("--only", choices=names, nargs="+", default=names)
    parser.add_argument("--out", type=Path, help="a JSON file, in which the measured tables are replaced")


def measure(parts: Parts, given: argparse.Namespace, inputs: Any) -> None:
    """Print the table of each chosen part, and store it as soon as it is whole."""
    tables = json.loads(given.out.read_text("utf-8")) if given.out and given.out.exists() else {}
    for part in parts:
        if (name := part.__name__) not in given.only:
            continue
        print(f"\n## {name}\n")
        tables[name] = []
        for cells in part(inputs):
            tables[name].append(cells)
            print(" | ".join(cells), flush=True)
        if given.out:
            given.out.write_text(json.dumps(tables, indent=1, ensure_ascii=False) + "\n", "utf-8")
