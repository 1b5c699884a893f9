"""Functions and classes of earlier releases that the package no longer uses. `moved.py` leads here."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from storagegym.agents.learners import algorithm
from storagegym.agents.saved import Agent, load_agent, shipped_agents
from storagegym.arrays import Bools, Floats, Image, Ints
from storagegym.baselines.hindsight import bound_of
from storagegym.compiled import inline_sum
from storagegym.data.channels import Channel
from storagegym.data.clocks import DAY, Clock
from storagegym.data.numbers import rough
from storagegym.data.table_reader import TableReader
from storagegym.data.tables import RawTable
from storagegym.envs.run import Run
from storagegym.leaderboard import planning
from storagegym.leaderboard.board import compare
from storagegym.registry import make_system
from storagegym.systems.home.inputs import build_inputs


class Request(planning.Request):
    new_contests = planning.Request.new_comparisons
    stored_contests = planning.Request.stored_comparisons


class Layout(TableReader):
    def channels(self, data_clock: Clock | None = None) -> list[Channel]:
        return super().channels(data_clock)


def show_ranking(task: Any, system: Any, policies: Any, *, processes: int = 1, **how: Any) -> None:
    compare(list(policies), system, jobs=processes, **how).show()


def learner_of(algo: str) -> Any:
    return algorithm(algo).learner


def shipped_agent(name: str) -> Agent:
    return load_agent(shipped_agents(make_system(name))["ppo"])


def may_change(midnights: Ints, clock: Clock | None) -> Bools:
    """On which days the clock may change. An unknown one does so on the Sundays that most places use."""
    if clock is not None:
        return np.asarray(clock.wall(midnights + DAY) - clock.wall(midnights - DAY) != 2 * DAY)
    dates = pd.DatetimeIndex(midnights.astype("datetime64[s]"))
    first_of_month = (dates.day <= 7) & dates.month.isin([4, 10, 11])
    second_of_march = (dates.day > 7) & (dates.day <= 14) & (dates.month == 3)
    last_of_month = (dates.day > dates.days_in_month - 7) & dates.month.isin([3, 9, 10])
    return np.asarray((dates.day_of_week == 6) & (first_of_month | second_of_march | last_of_month))


def is_numeric(table: RawTable, column: int) -> bool:
    """Whether most of the first cells that hold anything are numbers."""
    values = rough(table, column)
    values = values[~np.isnan(values)][:1000]
    return not len(values) or bool(np.isfinite(values).mean() > 0.5)


def draw(run: Run, title: str | None = None) -> Figure:
    params = run.system.params
    return run.plot(title=title, days=(1, -(-params.episode_slots // params.slots_per_day)))


def pixels(run: Run) -> Image:
    canvas: Any = FigureCanvasAgg(draw(run))
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def build_source(params: Any, series: Any) -> tuple[Any, ...]:
    """Home's inputs, their episodes, and the highest buying and lowest selling price to reckon with."""
    return build_inputs(params, series)[:3]


@inline_sum
def weighted_squares(weights: Floats, values: Floats) -> float:
    result = 0.0
    for i in range(len(values)):
        result += weights[i] * values[i] * values[i]
    return result


def hindsight_return(system: Any, seed: int, options: Any) -> float:
    return bound_of(system, seed, options).claimed
