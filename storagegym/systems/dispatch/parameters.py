"""Tables I and II of Wu, Yang, Stoorvogel and Stoustrup, "Distributed Optimal Coordination for
Distributed Energy Resources in Power Systems"."""

from itertools import cycle, islice, pairwise
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from storagegym.core.parameters import Parameters, about
from storagegym.core.quantities import (
    MAX_UNITS,
    Amount,
    Amounts,
    Efficiencies,
    Numbers,
    Positive,
    Positives,
    Share,
    Slots,
    Units,
    as_list,
)
from storagegym.systems.dispatch.graph import keywords_of

# The paper shows its demand and its graph only as figures, so these are ours.
DEMAND_KW = (
    *(200, 185, 168, 162, 168, 190, 220, 250, 280, 305, 330, 350),
    *(368, 388, 385, 365, 345, 325, 305, 285, 260, 240, 222, 208),
)
SIX_BUSES = ((1, 2), (1, 4), (1, 5), (2, 3), (2, 4), (2, 5), (2, 6), (3, 5), (3, 6), (4, 5), (5, 6))

PER_UNIT = {
    "generators": (
        *("cost_quadratic", "cost_linear", "cost_constant", "min_generation_kw", "max_generation_kw"),
        *("ramp_up_kw", "ramp_down_kw", "initial_generation"),
    ),
    "stores": (
        *("capacity_kwh", "initial_energy_kwh", "final_energy_kwh", "max_charge_kw", "max_discharge_kw"),
        *("charge_efficiency", "discharge_efficiency"),
    ),
}
Edges = Annotated[tuple[tuple[int, int], ...], BeforeValidator(as_list)]


class DispatchParameters(Parameters):
    """The parameters of `Dispatch`: its generators, stores, communication graph and demand.

    A parameter of the generators or stores is one number for all of them, or a list with one for each. The
    defaults are those of Tables I and II of Wu et al. `storagegym list dispatch/paper` shows each parameter
    with its meaning, and so does the manual's page of parameters.

    Example:
        >>> gym.make("storagegym/Dispatch-v0", capacity_kwh=[200, 300, 400]).unwrapped.params.stores
        3
    """

    slot_minutes: ClassVar[int] = 60
    view_options: ClassVar[tuple[str, ...]] = ("forecast_slots", "unit_details")

    episode_slots: Slots = about(24, "length of an episode, hours (T); by default that of a given `demand`")
    generators: Units = about(4, "number of generators (N); by default the length of a given list")
    stores: Annotated[int, Field(ge=0, le=MAX_UNITS)] = about(
        2, "number of stores (M); by default the length of a given list"
    )
    cost_quadratic: Positives = about(
        (0.00024, 0.00052, 0.00042, 0.00031), "quadratic part of each generator's cost, $/kW²h (a)"
    )
    cost_linear: Numbers = about(
        (0.0267, 0.0152, 0.0185, 0.0297), "linear part of each generator's cost, $/kWh (b)"
    )
    cost_constant: Numbers = about((0.38, 0.65, 0.4, 0.3), "fixed part of each generator's cost, $/h (c)")
    min_generation_kw: Amounts = about((30.0, 20.0, 50.0, 20.0), "each generator's lowest output, kW (p_min)")
    max_generation_kw: Amounts = about(
        (60.0, 60.0, 200.0, 140.0), "each generator's highest output, kW (p_max)"
    )
    ramp_up_kw: Amounts | None = about(None, "each generator's largest rise in an hour, kW")
    ramp_down_kw: Amounts | None = about(None, "each generator's largest fall in an hour, kW")
    initial_generation: Amounts | None = about(
        None, "each generator's output before the first hour, kW; by default that hour has no ramp limit"
    )
    capacity_kwh: Amounts = about((500.0, 400.0), "each store's capacity, kWh (E_max)")
    initial_energy_kwh: Amounts | None = about(
        None, "each store's energy at the start, kWh (E_0); by default half its capacity"
    )
    final_energy_kwh: Amounts | None = about(
        None, "each store's energy at the end, kWh (E_T); by default that at the start", added=True
    )
    max_charge_kw: Amounts = about((50.0, 40.0), "each store's highest charging power, kW (−p_min)")
    max_discharge_kw: Amounts = about((50.0, 40.0), "each store's highest discharging power, kW (p_max)")
    charge_efficiency: Efficiencies = about((0.8, 0.88), "share of a charge that each store keeps (η⁻)")
    discharge_efficiency: Efficiencies = about(
        (0.8, 0.88), "share of the energy taken out that each store delivers (η⁺)"
    )
    graph: Edges | None = about(
        None,
        "pairs of nodes that exchange messages, or a networkx graph; nodes count from 1, with the generators "
        "first",
    )
    edge_weights: Positives = about((1.0,), "weight of each edge of the graph (a_ij)", added=True)
    demand_shares: Amounts = about(
        (1.0,), "relative size of the part of the demand that each node knows (D^i)", added=True
    )
    demand: Amounts | None = about(
        None, "fixed forecast of the demand in each hour, kW (D); it repeats if it is short"
    )
    net_of_solar: bool = about(
        False, "whether the demand is the homes' load minus their solar; `preset='solar'` sets it", added=True
    )
    forecast_spread: Share = about(0.1, "largest share by which a day's forecast differs from the profile")
    forecast_error: Share = about(
        0.03, "standard deviation of the forecast's error, as a share of the forecast"
    )
    error_persistence: Share = about(0.8, "correlation of the forecast's error from one hour to the next")
    demand_range_kw: tuple[Amount, Amount] | None = about(
        None, "range to which the demand is scaled, kW; by default 160 to 390 for four generators"
    )
    shortfall_price: Positive = about(1.0, "price of demand not met, or of power not absorbed, $/kWh")
    forecast_slots: Annotated[int, Field(ge=1, le=8784)] = about(
        24, "length of the observed forecast, hours; it begins with this hour"
    )
    unit_details: bool = about(
        False, "whether the units' sizes and the hour before are observed; true for teams", added=True
    )

    @model_validator(mode="before")
    @classmethod
    def _span_the_given_demand(cls, given: dict[str, Any]) -> dict[str, Any]:
        hours = 0 if given.get("demand") is None else len(as_list(given["demand"]))
        return {"episode_slots": hours, "forecast_slots": min(hours, 8784), **given} if hours > 1 else given

    @model_validator(mode="before")
    @classmethod
    def _count_the_units(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Take the numbers of units from the lengths of lists. A plain number is for any number of units."""
        counts = {}
        for kind, names in PER_UNIT.items():
            listed = [name for name in names if np.ndim(np.array(given.get(name), object))]
            lengths = {name: len(as_list(given[name])) for name in listed}
            several = [name for name in listed if lengths[name] != 1]
            for first, second in pairwise(several):
                if lengths[first] != lengths[second]:
                    raise ValueError(
                        f"{first} has {lengths[first]} values and {second} has {lengths[second]}. "
                        f"Give each as one number for all {kind}, or as a list with one for each."
                    )
            if listed:
                counts[kind] = lengths[several[0]] if several else 1
        return counts | given

    @model_validator(mode="before")
    @classmethod
    def _read_networkx(cls, given: dict[str, Any]) -> dict[str, Any]:
        if not hasattr(graph := given.get("graph"), "is_directed"):
            if isinstance(graph, list | tuple | np.ndarray) and any(np.size(edge) > 2 for edge in graph):
                raise ValueError("graph lists pairs of nodes. For a matrix, pass networkx.Graph(matrix).")
            return given
        keywords = keywords_of(given["graph"])
        if "edge_weights" in given:
            raise ValueError(
                "A networkx graph has its own weights. Set them there, and leave out edge_weights."
            )
        return given | keywords

    @model_validator(mode="after")
    def _give_each_unit_its_value(self) -> Self:
        """Repeat a single value for all units, and the paper's table where nothing was given."""
        own = dict(self)
        for kind, names in PER_UNIT.items():
            count = own[kind]
            for name in names:
                if (values := own[name]) is None:
                    continue
                if name in self.model_fields_set and len(values) not in (1, count):
                    raise ValueError(
                        f"{name} has {len(values)} values, and {kind} is {count}. "
                        "Give one value for all, or one for each."
                    )
                object.__setattr__(self, name, tuple(islice(cycle(values), count)))  # the model is frozen
        return self

    @property
    def edges(self) -> tuple[tuple[int, int], ...]:
        """The graph in force: the one given, the six buses for four generators and two stores, or a ring."""
        nodes = self.generators + self.stores
        if self.graph is not None:
            return self.graph
        if (self.generators, self.stores) == (4, 2):
            return SIX_BUSES
        return tuple((node, node % nodes + 1) for node in range(1, nodes + (nodes > 2)))
