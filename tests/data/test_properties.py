"""Made-up exports, whose true totals are known, disguised at random."""

import ast
import random
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

from storagegym.data.reader import load_series
from storagegym.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::storagegym.errors.DataWarning")

NAMES = {
    "load": ["Load", "Consumption", "Verbrauch", "Verbruik"],
    "solar": ["Solar", "PV", "Production", "Erzeugung"],
    "imported": ["Import", "Offtake", "Netzbezug", "Levering"],
    "exported": ["Export", "Injection", "Einspeisung", "Teruglevering"],
    "net": ["Net", "Grid"],
    "battery": ["Battery", "Powerwall"],
}
BANDS = [("T1", "T2"), ("peak", "off-peak"), ("laag tarief", "hoog tarief"), ("L1", "L2", "L3")]
METERED = [
    *(["load"], ["solar"], ["load", "solar"], ["imported", "exported"], ["net"], ["net", "solar"]),
    *(["imported", "exported", "solar"], ["load", "solar", "net", "battery"], ["solar", "net", "battery"]),
]


@dataclass
class Export:
    """`meaning` says what each column or register holds, and `answers` what else its owner knows."""

    time: pd.DatetimeIndex
    totals: tuple[float, float]
    values: dict = field(default_factory=dict)
    meaning: dict = field(default_factory=dict)
    answers: dict = field(default_factory=dict)


def nonsense(rng):
    return "".join(rng.choice("bjkqxz") + rng.choice("aiou") for _ in range(3))


def export(rng):
    """Columns that are chosen, split, renamed, added to and reordered at random."""
    draw = np.random.default_rng(rng.randrange(2**32))
    minutes = rng.choice([30, 60])
    time = pd.date_range("2024-05-06", periods=2 * 1440 // minutes, freq=f"{minutes}min")
    load = draw.uniform(0.2, 1.5, len(time)).round(3)
    solar = (np.clip(np.sin((time.hour - 6) * np.pi / 12), 0, None) * draw.uniform(2, 3, len(time))).round(3)
    metered = rng.choice(METERED)
    battery = (draw.uniform(0.2, 0.6, len(time)) * (load - solar)).round(3) * ("battery" in metered)
    net = np.asarray(load - solar - battery).round(3)
    flows = {"load": load, "solar": solar, "net": net, "battery": battery}
    flows |= {"imported": net.clip(0), "exported": (-net).clip(0)}
    totals = {"load": (load.sum(), 0), "solar": (0, np.sum(solar))}.get(" ".join(metered))
    stand_in = (flows["imported"].sum(), flows["exported"].sum())
    made = Export(time, totals or ((load.sum(), np.sum(solar)) if "solar" in metered else stand_in))

    def add(name, values, meaning):
        name = nonsense(rng) if rng.random() < 0.25 else name
        made.values[name], made.meaning[name] = np.asarray(values), meaning

    for role in metered:
        name, left = rng.choice(NAMES[role]), np.asarray(flows[role])
        *bands, last = rng.choice(BANDS) if rng.random() < 0.4 else [""]
        for band in bands:
            share = rng.choice([0.5, draw.uniform(0, 1, len(time)), (time.hour >= 9) & (time.hour < 13)])
            add(f"{name} {band}", part := (left * share).round(3), role)
            left = (left - part).round(3)
        add(f"{name} {last}".strip(), left, role)
    for name in rng.sample(["Gas", "Cost", "Reactive energy", "Forecast"], rng.randrange(3)):
        add(name, draw.uniform(0, 2, len(time)).round(3), "ignore")
    made.values = dict(rng.sample(list(made.values.items()), len(made.values)))
    return made


def table(made, rng, unit=" (kWh)"):
    """With a column or a register for each quantity."""
    if rng.random() < 0.5:
        made.meaning = {name + unit: role for name, role in made.meaning.items()}
        frame = pd.DataFrame({"time": made.time} | {name + unit: row for name, row in made.values.items()})
    else:
        label = rng.choice(["Register", "Type", nonsense(rng)])
        frame = pd.DataFrame({"time": made.time} | made.values).melt("time", None, label, "Value" + unit)
        frame = frame.sort_values("time") if rng.random() < 0.5 else frame
    if rng.random() < 0.3:
        frame = frame.assign(**{"Meter ID": 4711, "Status": "read"})
    return frame[rng.sample(list(frame), frame.shape[1])]


def totals(series):
    return np.nansum(series.load), np.nansum(series.solar)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_disguised_columns_give_the_true_totals_or_a_refusal(seed):
    outcomes = []
    for case in range(60 * seed, 60 * seed + 60):
        rng = random.Random(case)
        made = export(rng)
        frame = table(made, rng)
        try:
            found = totals(load_series(frame))
        except InputError:
            outcomes.append("refused")
            continue
        outcomes.append("read")
        assert found == pytest.approx(made.totals), (case, made.meaning, list(frame))
    assert min(outcomes.count("read"), outcomes.count("refused")) >= 15


def awkward(made, rng, folder):
    """Save an export so that it raises more questions, and note the answers."""
    unit = rng.choice([" (kWh)", ""])
    frame, made.answers["unit"], saving = table(made, rng, unit), "kWh", {}
    numbers = list(frame.select_dtypes("float"))
    match rng.choice(["plain", "zones", "meters", "homes", "corrected", "twice", "files", "zone files"]):
        case "zones" | "zone files" as how:
            other = frame.assign(**{name: frame[name] * 3 for name in numbers}, Place="Yonder")
            frames, made.answers["select"] = [other, frame.assign(Place="Here")], {"Place": "Here"}
            frames = frames if how == "zone files" else [pd.concat(frames)]
        case "meters":
            half = frame.assign(**{name: frame[name] / 2 for name in numbers})
            frames = [pd.concat([half.assign(Box="K7"), half.assign(Box="K8")])]
            made.answers["select"] = {"Box": ["K7", "K8"]}
        case "homes":
            frames, made.answers["home"] = (
                [pd.concat([frame.assign(Flat="K7"), frame.assign(Flat="K8")])],
                "Flat",
            )
            made.totals = tuple(2 * total for total in made.totals)
        case "corrected":
            wrong = frame[frame.time == made.time[24]].assign(**dict.fromkeys(numbers, 0.0123))
            frames, made.answers["duplicates"] = [pd.concat([wrong, frame])], "last"
        case "files":
            frames = [frame, frame.assign(**{name: frame[name] * 2 for name in numbers})]
            made.answers["home_per_file"], made.totals = True, tuple(3 * total for total in made.totals)
        case "twice" if len(numbers) > 1:
            frames = [frame.rename(columns=dict.fromkeys(numbers, "Usage" + unit))]
            made.meaning = {f"Usage{unit} #{list(frame).index(n) + 1}": made.meaning[n] for n in numbers}
        case _:
            frames = [frame]
            if frame.time.is_unique:
                frames = [rng.choice([frame.drop(columns="time"), frame.assign(time=frame.time.dt.time)])]
                made.answers |= {"start": "2024-05-06", "interval_minutes": 2 * 1440 // len(made.time)}
    if rng.random() < 0.3:
        saving["date_format"], made.answers["date_order"] = "%m/%d/%Y %H:%M", "mdy"
    if rng.random() < 0.3:
        saving |= {"sep": ";", "decimal": rng.choice(".,"), "float_format": "%.4f"}
    folder.mkdir()
    for number, frame in enumerate(frames):
        frame.to_csv(folder / f"{number}.csv", index=False, **saving)
    return folder


def follow(message, made):
    """The options that the owner takes from a message: only those that it offers, for names that it shows."""
    offered = set(re.findall(r'data_options(?:=\{|\[)"(\w+)"', message))
    examples = [ast.literal_eval(text) for text in re.findall(r"data_options=(\{.*?\}+)", message)]
    assert examples or offered, message
    if "duplicates" in offered and "home_per_file" not in offered:
        return {"duplicates": "last"}  # it must be right wherever it is all that is offered
    if "select" in offered:
        column = next(next(iter(example["select"])) for example in examples if "select" in example)
        if column not in (made.answers.get("home"), *made.answers.get("select", ())):
            offered -= {"select", "home"}
    if answers := {name: made.answers[name] for name in offered & {*made.answers}}:
        return answers
    options = {}
    has_battery = "battery" in made.meaning.values()
    for name, role in made.meaning.items():
        if repr(name) in message and offered & {*NAMES, "ignore"}:
            group = ("net", "battery") if has_battery and role in ("net", "battery") else (role,)
            whole = [other for other, meaning in made.meaning.items() if meaning in group]
            options[group[0]] = whole
    return options


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_following_the_advice_leads_to_the_true_totals(tmp_path, seed):
    used = set()
    for case in range(30 * seed, 30 * seed + 30):
        rng = random.Random(case)
        made = export(rng)
        folder, options, asked = awkward(made, rng, tmp_path / str(case)), {}, []
        while True:
            try:
                series = load_series(folder, data_options=options)
                break
            except InputError as error:
                assert str(error) not in asked, (case, options, made.meaning)
                asked.append(str(error))
                options |= follow(str(error), made)
        assert totals(series) == pytest.approx(made.totals, abs=0.01), (case, asked, options, made.meaning)
        used |= {*options}
    assert used >= {"unit", "select", "ignore", "load", "solar", "date_order", "duplicates"}
