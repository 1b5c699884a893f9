"""What every file is turned into, and the record of what the reader did."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from storagegym._util.arrays import Floats, Ints
from storagegym.data.clocks import Clock

ONLY_HOME = "home"
Kind = Literal["energy", "power", "meter", "price"]
Value = TypeVar("Value")
Count = int | np.integer[Any] | np.bool_


def listed(names: Iterable[str], most: int = 20) -> str:
    shown = [f"{name!r:.80}" for name in dict.fromkeys(names)]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


@dataclass
class Channel:
    """One quantity of one home from one file, in kWh, kW or currency per kWh.

    `values` is `[rows, 1]`, or `[days, intervals]` where a row holds a day. `stamps` has one for each row.
    """

    source: str
    home: str
    role: str
    kind: Kind
    stamps: Ints
    values: Floats
    # Registers of one role are added up. Channels of one register continue each other.
    register: str = ""
    # A controlled load is absent on days without one, which is no gap.
    optional: bool = False
    stamps_are_ends: bool = False
    # The clock that the file goes by, if it is known.
    clock: Clock | None = None
    in_utc: bool = False
    # Where a row holds a day: whether the hour that the clock repeats holds both passes.
    both_passes: bool = False
    # Whether a second column gives the local time of each stamp.
    has_local_times: bool = False
    name: str = ""  # of its column
    currency: str | None = None
    # The cells that are the same in all its rows, such as a zone or a meter, by their column.
    labels: dict[str, str] = field(default_factory=dict)


class Unexplained(NamedTuple):
    """A column or register that no name or option explains, and what it `could` be in these homes."""

    source: str
    name: str
    homes: list[str]
    could: set[str]
    hint: tuple[str, object]  # the option and the value that name it as what it most likely is


@dataclass
class Notes:
    """What happened in reading.

    `facts` say what was understood, and `remarks` what was read by a rule or left out without harm. `repairs`
    say what the data lacks, and only they warn. In the text of the last two, `{n}` is a count, which adds up
    over homes and files, and `{s}` is its plural.
    """

    facts: dict[str, None] = field(default_factory=dict)
    remarks: Counter[str] = field(default_factory=Counter)
    repairs: Counter[str] = field(default_factory=Counter)
    totals: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    unexplained: list[Unexplained] = field(default_factory=list)
    # The columns, registers and files that were seen, and the options and names in them that had an effect.
    seen: list[str] = field(default_factory=list)
    applied: set[str] = field(default_factory=set)
    # The names that are not ASCII, from files that were assumed to be Western European text.
    foreign: list[str] = field(default_factory=list)
    # By an option for a unit: the units that the headers state, with None for a column that states none.
    units: dict[str, set[object]] = field(default_factory=lambda: defaultdict(set))
    # The options for a unit that hold against the headers.
    overruling: frozenset[str] = frozenset()
    # By the start of an interval, in seconds: how often the clock shows it, where that is not once.
    passes: dict[int, int] = field(default_factory=dict)

    def unit(self, option: str, stated: Value | None, given: Value | None) -> Value | None:
        """Choose between the unit that a header states and the one that an option gives."""
        self.units[option].add(stated)
        return given if option in self.overruling else stated or given

    def fact(self, text: str) -> None:
        self.facts[text] = None

    def remark(self, text: str, count: Count = 1) -> None:
        self.repair(text, count, harmless=True)

    def repair(self, text: str, count: Count = 1, harmless: bool | np.bool_ = False) -> None:
        (self.remarks if harmless else self.repairs).update({text: int(count)} if count else {})


def sentences(counts: Iterable[Counter[str]]) -> list[str]:
    return [
        text.replace("{n}", f"{count:,}").replace("{s}", "s" if count > 1 else "")
        for own in counts
        for text, count in own.items()
    ]
