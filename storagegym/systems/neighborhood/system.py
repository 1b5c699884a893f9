"""The class that joins the pieces of the Neighborhood system."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from storagegym._jit.kernels import inline
from storagegym._util.arrays import Floats, Floats32
from storagegym.core.definition import Role, Seat
from storagegym.core.driver import Model, Moment, build_driver, of_unit
from storagegym.core.law import HomesLaw, Law
from storagegym.core.layout import clock_face
from storagegym.core.recent import rates_for
from storagegym.core.run import Run
from storagegym.core.system import System
from storagegym.core.trained_on import STREAMS
from storagegym.errors import InputError
from storagegym.systems.neighborhood.billing import billed_signal
from storagegym.systems.neighborhood.drawing import panels
from storagegym.systems.neighborhood.dynamics import Physics, State, advance, begin, build_physics
from storagegym.systems.neighborhood.inputs import Source, build_source, sense
from storagegym.systems.neighborhood.market import cheapest_plans, observed_homes
from storagegym.systems.neighborhood.observation import HALF_LIVES_HOURS, SIZES, Sight, build_layout, observe
from storagegym.systems.neighborhood.parameters import NeighborhoodParameters
from storagegym.systems.neighborhood.plans import first_moves
from storagegym.systems.neighborhood.tasks import ENV_ID, TASKS

INPUTS = ("place", "recent_net_load", "recent_demand")
PRIVATE = ("energy", "net_load", "forecast", *SIZES, "last_power", "recent_net_load")


@inline
def vary(model: Model, now: Moment) -> Model:
    """Leave the model as it is, because `battery_of` takes each battery's draws where they are needed."""
    return model


class Neighborhood(System[NeighborhoodParameters]):
    """Homes with solar and batteries, whose mean demand from the grid should be as flat as possible.

    In each step the action sets the power of each battery. The cost is the variance of the mean demand, times
    the number of steps. By default 50 of 100 synthetic homes have a battery, and an episode is one week, in
    steps of 30 minutes.

    The model is (1)-(5) of Braun, Grüne, Kellett, Weller and Worthmann, "Towards price-based predictive
    control of a small scale electricity network". Its id is `storagegym/Neighborhood-v0`.

    Args:
        data: Measured load and solar, in place of the synthetic homes.
        prices: Leave this out, because the system has no market.
        data_options: How to read `data`.
        price_options: How to read prices that `data` holds. The system does not use them.
        **keywords: The fields of `NeighborhoodParameters`.

    Example:
        >>> gym.make("storagegym/Neighborhood-v0", num_homes=10).unwrapped.system.action_size
        5
    """

    name, env_id, tasks = "neighborhood", ENV_ID, TASKS
    parameter_class = NeighborhoodParameters
    driver = build_driver(
        name,
        begin,
        sense,
        advance,
        observe,
        inputs=INPUTS,
        resting=("energy", "charge", "discharge"),
        vary=vary,
    )
    cost_unit = "kW²"
    cost_items = ("deviation_cost",)
    occasional_costs = ("breach_cost",)
    other_items = ("mean_demand", "mqd", "ptp", "cost")
    scheduled = "central-mpc"
    unit_fields = ("energy", "net_load")
    roles: ClassVar[Mapping[str, Role]] = {
        "home": Role(
            PRIVATE,
            broadcast=("last_deviation", "recent_deviation", "running_mean"),
            derived=("recent_deviation", "running_mean"),
        )
    }
    team_options: ClassVar[Mapping[str, Any]] = {"unit_details": True}
    units: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(("charge_power", "discharge_power", "demand", "mean_demand", "ptp", "cost"), "kW"),
        "mqd": "kW²",
    }
    panels = staticmethod(panels)
    physics: Physics
    source: Source
    _usual_source: Source | None = None

    def assemble(self) -> None:
        params = self.params
        self.source, self.episodes = build_source(params, self.series)
        self._usual_source = self.source
        self.physics = physics = build_physics(params, self.source.net_load.shape[1])
        self.tariff = params.tariff(physics.homes)
        params.each("reference_demand_kw", physics.homes, "homes")  # refuses a list of another length
        self.layout = build_layout(params, physics)
        full, rates = params.observation == "full", rates_for(HALF_LIVES_HOURS, params.slot_hours)
        clock, sizes = clock_face(params.slots_per_day), self.layout.constants(physics, SIZES)
        self.sight = Sight(
            self.layout.gain, clock, params.forecast_slots, full, rates.astype(np.float32), sizes
        )
        self.action_size = len(physics.capacity) * (2 if params.simultaneous else 1)
        self.layout.require_inside("net_load", self.source.net_load)
        most_power = np.maximum(physics.max_charge, physics.max_discharge).sum() / physics.homes
        self.layout.require_inside("running_mean", np.abs(self.source.mean_net_load) + most_power)

    def _follow_changes(self) -> None:
        if isinstance(self.sight, Sight) and self.params.unit_details:
            self.sight = self.sight._replace(sizes=self.layout.constants(self.physics, SIZES))
        if self._usual_source is None:  # its `assemble` is all its own
            return
        for name, mean in (("net_load", "mean_net_load"), ("forecast", "mean_forecast")):
            own, usual = self.source._asdict(), self._usual_source._asdict()
            if own[name] is not usual[name] and own[mean] is usual[mean]:
                values = own[name].mean(axis=1, dtype=np.float64).astype(usual[mean].dtype)
                self.source = self.source._replace(**{mean: values})

    def new_state(self, rows: int) -> State:
        batteries, means = len(self.physics.capacity), len(HALF_LIVES_HOURS) * self.params.unit_details
        widths: dict[str, tuple[int, ...]] = dict.fromkeys(("energy", "charge", "discharge"), (batteries,))
        widths["recent_demand"] = (means,)
        state = State(*(np.zeros((rows, *widths.get(name, ()))) for name in State._fields))  # type: ignore[arg-type]
        recent = np.zeros((rows, means * batteries), np.float32)
        place, played = np.zeros((2, rows), np.int64)
        return state._replace(place=place, played_place=played, recent_net_load=recent)

    def fields(self, history: Mapping[str, Floats], seen: Mapping[str, Floats]) -> dict[str, Floats]:
        params, physics = self.params, self.physics

        def for_all_homes(of_batteries: Floats) -> Floats:
            return np.pad(of_batteries, ((0, 0), (0, physics.homes - len(physics.capacity))))

        net_load = seen["net_load"][:-1]
        charge, discharge = history["charge"][1:], history["discharge"][1:]
        demand = net_load + for_all_homes(charge + discharge)  # (2)
        before = {name: values[:-1] for name, values in seen.items()}
        price = billed_signal(self, before, history["place"][:-1].astype(np.int64), demand.mean(axis=1))
        gamma = seen["discharge_efficiency"][0] if params.randomize else physics.discharge_efficiency
        return {
            "net_load": net_load,
            "charge_power": for_all_homes(charge),
            "discharge_power": for_all_homes(discharge / gamma),
            "demand": demand,
            "price_signal": price,
            "bill": params.bill(demand, price),
            "energy": for_all_homes(history["energy"]),
        }

    def law(self) -> Law:
        if not self.is_unchanged:
            return super().law()
        homes, days = self.physics.homes, len(self.source.net_load) // self.params.slots_per_day
        return HomesLaw(
            homes,
            homes,
            days,
            STREAMS[self.params.split],
            1,
            lambda _, load, solar: {"mean_demand": (load - solar) / homes},
        )

    def own_rewards(self, observations: Floats32, state: Any) -> Floats:
        """Give minus each home's bill (34)."""
        names = ("energy", "net_load", "mean_forecast", *(SIZES if self.params.randomize else ()))
        seen = {name: self.layout.read(observations, name) for name in names}
        price = billed_signal(self, seen, state.played_place, state.demand)
        batteries, demand = len(self.physics.capacity), seen["net_load"]
        demand[:, :batteries] += state.charge + state.discharge  # (2)
        return -self.params.bill(demand, price)[:, :batteries]

    def drawn_parameters(self, key: np.uint64) -> dict[str, Any]:
        names, now, unused = self.params.drawable(), Moment(key, 0, 0), self.physics.capacity
        with np.errstate(over="ignore"):
            values = {
                name: np.array(
                    [of_unit(self._ranges, now, names.index(name), unused, i) for i in range(len(unused))]
                )
                for name in self.params.ranges()
            }
        if "capacity_kwh" in values and self.physics.initial_energy.any():
            values["initial_energy_kwh"] = np.minimum(self.physics.initial_energy, values["capacity_kwh"])
        return values

    def summary(self, run: Run) -> dict[str, float | Floats]:
        last = {name: float(run[name][-1:].sum()) for name in ("mqd", "ptp")}  # 0 before the first step
        return {**last, "bills": run["bill"].sum(axis=0)}

    @property
    def pays_occasional_costs(self) -> bool:
        return self.physics.has_limits

    def unused_parameters(self) -> dict[str, str]:
        is_given = self.params.breach_price != self.usual_params.breach_price
        return (
            {"breach_price": "without a limit on the mean demand"}
            if is_given and not self.physics.has_limits
            else {}
        )

    @property
    def foresight(self) -> bool:
        return self.params.forecast == "perfect" and self.params.forecast_slots > 1

    @property
    def storage_actions(self) -> int:
        return self.action_size

    def signal_size(self) -> int:
        if self.params.observation != "full":
            raise InputError('OperatorSeat needs observation="full", from which the homes plan. Pass it.')
        if self.params.randomize:
            raise InputError("The homes of OperatorSeat plan for fixed batteries. Leave out randomize.")
        return self.params.forecast_slots

    def reply_to_signal(self, observations: Floats32, signals: Floats32) -> Floats32:
        """Give the first slot of each home's cheapest plan as actions. A higher λ makes power cheaper."""
        return first_moves(self, cheapest_plans(self, observed_homes(self, observations), signals))

    def seats(self) -> dict[str, Seat]:
        batteries = len(self.physics.capacity)
        return {
            f"home_{i}": Seat(
                self.layout.seen_by(PRIVATE, **dict.fromkeys(PRIVATE, i)),
                list(range(i, self.action_size, batteries)),
            )
            for i in range(batteries)
        }
