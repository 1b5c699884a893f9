"""The profiles that the `simbench` package installs, paired into homes.

SimBench is by the University of Kassel, TU Dortmund, RWTH Aachen and Fraunhofer IEE, and its database is
under the Open Database License 1.0.
"""

import importlib.util
import itertools
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from storagegym.data.channels import Channel, Notes
from storagegym.data.clocks import Clock
from storagegym.data.options import DataOptions
from storagegym.errors import InputError, require

CREDIT = (
    "SimBench (University of Kassel, TU Dortmund, RWTH Aachen, Fraunhofer IEE), Open Database License 1.0"
)
# Profiles are shares of a rated power. 3 kW is the commonest rating of SimBench's households.
LOAD_KW = 3.0
GENERATION_KW = 3.0
CLOCK = Clock("Europe/Berlin")
_GROUPS = {"households": r"H0-[ABCGL]", "pv": r"PV\d+", "wind": r"WP\d+"}


def profiles() -> Callable[[DataOptions], tuple[list[Channel], Notes]]:
    """Give the reader a function in place of files, because the options choose among the profiles."""
    return read_simbench


def read_simbench(options: DataOptions) -> tuple[list[Channel], Notes]:
    """Make a home of each pair of a load profile and a generation profile."""
    if options.model_fields_set & {"ignore", "select", "start", "interval_minutes", "solar_kw"}:
        raise InputError('SimBench is no table to read. Choose its profiles with "load" and "solar" alone.')
    # Importing the package would import pandapower, which takes seconds.
    spec = importlib.util.find_spec("simbench") or require("simbench", "simbench").__spec__
    assert spec is not None and spec.origin is not None
    folder = Path(spec.origin).parent / "networks" / "1-complete_data-mixed-all-0-sw"
    loads = _profiles(folder / "LoadProfile.csv", "_pload", "load", options.load or ("households",))
    generation = _profiles(folder / "RESProfile.csv", "", "solar", options.solar or ("pv",))
    channels, notes = [], Notes()
    notes.fact(f"source: {CREDIT}")
    for role, table, rating in (("load", loads, LOAD_KW), ("solar", generation, GENERATION_KW)):
        notes.fact(f"{role}: {', '.join(table)}, times {rating:g} kW")
        times = pd.to_datetime(table.index, format="%d.%m.%Y %H:%M")
        stamps = np.asarray(times.as_unit("s").asi8)
        power = {name: rating * np.maximum(table[[name]].to_numpy(np.float64), 0) for name in table}
        for load, source in itertools.product(loads, generation):
            home, values = f"{load}+{source}", power[load if role == "load" else source]
            channels.append(Channel("simbench", home, role, "power", stamps, values, clock=CLOCK))
    return channels, notes


def _profiles(path: Path, suffix: str, option: str, wanted: tuple[str, ...]) -> pd.DataFrame:
    columns = pd.read_csv(path, sep=";", nrows=0).columns[1:]
    known = [name.removesuffix(suffix) for name in columns if name.endswith(suffix)]
    chosen = []
    for name in wanted:
        matches = [profile for profile in known if re.fullmatch(_GROUPS.get(name, re.escape(name)), profile)]
        if not matches:
            raise InputError(
                f"SimBench has no profile {name!r}, which the option {option!r} names. "
                f"Use {', '.join(_GROUPS)}, or some of: {', '.join(known)}."
            )
        chosen += matches
    used = ["time", *(name + suffix for name in chosen)]
    frame = pd.read_csv(path, sep=";", usecols=used, index_col="time")
    return frame.rename(columns=lambda name: name.removesuffix(suffix))
