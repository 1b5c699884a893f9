"""The paper's claims, judged on each day."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from storagegym.experiments.claims import Claim
from storagegym.systems.neighborhood.experiments.runs import (
    EFFICIENCIES,
    SHOWN,
    Day,
    Sweep,
    groups,
    mean_saving,
    owners,
)

SLIGHT = 0.05  # what the paper calls slight or negligible, as a share of the uncontrolled value
LOSSES = "at β = γ = 1, 0.95, 0.9"
UNKNOWN = "An input that we cannot know: "

# A claim on one day, whose `measured` has a place for each of the numbers.
Finding = tuple[Claim, Sequence[Any]]


def judge(days: Sequence[Day]) -> list[Claim]:
    claims = []
    for findings in zip(*map(_findings, days), strict=True):
        claim, held = findings[0][0], sum(bool(one.holds) for one, _ in findings)
        measured = claim.measured.format(*np.mean([numbers for _, numbers in findings], axis=0))
        part = f"{held} of {len(days)} days" if held else ""
        claims.append(claim._replace(measured=measured, holds=held == len(days), part=part))
    return claims


def _places(count: int, digits: int = 4) -> str:
    return ", ".join([f"{{:.{digits}f}}"] * count)


def _findings(day: Day) -> Iterator[Finding]:
    yield from _relaxation(day)
    yield from _plans(day)
    yield from _profits(day)
    yield from _shares(day.open, "open loop", ("Fig. 6", "Fig. 7", "Fig. 8"))
    for efficiency, published in ((1.0, 14), (0.9, 8)):
        saving = _best_saving(day.open, efficiency)
        text = f"At β = γ = {efficiency:g} the mean bill falls by up to {published}% (give or take a quarter)"
        cause = f"{UNKNOWN}the day's mean demand, which sets the bill that the saving is divided by."
        holds = abs(saving / published - 1) <= 0.25
        numbers = saving, day.open[1.0][0].reference
        yield (
            Claim("Fig. 7", text, "{:.1f}%, at a mean demand of {:.2f} kW", holds, f"{published}%", cause),
            numbers,
        )
    yield from _trajectories(day.closed)
    yield from _shares(day.closed, "closed loop", ("Fig. 10", "Fig. 11", "Fig. 12"))
    lossless = day.closed[1.0]
    savings = [mean_saving(lossless, percent, group) for percent in SHOWN for group in groups(lossless)]
    text = "Every group of homes saves, at every share of batteries"
    claim = Claim("Table 2", text, "from {:.2f}% to {:.2f}%", min(savings) > 0, "from 0.07% to 15.93%")
    yield claim._replace(cause=f"{UNKNOWN}the homes."), (min(savings), max(savings))


def _relaxation(day: Day) -> Iterator[Finding]:
    for efficiency, outcomes in day.relaxed.items():
        mqd = [outcome.mqd for outcome in outcomes.values()]
        text = f"At β = γ = {efficiency:g} dual ascent nears the central optimum as δ falls to 0.01"
        holds = (np.diff(mqd) < 1e-5).all() and mqd[3] - mqd[4] < 0.001 * mqd[0]
        paper = "MQD 0.0198, 0.0110, 0.0100, 0.0100; PTP 0.5531, then 0.5016" if efficiency == 1 else ""
        measured = f"MQD {_places(4)}; PTP {_places(4)} (δ = 1, 0.1, 0.01; central)"
        ptp = [outcome.ptp for outcome in outcomes.values()]
        yield Claim("Table 1", text, measured, bool(holds), paper), mqd[1:] + ptp[1:]
    together, apart = day.ending_empty
    gap = float(np.abs(together.demand - apart.demand).max())
    text = "Lossless batteries that end empty plan the same with prices as in cooperation"
    yield Claim("Corollary 2", text, "mean demands differ by {:.0e} kW", gap < 1e-3), [gap]


def _plans(day: Day) -> Iterator[Finding]:
    priced, idle = day.open, day.open[1.0][0].mqd
    gap = max(abs(one.mqd - day.cooperative[1.0][share].mqd) for share, one in priced[1.0].items()) / idle
    text = "Without losses, prices do only slightly worse than cooperation"
    cause = f"{UNKNOWN}the day's last hours, in which priced batteries must empty."
    yield Claim("Fig. 4", text, "MQD differs by {:.1%} of the uncontrolled", gap < SLIGHT, cause=cause), [gap]

    together, apart = ([sweep[e][100].mqd for e in EFFICIENCIES] for sweep in (day.cooperative, priced))
    measured = f"MQD {_places(3)} {LOSSES}"
    text = "With enough batteries, losses do not harm cooperation"
    yield Claim("Fig. 4", text, measured, max(together) - together[0] < SLIGHT * idle), together
    text = "Losses harm the price-based plan, which still halves the MQD"
    cause = f"{UNKNOWN}the day's shape. Where empty batteries leave peaks, a loss helps to fill the valley."
    yield Claim("Fig. 4", text, measured, apart[0] < apart[1] < apart[2] < idle / 2, cause=cause), apart

    left = max(abs(outcome.energy[-1]) for outcomes in priced.values() for outcome in outcomes.values())
    yield Claim("Section 4.3", "Price-based plans end empty", "at most {:.3f} kWh left", left < 1e-6), [left]
    mirror = np.corrcoef(priced[0.9][50].price, priced[0.9][50].demand)[0, 1]
    yield (
        Claim("Fig. 5", "The signal mirrors the mean demand", "correlation {:.4f}", mirror < -0.99),
        [mirror],
    )


def _profits(day: Day) -> Iterator[Finding]:
    margin, lossless, profit = (np.array(values) for values in zip(*day.trades.values(), strict=True))
    pays, pairs = profit > 1e-14, profit.shape[1]
    wrong = ((pays != (margin > 0)) & (np.abs(margin) > 1e-6)).sum()  # apart from ties
    text = "An isolated battery profits between two slots exactly where the condition holds"
    measured = f"of {pairs:,} pairs of slots, {_places(3, 0)} pay {LOSSES}; {{:.0f}} disagree with it"
    yield Claim("(41), (42)", text, measured, wrong == 0), [*pays.sum(axis=1), wrong]
    gained, excess = (pays[1:] & ~pays[0]).sum(), (margin - lossless)[1:].max()
    text = "Losses never widen that margin, so no pair of slots pays only with losses"
    measured = "with losses the margin changes by at most {:+.3f}; {:.0f} such pairs"
    cause = "The paper assumes a price that rises with the demand, which needs a signal below ρ."
    yield Claim("(43)", text, measured, bool(excess <= 0 and gained == 0), cause=cause), [excess, gained]


def _best_saving(sweep: Sweep, efficiency: float) -> float:
    return max(mean_saving(sweep[efficiency], percent) for percent in sweep[efficiency])


def _shares(sweep: Sweep, loop: str, figures: tuple[str, str, str]) -> Iterator[Finding]:
    """Judge what the paper says of more and more batteries, in open and in closed loop alike."""
    flatness, bills, each = figures
    lossless = sweep[1.0]
    many = max(percent for percent in lossless if percent <= 60)
    idle, some, most = mqd = [lossless[percent].mqd for percent in (0, many, 100)]
    text = f"In {loop}, batteries in more than about 60% of the homes add only slightly"
    cause = f"{UNKNOWN}how much energy the days' peaks hold."
    yield (
        Claim(
            flatness, text, f"MQD {_places(3)} at 0, {many}, 100%", some - most < SLIGHT * idle, cause=cause
        ),
        mqd,
    )
    few = [sweep[e][20].mqd for e in EFFICIENCIES]
    text = f"In {loop}, losses matter only slightly with few batteries"
    yield (
        Claim(flatness, text, f"MQD at 20%: {_places(3)} {LOSSES}", np.ptp(few) < SLIGHT * idle, cause=cause),
        few,
    )

    best = [_best_saving(sweep, e) for e in EFFICIENCIES]
    text = f"In {loop}, batteries lower the mean bill, and less so with losses"
    yield Claim(bills, text, f"by up to {_places(3, 1)}% {LOSSES}", best[0] > best[1] > best[2] > 0), best

    savings = np.array([lossless[0].bills - lossless[percent].bills for percent in SHOWN])
    first, homes = savings[:, 0], savings.shape[1]
    cause = f"{UNKNOWN}how each home's demand differs from the mean."
    text = f"In {loop}, the first owner's saving shrinks as others get batteries"
    paper = "23.69, 11.69, 4.74, 3.49" if loop == "closed loop" else ""
    yield (
        Claim(each, text, f"{_places(4, 2)} at 1, 20, 50, 100%", all(np.diff(first) < 0), paper, cause),
        list(first),
    )
    others = savings[SHOWN.index(50), owners(homes, 50) :]
    text, measured = (
        f"In {loop}, most homes without a battery save too",
        f"{{:.0f}} of {len(others)}, when half have one",
    )
    yield Claim(each, text, measured, 2 * (others > 0).sum() > len(others), cause=cause), [(others > 0).sum()]
    losers = (savings < 0).any(axis=0).sum()
    measured = f"{{:.1f}} of {homes}, at some share"
    yield Claim(each, f"In {loop}, some homes pay more", measured, losers > 0, cause=cause), [losers]


def _trajectories(sweep: Sweep) -> Iterator[Finding]:
    half = [outcomes[50] for outcomes in sweep.values()]
    peaks = [outcome.demand.max() for outcome in (sweep[1.0][0], *half)]
    text, measured = (
        "The closed loop lowers the peak of the mean demand",
        f"from {{:.2f}} kW to {_places(3, 2)} {LOSSES}",
    )
    cause = f"{UNKNOWN}whether the peak comes before the batteries have charged."
    yield Claim("Fig. 9", text, measured, max(peaks[1:]) < (1 - SLIGHT) * peaks[0], cause=cause), peaks
    used = [np.abs(np.diff(outcome.energy)).sum() / 2 for outcome in half]
    text, measured = "With losses the batteries are used less", f"{_places(3, 1)} kWh through each, {LOSSES}"
    yield Claim("Fig. 9", text, measured, used[0] > used[1] > used[2]), used
