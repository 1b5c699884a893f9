"""Section V-A of Sun, Dong and Liang, "Distributed Real-Time Power Balancing in Renewable-Integrated
Power Grids with Storage and Flexible Loads". Costs are in cents, and energies in kWh a slot."""

from collections.abc import Mapping
from typing import ClassVar, Literal

from storagegym.core.parameters import Parameters, about
from storagegym.core.quantities import (
    Amount,
    Amounts,
    Efficiencies,
    Exponent,
    Number,
    Positive,
    Positives,
    Share,
    Shares,
    Slots,
    Units,
)

PER_UNIT = (
    "capacity_kwh",
    "min_energy_kwh",
    "initial_energy_kwh",
    "max_charge_kw",
    "max_discharge_kw",
    "charge_efficiency",
    "discharge_efficiency",
    "wear_cost",
    "max_renewable_kwh",
)
PER_GENERATOR = (
    "max_generation_kwh",
    "ramp",
    "generation_cost",
    "generation_cost_quadratic",
    "initial_generation_kwh",
)


class AggregatorParameters(Parameters):
    """The parameters of `Aggregator`: its storage units, generators, loads and prices.

    A parameter of the units or generators is one number for all of them, or a list with one for each. The
    defaults are those of section V-A of Sun, Dong and Liang. `storagegym list aggregator/paper` shows each
    parameter with its meaning, and so does the manual's page of parameters.

    Example:
        >>> gym.make("storagegym/Aggregator-v0", capacity_kwh=[20, 40, 60]).unwrapped.params.units
        3
    """

    slot_minutes: ClassVar[int] = 10
    randomizable: ClassVar[Mapping[str, tuple[str, ...]]] = {"price_scale": ("price_scale",)}
    view_options: ClassVar[tuple[str, ...]] = ("unit_details",)

    episode_slots: Slots = about(1008, "length of an episode, slots of 10 minutes (T)")
    num_units: Units = about(
        30, "number of renewable generators with storage (N); by default a list's length"
    )
    capacity_kwh: Amounts = about(
        (54.2,), "each unit's capacity, kWh (s_max); the default is the paper's equation 15 at a weight of 1"
    )
    min_energy_kwh: Amounts = about((0.0,), "each unit's lowest stored energy, kWh (s_min)")
    initial_energy_kwh: Amounts | None = about(
        None, "each unit's energy at the start, kWh (s_0); by default halfway between the limits"
    )
    max_charge_kw: Amounts = about((6.6,), "each unit's highest charging power, kW (x_max)")
    max_discharge_kw: Amounts = about((6.6,), "each unit's highest discharging power, kW (−x_min)")
    charge_efficiency: Efficiencies = about((1.0,), "share of a charge that each unit keeps")
    discharge_efficiency: Efficiencies = about(
        (1.0,), "share of the energy taken out that each unit delivers"
    )
    wear_cost: Amounts = about(
        (10.0,), "factor on the squared charge in each unit's cost of wear, cents/kWh² (D)"
    )
    max_renewable_kwh: Amounts = about(
        (1.1,), "each unit's highest generation, kWh a slot (a_max); with `data`, its peak in training"
    )
    max_generation_kwh: Amounts = about(
        (50.0,), "each conventional generator's highest output, kWh a slot (g_max); a list makes several"
    )
    ramp: Shares = about(
        (0.1,), "each generator's largest change in a slot, as a share of its highest output (r)"
    )
    generation_cost: Amounts = about((8.0,), "linear part of each generator's cost, cents/kWh (C)")
    generation_cost_quadratic: Amounts = about((0.0,), "quadratic part of each generator's cost, cents/kWh²")
    initial_generation_kwh: Amounts = about((0.0,), "each generator's output before the first slot, kWh")
    max_unserved_share: Share = about(0.5, "mean share of the flexible load that may go unserved (α)")
    qos: Literal["budget", "average"] = about(
        "budget",
        "whether `max_unserved_share` is enforced as a `budget`, or left to the policy as an `average`",
    )
    base_load_kwh: tuple[Amount, Amount] = about(
        (5.0, 25.0), "range of the base load without `data`, kWh a slot (l_b)"
    )
    flexible_load_kwh: tuple[Amount, Amount] = about(
        (5.0, 25.0), "range of the flexible load without `data`, kWh a slot (l_f)"
    )
    buy_price: tuple[Number, Number] = about(
        (10.0, 12.0), "range of the buying price without `prices`, cents/kWh (p_b)"
    )
    sell_price: tuple[Number, Number] = about(
        (4.0, 6.0), "range of the selling price without `prices`, cents/kWh (p_s)"
    )
    mean_load_kwh: Positive = about(30.0, "mean to which the total load of `data` is scaled, kWh a slot")
    flexible_share: Share = about(0.5, "share of that load which is flexible")
    price_spread: Amount = about(6.0, "amount by which the buying price exceeds a spot price, cents/kWh")
    settle: bool = about(
        True, "whether each unit's change in stored energy is bought or sold in the last slot"
    )
    price_scale: Positive = about(1.0, "factor on the buying and selling prices", added=True)
    unit_details: bool = about(
        False, "whether the units' sizes and the recent past are observed; true for teams", added=True
    )
    wear_exponent: Exponent = about(2.0, "exponent of the charge in `wear_cost`, from 1 to 8", added=True)
    generation_exponent: Exponent = about(
        2.0, "exponent of the output in `generation_cost_quadratic`, from 1 to 8", added=True
    )
    weather_chain: tuple[Shares, ...] | None = about(
        None,
        "weather that all units share, as a Markov chain: for each state, the chance of each next one",
        added=True,
    )
    weather_renewable: tuple[tuple[Share, Share], ...] | None = about(
        None,
        "for each weather, the range of a unit's generation as a share of its highest; by default 0 to 1",
        added=True,
    )
    weather_load: Amounts = about((1.0,), "for each weather, a factor on both loads", added=True)
    weather_price: Positives = about(
        (1.0,), "for each weather, a factor on both prices, which are in cents/kWh", added=True
    )

    @property
    def cost_limit(self) -> float:
        return self.max_unserved_share * self.episode_slots if self.qos == "average" else 0.0  # (2)

    @property
    def units(self) -> int:
        listed = self.count(*PER_UNIT)
        return self.num_units if "num_units" in self.model_fields_set or listed <= 1 else listed

    @property
    def generators(self) -> int:
        return self.count(*PER_GENERATOR)
