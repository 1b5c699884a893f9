"""Model predictive control: the exact plan over the forecast, of which the first move is played."""

import numpy as np

from storagegym._jit.kernels import inline, kernel
from storagegym._util.arrays import Floats, Floats32, Ints
from storagegym._util.checks import LARGEST, require_between
from storagegym.baselines.controller import Memory
from storagegym.core.battery import clip
from storagegym.systems.home.baselines.outlook import Forecasting, Outlook, Situation, expect, situation
from storagegym.systems.home.baselines.plan import (
    CORNERS,
    FEE,
    Terms,
    Work,
    best_charge,
    cheapest_plan,
    cost_to_go,
    new_work,
    slot_of,
)
from storagegym.systems.home.baselines.slot import read_allowance, slots_past
from storagegym.systems.home.dynamics import Physics, action_for, usage_slope
from storagegym.systems.home.system import Home

MARGIN = 0.4  # where running short is the only loss
RESERVE = 0.3  # with a demand charge
CAP_PRECISION_KWH = 1e-7
PRICE_HALVINGS = 10
FEE_HALVINGS = 7


class Mpc(Forecasting):
    """Model predictive control: it finds the best plan for the forecast, and plays the first step of it.

    The defaults of its options depend on the kind of inputs.

    Args:
        system: The home.
        margin: It plans for a load that is higher than forecast by this share, and for solar energy that is
            lower by half of this share.
        error_hours: It assumes that the present error of the forecast halves in this many hours.
        reserve: The share of the battery that it keeps out of the plan, for peaks that were not forecast.

    Example:
        >>> storagegym.evaluate("mpc", "home/tou", episodes=4).score > 0
        True
    """

    def __init__(
        self,
        system: Home,
        margin: float | None = None,
        error_hours: float | None = None,
        reserve: float | None = None,
    ) -> None:
        margin = usual_margin(system) if margin is None else require_between("margin", margin, -1.0, 2.0)
        if error_hours is None:  # the paper's draws are independent, and at spot prices it does not pay
            error_hours = float(system.source.measured and not system.market)
        super().__init__(system, margin, require_between("error_hours", error_hours, 0.0, LARGEST))
        p = system.physics
        reserve = RESERVE * (p.peak_price > 0 and system.source.measured) if reserve is None else reserve
        floor = p.min_energy + require_between("reserve", reserve, 0.0, 1.0) * (p.capacity - p.min_energy)
        floor = min(floor, p.capacity)
        self.reserved = p._replace(min_energy=floor, initial_energy=max(p.initial_energy, floor))

    def start(self, rows: int) -> Memory:
        return {"throughput_price": np.full(rows, np.nan)} if self.system.physics.usage_cost else {}

    def act(self, observations: Floats32, memory: Memory) -> Floats32:
        p, work = self.system.physics, new_work(self.outlook.forecast_slots)
        prices = memory.get("throughput_price", np.zeros(len(observations)))
        if p.usage_cost:  # a kernel of its own, which other homes need not compile
            _update_prices(p, self.outlook, observations, prices, work)
        charges, caps = _decide(p, self.reserved, self.outlook, observations, prices, work)
        if p.max_cycles is not None:
            day = self.system.params.slots_per_day
            limits = (
                read_allowance(self.system, observations),
                day - slots_past(self.system, observations) % day,
            )
            _keep_to_cycles(
                p, self.reserved, self.outlook, observations, prices, caps, *limits, charges, work
            )
        return action_for(p, charges)


def usual_margin(system: Home) -> float:
    """Choose a margin that grows as a kWh too few in dear hours costs more than a kWh too many."""
    if system.market or not system.source.measured:
        return 0.0
    p, cheapest = system.physics, float(np.nanmin(system.source.buy_price))
    too_few, too_many = p.max_buy_price - cheapest, max(cheapest + p.wear_cost - p.min_sell_price, 0.0)
    return MARGIN * max(too_few - too_many, 0.0) / max(too_few + too_many, 1e-9)


@kernel
def _decide(
    p: Physics, reserved: Physics, outlook: Outlook, observations: Floats32, prices: Floats, work: Work
) -> tuple[Floats, Floats]:
    """Choose each row's charge, and its plan's cap on the purchases."""
    charges, caps = np.empty(len(observations)), np.empty(len(observations))
    room = np.empty((outlook.forecast_slots, 3))
    for row in range(len(observations)):
        now = situation(p, outlook, observations[row])
        inputs = room[: now.slots_left]
        expect(outlook, observations[row], inputs)
        charges[row], _, caps[row] = plan(p, inputs, now, prices[row], work)
        if reserved.min_energy > p.min_energy:
            terms = Terms(prices[row], caps[row], p.peak_price)
            charge = _first_move(reserved, inputs, max(now.energy, reserved.min_energy), terms, work)[0]
            charges[row] = _with_refill(reserved, now, inputs, caps[row], charge)
    return charges, caps


@inline
def _with_refill(reserved: Physics, now: Situation, inputs: Floats, cap: float, charge: float) -> float:
    """Add to a move that was planned above the reserve what refills that, as far as the cap allows."""
    missing = max(reserved.min_energy - now.energy, 0.0)
    return float(min(charge + missing / reserved.charge_efficiency, cap - inputs[0, 0]))


@kernel
def _keep_to_cycles(
    p: Physics,
    reserved: Physics,
    outlook: Outlook,
    observations: Floats32,
    prices: Floats,
    caps: Floats,
    allowances: Floats,
    slots_today: Ints,
    charges: Floats,
    work: Work,
) -> None:
    """Change the charges whose plans take more from the store before midnight than is allowed.

    A fee on today's discharges is the limit's Lagrange multiplier. The best plan within the limit is a
    mixture of the plans for a fee that is just too low and for one that is just high enough.
    """
    slots = outlook.forecast_slots
    room, targets, planned = np.zeros((slots, FEE + 1)), np.empty((slots, CORNERS)), np.empty(slots)
    for row in range(len(observations)):
        now = situation(p, outlook, observations[row])
        inputs, energy = room[: now.slots_left], max(now.energy, reserved.min_energy)
        expect(outlook, observations[row], inputs)
        today, terms = min(slots_today[row], len(inputs)), Terms(prices[row], caps[row], p.peak_price)
        # Each holds a fee, the kWh by which its plan exceeds the limit, and the plan's first charge.
        low, high = (0.0, 0.0, 0.0), (np.abs(inputs[:, 1:3]).max() * 2 + p.peak_price, -allowances[row], 0.0)
        for trial in range(1 + FEE_HALVINGS * (2 if p.peak_price else 1)):
            inputs[:today, FEE], inputs[today:, FEE] = (low[0] + high[0]) / 2 if trial else 0.0, 0.0
            cheapest_plan(reserved, inputs, terms, energy, work, targets[: len(inputs)], planned, None)
            excess = -np.minimum(planned[:today], 0.0).sum() / p.discharge_efficiency - allowances[row]
            if excess <= 1e-9 and not trial:
                break
            tried = inputs[0, FEE], excess, planned[0]
            low, high = (tried, high) if excess > 1e-9 else (low, tried)
        if low[1] > 0:
            charges[row] = low[2] + (high[2] - low[2]) * low[1] / (low[1] - high[1])
            if reserved.min_energy > p.min_energy:
                charges[row] = _with_refill(reserved, now, inputs, caps[row], charges[row])


@kernel
def _update_prices(p: Physics, outlook: Outlook, observations: Floats32, prices: Floats, work: Work) -> None:
    for row in range(len(observations)):
        now = situation(p, outlook, observations[row])
        inputs = np.empty((min(outlook.forecast_slots, now.slots_left), 3))
        expect(outlook, observations[row], inputs)
        prices[row] = throughput_price(p, inputs, now, outlook.episode_slots, prices[row], work)


@kernel
def _first_move(p: Physics, inputs: Floats, energy: float, terms: Terms, work: Work) -> tuple[float, float]:
    count, empty = cost_to_go(p, inputs[1:], terms, work, inputs[:0], None)
    charge, cost = best_charge(p, slot_of(inputs, 0), terms, energy, work, count)
    return charge, cost + empty


@kernel
def plan(
    p: Physics, inputs: Floats, now: Situation, throughput_price: float, work: Work
) -> tuple[float, float, float]:
    """Find the first charge of the cheapest plan, its cost, and its cap on the purchases.

    A higher cap serves all the slots that are left, so the plan pays only its own share of the demand charge.
    """
    cap_price = p.peak_price * len(inputs) / now.slots_left
    most = min(p.max_import, p.max_charge)
    for index in range(len(inputs)):
        most = clip(inputs[index, 0] + p.max_charge, most, p.max_import)
    # The cost is convex and piecewise linear in the cap. The tangents at a cap that is too low and at one
    # that is too high cross at the next to try. Each holds its cap, cost and slope.
    low = high = (0.0, 0.0, 0.0)
    cap, charge, cost = now.peak, 0.0, 0.0
    for trial in range(60):
        charge, cost = _first_move(p, inputs, now.energy, Terms(throughput_price, cap, p.peak_price), work)
        cost += cap_price * (cap - now.peak)
        if not p.peak_price or (trial > 1 and cost <= low[1] + low[2] * (cap - low[0]) + 1e-7):
            break
        raised = Terms(throughput_price, cap + CAP_PRECISION_KWH, p.peak_price)
        higher = _first_move(p, inputs, now.energy, raised, work)[1] + cap_price * (raised.cap - now.peak)
        slope = (higher - cost) / CAP_PRECISION_KWH
        if slope >= -1e-6 and not trial:
            break
        low, high = ((cap, cost, slope), high) if slope < -1e-6 else (low, (cap, cost, slope))
        if trial and high[0] - low[0] < 2 * CAP_PRECISION_KWH:
            break
        crossing = low[0] + (high[1] - low[1] - high[2] * (high[0] - low[0])) / (low[2] - high[2])
        cap = clip(crossing, low[0], high[0]) if trial else max(most, now.peak)
    return charge, cost, cap


@kernel
def throughput_price(
    p: Physics, inputs: Floats, now: Situation, episode_slots: int, last: float, work: Work
) -> float:
    """Find the price that equals the marginal usage cost which it brings about.

    It changes slowly, so one small step from the `last` one will do. NaN starts a search over all prices.
    """
    if not p.usage_cost:
        return 0.0
    targets, charges = np.empty((len(inputs), CORNERS)), np.empty(len(inputs))
    price, step, trials = last, last / 50 + 1e-5, 1
    if np.isnan(last):
        price = usage_slope(p, min(max(p.max_charge, p.max_discharge), p.capacity)) / 2
        step, trials = price / 2, PRICE_HALVINGS
    for _ in range(trials):
        cheapest_plan(p, inputs, Terms(price, np.inf, 0.0), now.energy, work, targets, charges, None)
        total = now.throughput + np.abs(charges).mean() * now.slots_left
        price += clip(usage_slope(p, total / episode_slots) - price, -step, step)
        step /= 2
    return price
