"""What the picture of a run says."""

import gymnasium as gym
import pytest

import storagegym
from storagegym.core.drawing import amount
from storagegym.tasks.registry import env_ids


@pytest.mark.parametrize(
    ("cost", "unit", "text"),
    [
        (1.3392, "$", "$1.34"),
        (-0.04432, "$", "−$0.0443"),
        (-1e-9, "$", "$0.0000"),
        (31546.2, "cents", "31,546 cents"),
    ],
)
def test_costs_are_rounded(cost, unit, text):
    assert amount(cost, unit) == text


@pytest.mark.parametrize(
    ("task", "days", "heading", "hours"),
    [
        ("home/paper", None, "random on home/paper", (0, 24)),
        ("aggregator/paper", None, "random on aggregator/paper, day 1 of 7", (0, 24)),
        ("neighborhood/paper", (2, 3), "random on neighborhood/paper, days 2 to 3 of 7", (24, 72)),
    ],
)
def test_the_title_names_the_policy_the_task_and_the_days_shown(task, days, heading, hours):
    run, idle = (storagegym.rollout(policy, task) for policy in ("random", "idle"))
    figure = run.plot(days=days)
    cost, idle_cost = (amount(-one["reward"].sum(), run.system.cost_unit) for one in (run, idle))
    assert figure.get_suptitle() == f"{heading}\nCost of the whole episode: {cost} (idle: {idle_cost})"
    assert figure.axes[-1].get_xlim() == pytest.approx(hours)
    label = figure.axes[-1].xaxis.get_major_formatter()
    times = [label(hour) for hour in (hours[0], hours[0] + 6, hours[1])]
    assert times == [f"00:00\nday {hours[0] // 24 + 1}", "06:00", "24:00"]


@pytest.mark.parametrize("name", list(env_ids()))
def test_a_picture_shows_idle_and_the_capacity_and_cuts_off_no_label(name):
    figure = storagegym.rollout("random", name).plot()
    assert any("idle" in line.get_label() for chart in figure.axes for line in chart.lines)
    assert "capacit" in figure.axes[-1].get_legend().get_texts()[-1].get_text()
    figure.draw_without_rendering()
    assert all(figure.bbox_inches.contains(*corner) for corner in figure.get_tightbbox().corners())


def test_each_store_has_its_own_capacity():
    run = storagegym.rollout("idle", "dispatch")
    limits = [line.get_ydata() for line in run.plot().axes[-1].lines if line.get_linestyle() == ":"]
    assert [heights[0] for heights in limits if len(heights)] == list(run.system.physics.capacity)


@pytest.mark.parametrize("name", list(env_ids()))
def test_a_frame_has_the_even_sides_that_a_video_needs(name):
    env = gym.make(env_ids()[name], render_mode="rgb_array")
    env.reset(seed=0)
    assert [side % 2 for side in env.render().shape[:2]] == [0, 0]
