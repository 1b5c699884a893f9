"""A table's episodes one after another, which shows where its savings come from."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from storagegym._util.words import printable
from storagegym.core.batch import Batch
from storagegym.core.drawing import label_axis
from storagegym.core.run import replay_idle
from storagegym.core.system import System
from storagegym.leaderboard.standings import Ranking

MOST_SLOTS = 250_000  # that are drawn
MOST_LABELS = 8


def draw_episodes(board: Ranking, system: System[Any]) -> Figure:
    conditions, slots = board.conditions, system.params.episode_slots
    batch = Batch(system, max(min(conditions.episodes, MOST_SLOTS // slots), 1))
    batch.reset(conditions.seed)
    runs = [replay_idle(system, clock) for clock in batch.clocks]
    panels = [system.panels(run)[0] for run in runs]
    figure = Figure(figsize=(11, 6), dpi=100, layout="constrained")
    inputs, savings = figure.subplots(2, sharex=True)
    for label in panels[0].lines:
        values = np.concatenate([panel.lines[label][:slots] for panel in panels])
        inputs.plot(np.arange(len(values)) / slots, values, linewidth=0.4, label=label)
    label_axis(inputs, panels[0])
    idle = np.array([run["reward"].sum() for run in runs])
    for entry in board.entries:
        if entry.name not in ("idle", "random") and (entry.name in board.users or not entry.trainings):
            saved = np.append(0, entry.returns[: batch.rows] - idle).cumsum()
            style = {"hindsight": "k.--", "ceiling": "k-"}.get(entry.information, ".-")
            savings.plot(saved, style, label=f" {printable(entry.name)}")  # matplotlib hides "_name"
    savings.set_ylabel(f"gain over idle so far, {system.cost_unit}", parse_math=False)
    marked = range(0, batch.rows, -(-batch.rows // MOST_LABELS))
    savings.set_xticks(marked, [runs[i].episode.get("start", str(i)) for i in marked])
    savings.set(xlim=(0, batch.rows), xlabel="episodes, one after another")
    for chart in (inputs, savings):
        chart.grid(alpha=0.25)
        for text in chart.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False).get_texts():
            text.set_parse_math(False)
    part = (
        f"\nThe first {batch.rows} of {conditions.episodes} episodes"
        if batch.rows < conditions.episodes
        else ""
    )
    summary = "" if conditions.choices else f"\n{conditions.task.summary}"
    figure.suptitle(printable(conditions.title) + summary + part, parse_math=False, fontsize="medium")
    return figure
