"""Figs. 3-7 and Propositions 1-3 of Sun, Dong and Liang.

Every point of Figs. 3-6 is a long-run cost under the paper's own rules, on the same inputs.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from storagegym._util.arrays import Floats
from storagegym._util.progress import track
from storagegym.baselines.hindsight import bound_of
from storagegym.baselines.play import play
from storagegym.core.batch import Batch
from storagegym.errors import InputError
from storagegym.experiments.charts import look, plot_lines, plot_means
from storagegym.experiments.claims import Claim, Report, applicable
from storagegym.systems.aggregator.baselines import CONTROLLERS, long_run_costs, subgradient
from storagegym.systems.aggregator.baselines.bound import (
    dual_bounds,
    extremes,
    gap_bound,
    lower_bounds,
    needed_capacity,
)
from storagegym.systems.aggregator.baselines.central import solve_central
from storagegym.systems.aggregator.baselines.controllers import Lyapunov, largest_weight
from storagegym.systems.aggregator.baselines.distributed import solve_admm
from storagegym.systems.aggregator.baselines.problem import BOUGHT, SOLD, objective
from storagegym.systems.aggregator.system import Aggregator

PUBLISHED, BOUND, DUAL = "Algorithm 1", "Theorem 1.2's lower bound", "lower bound from P2's dual (ours)"
LINES = (PUBLISHED, "greedy", "naive", BOUND, DUAL)
# How we read the paper's words, as shares of a cost.
SAME = 0.01  # "the same", "stable", "no further"
CLOSE = 0.05  # "close", "comparable", "about"
LARGE_LOADS = {"base_load_kwh": (20, 40), "flexible_load_kwh": (20, 40)}
SUBGRADIENT_STEPS = (0.01, 0.03, 0.1, 0.3, 1.0)
ROUNDING = 1e-6  # of a capacity, as observations are float32
# The paper's bounds exclude losses and a weather, and its figures fix the loads.
SETTINGS = (
    *("num_units", "capacity_kwh", "min_energy_kwh", "max_charge_kw", "max_discharge_kw", "wear_cost"),
    *("max_renewable_kwh", "max_generation_kwh", "ramp", "generation_cost", "generation_cost_quadratic"),
    *("max_unserved_share", "buy_price", "sell_price"),
)

Costs = dict[str, Floats]  # [points of a sweep, runs]


class Effort(NamedTuple):
    burn_in: int  # at V ≤ 1; the queue needs longer in proportion to V
    strict_burn_in: int  # at α = 0, where the queue only creeps toward its limit
    slots: int
    runs: int
    hindsight_slots: int
    weights: tuple[float, ...]
    shares: tuple[float, ...]
    ramps: tuple[float, ...]


FULL = Effort(
    2000,
    20_000,
    2000,
    32,
    1008,
    (0.01, 0.03, 0.1, 0.3, 1, 2, 5),
    (0, 0.2, 0.4, 0.6, 0.8, 1),
    (0.02, 0.1, 0.2, 0.3, 0.5, 0.7, 1),
)
QUICK = Effort(500, 500, 100, 4, 36, (0.01, 0.1, 1), (0, 0.5, 1), (0.1, 0.3, 1))


def reproduce(quick: bool = False, data: Any = None, settings: Mapping[str, Any] | None = None) -> Report:
    if data is not None:
        raise InputError("The aggregator's experiments draw all their inputs. Leave out data.")
    effort = QUICK if quick else FULL
    report = Report(
        protocol=f"Costs are cents a slot, as means of {effort.runs} runs of {effort.slots:,} slots after a "
        'burn-in. The queue starts empty, and there is no budget or settlement. "The same" means within '
        f'{SAME:.0%} of the cost, and "close" within {CLOSE:.0%}. In Fig. 4 costs pass through 0, so there '
        f'"close" is {CLOSE:.0%} of their range.',
        settings=applicable(settings, SETTINGS),
    )
    largest_weight(_system(report).physics)  # refuses wrong settings before the long work
    for experiment in (_weight, _unserved_share, _small_loads, _large_loads, _convergence, _propositions):
        experiment(report, effort)
    return report


def _system(report: Report, weight: float | None = None, **params: Any) -> Aggregator:
    """Make the system of section V-A with the user's settings, and the capacity (15) of this V_max.

    Without a weight, the capacity is the user's, or else that of V = 1.
    """
    usual = Aggregator(split="test", **report.settings)
    if weight is not None or "capacity_kwh" not in report.settings:
        params = {"capacity_kwh": needed_capacity(usual.physics, weight or 1.0)} | params
    if "ramp" in params:  # the length of the user's list may set the number of generators
        params["ramp"] = np.full(usual.params.generators, params["ramp"])
    return usual.variant(**params)


def _lengths(system: Aggregator, effort: Effort) -> dict[str, Any]:
    burn_in = effort.burn_in * max(largest_weight(system.physics), 1)
    if not system.params.max_unserved_share:
        burn_in = max(burn_in, effort.strict_burn_in)
    return {"burn_in": round(burn_in), "slots": effort.slots, "runs": effort.runs}


def _costs(name: str, report: Report, effort: Effort, **params: Any) -> Floats:
    system = _system(report, **params)
    lengths = _lengths(system, effort)
    if name == BOUND:
        return lower_bounds(system, warm_queue=False, **lengths)
    if name == DUAL:
        return dual_bounds(system, **lengths)
    options = {} if name == "greedy" else {"warm_queue": False}
    return long_run_costs(
        CONTROLLERS["lyapunov" if name == PUBLISHED else name], system, **lengths, **options
    )


def _sweep(
    report: Report, effort: Effort, names: list[str], varied: str, values: tuple[float, ...], **params: Any
) -> Costs:
    return {
        name: np.array([_costs(name, report, effort, **{varied: value}, **params) for value in values])
        for name in track(names, f"sweeping {varied}")
    }


def _draw(
    report: Report, number: int, title: str, xlabel: str, x: tuple[float, ...], costs: Costs, note: str = ""
) -> Axes:
    runs = costs[PUBLISHED].shape[1]
    caption = f"Means of {runs} runs, with 95% intervals. The inputs are the paper's, and the range is ours."
    (chart,) = report.charts(f"fig{number}", f"Fig. {number}: {title}", caption=caption + note)
    plot_means(chart, x, costs, xlabel, "long-run cost (cents a slot)", LINES)
    return chart


def _means(costs: Costs) -> list[Floats]:
    return [line.mean(axis=1) for line in costs.values()]


def _spread(costs: Floats) -> float:
    return float(np.ptp(costs) / np.abs(costs).min())


def _weight(report: Report, effort: Effort) -> None:
    costs = _sweep(report, effort, [PUBLISHED, "greedy", BOUND, DUAL], "weight", effort.weights)
    note = " Theorem 1.2's bound falls below the chart at small V."
    chart = _draw(
        report, 3, "cost against the weight", "weight V, with the capacity (15)", effort.weights, costs, note
    )
    chart.set(xscale="log", ylim=(min(0, 1.05 * costs[DUAL].min()), 1.05 * costs[PUBLISHED].max()))
    ours, greedy, bound, dual = _means(costs)
    allowed, usual = (
        np.array([gap_bound(_system(report, v)) for v in effort.weights]),
        effort.weights.index(1),
    )
    large = np.array(effort.weights) >= 0.1
    ratio, last = (greedy / ours)[large], f"at V = {effort.weights[-1]:g}"
    report.claims += [
        Claim(
            "Fig. 3",
            "greedy costs about 1.7 times as much as Algorithm 1 for V ≥ 0.1",
            f"{ratio.min():.2f} to {ratio.max():.2f} times",
            bool(np.allclose(ratio, 1.7, rtol=CLOSE)),
            paper="about 1.7",
        ),
        Claim(
            "Fig. 3",
            "Algorithm 1's cost falls quickly with V and then levels off, so small storage is enough",
            f"{ours[0]:.1f} at V = {effort.weights[0]:g}, {ours[large][0]:.1f} at 0.1, {ours[-1]:.1f} {last}",
            bool(ours[0] > ours[-1] + CLOSE * abs(ours[-1]) and _spread(ours[large]) < CLOSE),
        ),
        Claim(
            "Fig. 3", "greedy hardly depends on V", f"varies by {_spread(greedy):.2%}", _spread(greedy) < SAME
        ),
        Claim(
            "Fig. 3",
            "Algorithm 1 approaches Theorem 1.2's bound as V grows, and ends nearer to it than to greedy",
            f"{ours[-1]:.1f} {last}, between {bound[-1]:.1f} and {greedy[-1]:.1f}",
            bool((np.diff(ours - bound) < 0).all() and ours[-1] - bound[-1] < greedy[-1] - ours[-1]),
        ),
        # The least cost lies between the dual and Algorithm 1, so each test is enough for its theorem.
        Claim(
            "Theorem 1.1",
            "Algorithm 1 exceeds the least cost by no more than the bound, at each V",
            f"at V = 1 by at most {(ours - dual)[usual]:.1f}, where the bound is {allowed[usual]:.0f}",
            bool((ours - dual <= allowed).all()),
        ),
        Claim(
            "Theorem 1.2",
            "The least cost is above the bound, at each V",
            f"at V = 1 it is at least {dual[usual]:.1f}, where the bound is {bound[usual]:.1f}",
            bool((bound <= dual).all()),
        ),
    ]


def _above_hindsight(report: Report, effort: Effort, share: float) -> float:
    """Measure Algorithm 1's cost above hindsight, which is slow but knows the ramp, in cents a slot."""
    system = _system(report, max_unserved_share=share, episode_slots=effort.hindsight_slots)
    batch = Batch(system, max(effort.runs // 8, 1))
    returns = play(Lyapunov(system), batch, batch.reset(0)).returns
    best = [bound_of(system, seed, {}).claimed for seed in range(batch.rows)]
    return float((best - returns).mean() / effort.hindsight_slots)


def _unserved_share(report: Report, effort: Effort) -> None:
    costs = _sweep(report, effort, [PUBLISHED, "greedy", BOUND, DUAL], "max_unserved_share", effort.shares)
    _draw(
        report,
        4,
        "cost against the service limit",
        "share α of flexible load that may go unserved",
        effort.shares,
        costs,
    )
    ours, greedy, _, dual = _means(costs)
    slopes, saving, gaps = (
        np.diff(ours) / np.diff(effort.shares),
        ((greedy - ours) / np.abs(greedy))[1:-1],
        ours - dual,
    )
    close, above = CLOSE * np.ptp(ours), f"{', '.join(f'{gap:.1f}' for gap in gaps)} above P2's dual"
    for i in np.flatnonzero(gaps >= close):  # P2 has no ramp, so a wide gap may be the bound's fault
        gaps[i] = _above_hindsight(report, effort, effort.shares[i])
        above += f"; at α = {effort.shares[i]:g}, {gaps[i]:.1f} above hindsight"
    report.claims += [
        Claim(
            "Fig. 4",
            "Algorithm 1's cost falls with α, ever more slowly",
            f"{', '.join(f'{cost:.1f}' for cost in ours)} for α from 0 to 1",
            bool((slopes < 0).all() and (np.diff(slopes) > 0).all()),
        ),
        Claim(
            "Fig. 4",
            "greedy is comparable with Algorithm 1 at α = 1",
            f"{greedy[-1]:.2f} against {ours[-1]:.2f}",
            bool(abs(greedy[-1] - ours[-1]) < close),
        ),
        Claim(
            "Fig. 4",
            "Algorithm 1 is clearly cheaper than greedy for 0 < α < 1",
            f"by {saving.min():.0%} to {saving.max():.0%}",
            bool(saving.min() > CLOSE),
        ),
        Claim(
            "Fig. 4",
            "Algorithm 1 is close to the least cost for every α",
            above,
            bool(gaps.max() < close),
        ),
    ]


def _ramp_sweep(report: Report, effort: Effort, number: int, loads: str, **params: Any) -> list[Floats]:
    costs = _sweep(report, effort, [PUBLISHED, "naive", "greedy"], "ramp", effort.ramps, **params)
    bounds = {
        name: np.tile(_costs(name, report, effort, **params), (len(effort.ramps), 1))
        for name in (BOUND, DUAL)
    }
    title = f"cost against the ramp, with loads of {loads} kWh"
    chart = _draw(report, number, title, "ramp r, as a share of g_max a slot", effort.ramps, costs | bounds)
    chart.margins(y=0.3)  # room for the legend
    return _means(costs)


def _small_loads(report: Report, effort: Effort) -> None:
    ours, naive, greedy = _ramp_sweep(report, effort, 5, "5 to 25")
    costs = {PUBLISHED: ours, "naive": naive, "greedy": greedy}
    loose = np.array(effort.ramps) >= 0.3
    rise = max(float((np.diff(line) / np.abs(line[1:])).max()) for line in costs.values())
    fall = {name: _spread(line[loose]) for name, line in costs.items()}
    apart = np.abs(naive / ours - 1)[loose].max()
    report.claims += [
        Claim("Fig. 5", "no cost rises with r", f"the largest step up is {max(rise, 0):.2%}", rise < SAME),
        Claim(
            "Fig. 5",
            "no cost falls any further from r = 0.3 on",
            ", ".join(f"{name} by {share:.1%}" for name, share in fall.items()),
            max(fall.values()) < SAME,
        ),
        Claim(
            "Fig. 5",
            "Algorithm 1 is never beaten by naive or greedy",
            f"least ratio to it: naive {(naive / ours).min():.3f}, greedy {(greedy / ours).min():.2f}",
            bool((np.minimum(naive, greedy) > ours - SAME * np.abs(ours)).all()),
        ),
        Claim(
            "Fig. 5", "naive equals Algorithm 1 from r = 0.3 on", f"within {apart:.2%}", bool(apart < SAME)
        ),
    ]


def _large_loads(report: Report, effort: Effort) -> None:
    ours, naive, greedy = _ramp_sweep(report, effort, 6, "20 to 40", **LARGE_LOADS)
    from_third, tenth = effort.ramps.index(0.3), effort.ramps.index(0.1)
    falls = [_spread(line[from_third:]) for line in (ours, naive)]
    lead = (naive - ours)[:-1]
    report.claims += [
        Claim(
            "Fig. 6",
            "with large loads, Algorithm 1 and naive go on falling beyond r = 0.3",
            f"by {falls[0]:.1%} and {falls[1]:.1%}",
            bool(min(falls) > SAME and ours[-1] < ours[from_third] and naive[-1] < naive[from_third]),
        ),
        Claim(
            "Fig. 6",
            "Algorithm 1 beats naive wherever there is a ramp limit",
            f"by {lead.min():.2f} to {lead.max():.2f} cents",
            bool(lead.min() > 0),
        ),
        Claim(
            "Fig. 6",
            "at small r, naive is close to greedy",
            f"{naive[tenth]:.1f} and {greedy[tenth]:.1f} at r = 0.1, where Algorithm 1 has {ours[tenth]:.1f}",
            bool(abs(naive[tenth] / greedy[tenth] - 1) < CLOSE),
        ),
    ]


def _convergence(report: Report, effort: Effort) -> None:
    rounds, count, exact = 400, 100, 1e-10
    problem, k = Lyapunov(_system(report)).sample_problems(count), np.arange(1, rounds + 1)
    least = objective(problem, solve_central(problem))

    def gaps(decisions: Floats) -> Floats:
        above: Floats = np.maximum(objective(problem, decisions) - least, exact)
        return above

    admm = gaps(np.stack([solve_admm(problem, 5.0, 0.0, stop)[0] for stop in k.tolist()]))
    # The paper gives no step size, so the rival gets the one that serves it best.
    rivals = (gaps(subgradient(problem, rounds, step)) for step in SUBGRADIENT_STEPS)
    step, rival = min(zip(SUBGRADIENT_STEPS, rivals, strict=True), key=lambda one: np.median(one[1][-1]))
    caption = (
        f"ρ = 5, as in the paper. The subgradient method's step is ours: {step:g}, the best of "
        f"{len(SUBGRADIENT_STEPS)}. Bands hold the middle half of the slots. Gaps are cut at {exact:g}."
    )
    one, many = report.charts("fig7", "Fig. 7: distance from the optimum of P3", 1, 2, caption)
    methods, ylabel = {"ADMM": admm, "subgradient": rival}, "objective above its least (cents)"
    medians = {name: np.median(gap, axis=1) for name, gap in methods.items()}
    plot_lines(one, k, {name: gap[:, 0] for name, gap in methods.items()}, "round", ylabel)
    plot_lines(many, k, medians, "round", ylabel)
    for place, gap in enumerate(methods.values()):
        low, high = np.percentile(gap, [25, 75], axis=1)
        many.fill_between(k, low, high, color=look(place)["color"], alpha=0.2, linewidth=0)
    one.set(yscale="log", title="one slot")
    many.set(yscale="log", title=f"median of {count} slots")
    many.sharey(one)

    # A linear rate gains each factor of 1,000 in the same number of rounds. A power law takes ever longer.
    first, second, third = (int((medians["ADMM"] > gap).sum()) + 1 for gap in (1e-2, 1e-5, 1e-8))
    power = np.polyfit(np.log(k[rounds // 4 :]), np.log(medians["subgradient"][rounds // 4 :]), 1)[0]
    ahead, behind = int((admm[-1] < rival[-1]).sum()), int((admm[-1] > rival[-1]).sum())
    report.claims += [
        Claim(
            "Fig. 7",
            "ADMM converges at a linear rate",
            f"the median gap passes 1e-2, 1e-5 and 1e-8 in rounds {first}, {second} and {third}",
            third <= rounds and third - second <= 1.5 * (second - first),
        ),
        Claim(
            "Fig. 7",
            "the subgradient method converges at a sublinear rate",
            f"the median gap goes as round^{power:.1f}, and ends at {medians['subgradient'][-1]:.1e}",
            bool(-2.5 < power < 0),
        ),
        Claim(
            "Fig. 7",
            "ADMM is the faster in general",
            f"after {rounds} rounds it is ahead in {ahead} of {count} slots and behind in {behind}",
            behind <= CLOSE * count,
        ),
    ]


def _propositions(report: Report, effort: Effort) -> None:
    usual = _system(report)
    p, most, lengths = usual.physics, largest_weight(usual.physics), _lengths(usual, effort)
    margin, excess, queues = ROUNDING * p.capacity.max(), [], []

    def room(weight: float, ceiling: Floats, **params: Any) -> float:
        """Find how near to its limits any unit comes, from an empty and from a full start."""
        least = np.inf
        for start in (p.min_energy, ceiling):
            system = usual.variant(initial_energy_kwh=start, **params)
            found = extremes(system, weight, **lengths)
            excess.append(found.unserved_share - system.params.max_unserved_share)
            queues.append(found.queue / (weight * p.max_buy_price * usual.params.flexible_load_kwh[1] + 1))
            least = min(least, (found.lowest - p.min_energy).min(), (ceiling - found.highest).min())
        return float(least)

    given = min(room(share * most, p.capacity) for share in (0.1, 1))
    unserved = max(excess)
    # These stores are so large that only the algorithm can keep them below (15).
    ceilings = {weight: needed_capacity(p, weight) for weight in (0.1 * most, most, 3 * most)}
    free = min(room(weight, ceiling, capacity_kwh=10 * ceiling) for weight, ceiling in ceilings.items())
    room(0.1 * most, p.capacity, max_unserved_share=0)  # where the queue grows longest
    # The central solver nets the market's two columns. ADMM treats each as a decision of its own.
    decisions = solve_admm(Lyapunov(usual).sample_problems(100), 5.0, 1e-7, 10**6)[0]
    bought, sold = np.abs(decisions[:, BOUGHT]), decisions[:, SOLD]
    both = np.minimum(bought, sold).max()
    report.claims += [
        Claim(
            "Proposition 1",
            "Up to V_max, P3 keeps each store within its limits",
            f"from empty and full starts, the least room is {given:z.3f} kWh",
            bool(given >= -margin),
        ),
        Claim(
            "Proposition 1",
            f"In the long run, the unserved share is at most α (give or take {SAME:g})",
            f"at most {unserved:+z.4f} from α",
            bool(unserved <= SAME),
        ),
        Claim(
            "Proposition 2",
            "At any V, the stored energy stays between s_min and (15)",
            f"in stores ten times as large, with V up to {3 * most:g}, the least room is {free:z.3f} kWh",
            bool(free >= -3 * margin),
        ),
        Claim(
            "Proposition 3.1",
            "The queue never exceeds V p_b,max l_f,max + 1",
            f"at most {max(queues):.3f} times that bound, in those runs and at α = 0",
            bool(max(queues) <= 1),
        ),
        Claim(
            "Proposition 3.2",
            "No slot both buys and sells",
            f"at most {both:.3f} kWh of both, where ADMM buys in {(bought > 1e-6).sum()} and sells in "
            f"{(sold > 1e-6).sum()} of {len(sold)} slots",
            bool(both < 1e-6),
        ),
    ]
