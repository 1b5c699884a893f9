"""Section 5.2 of Braun, Grüne, Kellett, Weller and Worthmann, "Towards price-based predictive control
of a small scale electricity network"."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from storagegym._util.arrays import Floats
from storagegym.core.parameters import Parameters, about
from storagegym.core.quantities import (
    Amount,
    Amounts,
    Efficiencies,
    Number,
    Numbers,
    Positive,
    Positives,
    Slots,
    Units,
)

PER_BATTERY = (
    "capacity_kwh",
    "initial_energy_kwh",
    "max_charge_kw",
    "max_discharge_kw",
    "charge_efficiency",
    "discharge_efficiency",
)
# A plain number stays one, and a list is checked as a list.
ALL, EACH = Tag("all"), Tag("each")
ALL_OR_EACH = Discriminator(lambda value: "each" if np.ndim(np.array(value, object)) else "all")


class NeighborhoodParameters(Parameters):
    """The parameters of `Neighborhood`: its homes, batteries, bills and forecast.

    A parameter of the batteries is one number for all of them, or a list with one for each. The defaults are
    those of section 5.2 of Braun et al. `storagegym list neighborhood/paper` shows each parameter with its
    meaning, and so does the manual's page of parameters.

    Example:
        >>> gym.make("storagegym/Neighborhood-v0", num_homes=10).unwrapped.params.forecast
        'perfect'
    """

    slot_minutes: ClassVar[int] = 30
    randomizable: ClassVar[Mapping[str, tuple[str, ...]]] = {
        **{name: (name,) for name in PER_BATTERY if name != "initial_energy_kwh"},
        "power_kw": ("max_charge_kw", "max_discharge_kw"),
        "efficiency": ("charge_efficiency", "discharge_efficiency"),
    }
    view_options: ClassVar[tuple[str, ...]] = ("observation", "forecast", "forecast_slots", "unit_details")

    episode_slots: Slots = about(336, "length of an episode, slots of 30 minutes")
    num_homes: Units = about(100, "number of homes (I); with `data`, at most the homes that it has")
    num_batteries: Units | None = about(
        None, "number of batteries, in the first homes; by default half the homes, or a list's length"
    )
    capacity_kwh: Amounts = about((4.0,), "each battery's capacity, kWh (C)")
    initial_energy_kwh: Amounts = about((0.0,), "each battery's energy at the start, kWh (x(0))")
    max_charge_kw: Amounts = about((1.0,), "each battery's highest charging power, kW (u_max)")
    max_discharge_kw: Amounts = about(
        (1.0,), "each battery's highest discharging power before its losses, kW (−u_min)"
    )
    charge_efficiency: Efficiencies = about((1.0,), "share of a charge that each battery keeps (β)")
    discharge_efficiency: Efficiencies = about(
        (1.0,), "share of the energy taken out that each battery delivers (γ)"
    )
    simultaneous: bool = about(False, "whether a battery may both charge and discharge in one slot")
    flatness_weight: Positive = about(
        1.0, "how strongly the price reacts to the mean demand, money per kW² and slot (η)"
    )
    energy_price: Annotated[Annotated[Amount, ALL] | Annotated[Amounts, EACH], ALL_OR_EACH] = about(
        1.1, "linear part of a bill, money per kW and slot (ρ); one for all homes, or one for each"
    )
    demand_penalty: Annotated[Annotated[Positive, ALL] | Annotated[Positives, EACH], ALL_OR_EACH] = about(
        0.02, "quadratic part of a bill, money per kW² and slot (δ); one for all homes, or one for each"
    )
    forecast: Literal["perfect", "past-week"] = about(
        "perfect", "whether the forecast is `perfect`, or the mean of the `past-week`"
    )
    forecast_slots: Annotated[int, Field(ge=1, le=672)] = about(
        48, "length of the forecast and of a plan, slots (N); it begins with this slot"
    )
    observation: Literal["mean", "full"] = about(
        "mean", "whether only the homes' `mean` forecast is observed, or in `full` each home's too"
    )
    unit_details: bool = about(
        False,
        "whether the batteries' sizes and the recent past are observed; true for teams, and with `randomize`",
        added=True,
    )
    reference_demand_kw: Numbers = about(
        (0.0,), "each home's demand from which the quadratic part of its bill counts, kW (ζ_i)", added=True
    )
    min_mean_demand_kw: Number | None = about(
        None, "the feeder's lower limit on the mean demand, kW; below 0 it is a limit on export", added=True
    )
    max_mean_demand_kw: Number | None = about(
        None, "the feeder's upper limit on the mean demand, kW", added=True
    )
    breach_price: Amount = about(
        10.0,
        "cost of each kW beyond these limits in a slot, kW² per kW; this system counts kW² and not money",
        added=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _show_drawn_batteries(cls, given: dict[str, Any]) -> dict[str, Any]:
        if given.get("randomize") and given.get("unit_details") is False:
            raise ValueError("Batteries that randomize draws must be observed. Leave out unit_details.")
        return {"unit_details": True, **given} if given.get("randomize") else given

    def batteries(self, homes: int) -> int:
        listed = self.count(*PER_BATTERY)
        return self.num_batteries or (listed if listed > 1 else max(homes // 2, 1))

    def tariff(self, homes: int) -> tuple[Floats, Floats]:
        """Give ρ and δ of each home."""
        rho, delta = (
            self.each(name, homes, "homes") if isinstance(value, tuple) else np.full(homes, value)
            for name, value in (("energy_price", self.energy_price), ("demand_penalty", self.demand_penalty))
        )
        return rho, delta

    def bill(self, demand: Floats, price: Floats) -> Floats:
        """Compute the bills (34) with (37) and (31), for demands `[slots, homes]` at each slot's signal."""
        rho, delta = self.tariff(demand.shape[1])
        reference = self.each("reference_demand_kw", demand.shape[1], "homes")
        return demand * (rho - price[:, None]) + delta / 2 * (demand - reference) ** 2
