"""Section VI of Li and Dong, "Residential Energy Storage Management with Bidirectional Energy Control"."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field

from storagegym.core.parameters import Parameters, about
from storagegym.core.quantities import (
    Amount,
    Amounts,
    Efficiency,
    Exponent,
    Number,
    Positive,
    Share,
    Slots,
    as_list,
)
from storagegym.errors import InputError
from storagegym.systems.home.currency import PER_DOLLAR, Currency
from storagegym.systems.home.tariffs import MONTHS, SLOT_MINUTES, as_schedule, edge_minutes, is_dated
from storagegym.systems.home.tasks import CITYLEARN_TARIFF, TOU_TARIFF, hourly
from storagegym.systems.home.urdb import is_record, kept_record, listed_prices, read_urdb

Schedule = Annotated[tuple[Number, ...], BeforeValidator(as_schedule)]
SCHEDULES = ("tariff", "feed_in_price", "network_fee")
MONTH_DAYS, SHORTEST_MONTH = 365 / MONTHS, 28


def _span(prices: Any) -> str:
    ends = dict.fromkeys([min(as_list(prices)), max(as_list(prices))])
    return " to ".join(f"{price:.4g}" for price in ends)


# The levels are the paper's. It shows their hours only in a figure, so those are ours.
TARIFF = hourly((7, 0.063), (11, 0.099), (17, 0.118), (19, 0.099), (24, 0.063))
SOLAR_KW = hourly((7, 0.005), (10, 0.96), (15, 1.98), (18, 0.96), (24, 0.005))
LOAD_KW = hourly((7, 0.6), (17, 1.38), (22, 2.4), (23, 1.38), (24, 0.6))

BATTERY = ("capacity_kwh", "max_charge_kw", "max_discharge_kw", "charge_efficiency", "discharge_efficiency")


def _with_listed_prices(given: Mapping[str, Any]) -> dict[str, Any]:
    files = (name for name in SCHEDULES[1:] if is_record(given.get(name)))
    return {**given, **{name: listed_prices(name, given[name]) for name in files}}


class HomeParameters(Parameters):
    """The parameters of `Home`: its battery, its connection to the grid, its prices and its inputs.

    The defaults are those of section VI of Li and Dong. `storagegym list home/paper` shows each parameter
    with its meaning, and so does the manual's page of parameters.

    Example:
        >>> params = gym.make("storagegym/Home-v0", preset="tou").unwrapped.params
        >>> params.capacity_kwh, params.slot_minutes
        (10.0, 30)
    """

    view_options: ClassVar[tuple[str, ...]] = (
        "lookahead_slots",
        "forecast_slots",
        "outlook_slots",
        "forecast_noise",
        "price_history",
        "observe_battery",
        "recent_past",
    )
    randomizable: ClassVar[Mapping[str, tuple[str, ...]]] = {
        **{
            name: (name,)
            for name in (*BATTERY, "initial_energy_kwh", "load_scale", "solar_scale", "price_scale")
        },
        "power_kw": ("max_charge_kw", "max_discharge_kw"),
        "efficiency": ("charge_efficiency", "discharge_efficiency"),
    }

    episode_slots: Slots = about(288, "length of an episode, slots (T_o)")
    capacity_kwh: Amount = about(3.0, "capacity of the battery, kWh (B_max)")
    min_energy_kwh: Amount = about(0.0, "lowest stored energy, kWh (B_min)")
    initial_energy_kwh: Amount | None = about(
        None, "stored energy at the start, kWh (B_0); by default halfway between the limits"
    )
    max_charge_kw: Amount = about(1.98, "highest charging power, kW (R_max)")
    max_discharge_kw: Amount = about(1.98, "highest discharging power, kW (D_max)")
    charge_efficiency: Efficiency = about(1.0, "share of a charge that is stored")
    discharge_efficiency: Efficiency = about(1.0, "share of the energy taken out that is delivered")
    max_import_kw: Amount = about(
        3.6, "highest power bought from the grid, kW (E_max); by default no less than in `data`"
    )
    max_export_kw: Amount = about(
        3.6, "highest power sold to the grid, kW (U_max); by default no less than in `data`"
    )
    charge_entry_cost: Amount = about(0.001, "fixed cost of each slot in which the battery charges, $ (C_rc)")
    discharge_entry_cost: Amount = about(
        0.001, "fixed cost of each slot in which the battery discharges, $ (C_dc)"
    )
    usage_cost: Amount = about(
        0.3,
        "cost of using the battery, $/kWh² (k); each slot costs this times the square of the mean energy "
        "moved in a slot",
    )
    unserved_price: Amount = about(20.0, "price of load that cannot be served, $/kWh")
    tariff: Schedule = about(
        TARIFF,
        "buying price without `prices`, $/kWh (P_b); give it by time of day, weekday and month, or as a file "
        "from the Utility Rate Database (URDB)",
    )
    sell_ratio: Share = about(
        0.3, "selling price as a share of the buying price (η); used if no selling price is given"
    )
    price_spread: Amount = about(0.06, "amount by which the buying price exceeds a spot price, $/kWh")
    max_buy_price: Number | None = about(
        None,
        "highest buying price that the settlement and Algorithm 1 assume, $/kWh (P_b^max); by default from "
        "the tariff or `prices`",
    )
    min_sell_price: Number | None = about(
        None,
        "lowest selling price that the settlement and Algorithm 1 assume, $/kWh (P_s^min); by default from "
        "the tariff or `prices`",
    )
    mean_load_kw: Amounts = about(LOAD_KW, "mean load in each hour of the day without `data`, kW (W)")
    mean_solar_kw: Amounts = about(
        SOLAR_KW, "mean solar power in each hour of the day without `data`, kW (S)"
    )
    load_noise: Amount = about(0.2, "standard deviation of the load, as a share of its mean")
    solar_noise: Amount = about(0.4, "standard deviation of the solar power, as a share of its mean")
    settle: bool = about(True, "whether the change in stored energy is bought or sold in the last slot")
    lookahead_slots: Annotated[int, Field(ge=0, le=2016)] = about(
        0, "number of future slots whose true inputs are observed"
    )
    slot_minutes: Literal[5, 10, 15, 30, 60] = about(
        5,
        "length of a slot, minutes; one of 5, 10, 15, 30 and 60, and by default no longer than in the inputs",
        added=True,
    )
    wear_cost: Amount = about(0.0, "cost of wear for the energy that the battery delivers, $/kWh", added=True)
    demand_charge: Amount = about(
        0.0, "price of the episode's highest import, averaged over a slot, $/kW", added=True
    )
    feed_in_price: Number | Schedule | None = about(
        None,
        "selling price in place of `sell_ratio` or a spot price, $/kWh (P_s); one number, or shaped like "
        "`tariff`",
        added=True,
    )
    forecast_slots: Annotated[int, Field(ge=0)] = about(
        0,
        "length of the observed forecasts, slots; they begin with this slot and cover at most a day",
        added=True,
    )
    outlook_slots: Annotated[int, Field(ge=0)] = about(
        0, "length of a forecast that is observed only as a summary of 17 numbers, slots", added=True
    )
    forecast_noise: Amount | None = about(
        None,
        "size of the noise on a forecast that is the truth, "
        "as a share of each input's mean size; this is foresight",
        added=True,
    )
    price_history: bool = about(
        False, "whether the observation has features of the recent buying prices", added=True
    )
    spot_prices: Literal["synthetic"] | None = about(
        None,
        "source of market prices without `prices`: a `synthetic` market, or by default the `tariff`",
        added=True,
    )
    network_fee: Number | Schedule | None = about(
        None,
        "fee on top of a spot price in place of `price_spread`, $/kWh; one number, or shaped like `tariff`",
        added=True,
    )
    tax: Annotated[float, Field(ge=0, le=1)] = about(
        0.0, "tax on buying at a spot price, as a share of that price with its fee; 0.1 is 10%", added=True
    )
    day_ahead: bool = about(
        False,
        "whether each day's `prices` are known from 13:00 on the day before; foresight on real-time prices",
        added=True,
    )
    households: Literal["paper", "synthetic"] = about(
        "paper",
        "source of load and solar without `data`: the `paper`'s random draws, or `synthetic` homes",
        added=True,
    )
    split_by: Literal["time", "home"] | None = about(
        None,
        "whether `data` is split by `time` or by `home`; by default by time, except for CityLearn",
        added=True,
    )
    load_scale: Amount = about(1.0, "factor on the load", added=True)
    solar_scale: Amount = about(1.0, "factor on the solar power", added=True)
    price_scale: Positive = about(1.0, "factor on the buying and selling prices", added=True)
    observe_battery: bool = about(
        False,
        "whether the battery's size, power and efficiency are observed; true if `randomize` draws them",
        added=True,
    )
    recent_past: bool = about(
        False,
        "whether the last net loads, and moving means of the forecast's errors, are observed",
        added=True,
    )
    usage_exponent: Exponent = about(
        2.0, "exponent of the mean energy moved in `usage_cost`, from 1 to 8", added=True
    )
    demand_months: Positive = about(
        1.0,
        "months of the bill that `demand_charge` pays for; only the saving in a year depends on it",
        added=True,
    )
    currency: Currency = about(
        "$",
        "currency of all prices and costs, as an ISO code; by default that of `prices`, or a dollar",
        added=True,
    )
    curtail: bool = about(
        True,
        "whether spare solar is curtailed at a negative selling price; by default not with `data`",
        added=True,
    )
    max_cycles_per_day: Positive | None = about(
        None,
        "most energy that may leave the store from midnight to midnight, before losses, in capacities",
        added=True,
    )
    grid_charging: bool = about(
        True, "whether the battery may charge from the grid, and not only from spare solar", added=True
    )

    @classmethod
    def from_keywords(cls, given: Mapping[str, Any], defaults: Mapping[str, Any]) -> Self:
        """Read a tariff's file, so that only its values are kept, and adapt the defaults to what is given."""
        given = _with_listed_prices(given)
        stated = read_urdb(given["tariff"], given) if is_record(given.get("tariff")) else {}
        asked, given, defaults = given, {**given, **stated}, dict(defaults)
        if (minutes := given.get("slot_minutes")) in SLOT_MINUTES:
            # The episode and the forecast keep their length in hours.
            usual = {name: field.default for name, field in cls.model_fields.items()} | defaults
            for name in ("episode_slots", "forecast_slots"):
                if usual[name]:
                    defaults[name] = -(-usual[name] * usual["slot_minutes"] // int(minutes))
        if "sell_ratio" in given:
            defaults.pop("feed_in_price", None)
        if defaults.get("initial_energy_kwh") == 0 and "min_energy_kwh" in given:  # it still starts empty
            defaults["initial_energy_kwh"] = given["min_energy_kwh"]
        params = super().from_keywords(given, defaults)
        edges = math.gcd(*(edge_minutes(params.value_of(name) or 0) for name in SCHEDULES))
        if edges % params.slot_minutes:
            step = math.gcd(edges, params.slot_minutes)
            if minutes is None:
                return cls.from_keywords({**asked, "slot_minutes": step}, defaults)
            raise InputError(
                f"The tariff's prices change within a step of {minutes} minutes. Use slot_minutes={step}."
            )
        if params.ranges().keys() & set(BATTERY) and not params.observe_battery:
            if "observe_battery" in given:
                raise InputError(
                    "A battery that randomize draws must be observed. Leave out observe_battery."
                )
            params = super().from_keywords(given, defaults | {"observe_battery": True})
        if "demand_charge" in stated and params.episode_days < SHORTEST_MONTH:
            return params.model_copy(
                update=params.shortened(params.episode_slots / params.slots_per_day / MONTH_DAYS)
            )
        return params

    def shortened(self, share: float) -> dict[str, Any]:
        """Give the share of the demand charge that a part of a month pays."""
        shares = {"demand_charge": share * self.demand_charge, "demand_months": share * self.demand_months}
        return shares if self.demand_charge else {}

    @property
    def billed_months(self) -> float | None:
        return self.demand_months if self.demand_charge else None

    def in_words(self) -> str:
        """Describe the battery for a caption."""
        return f"The battery has {self.capacity_kwh:,g} kWh and {self.max_discharge_kw:,g} kW."

    def prices_in_words(self, priced: bool) -> str:
        """Describe the tariff and the wear for a caption."""
        known = {TOU_TARIFF: "AGL's time-of-use offer of 2019 in Sydney", TARIFF: "the paper's"}
        name = (known | {CITYLEARN_TARIFF: "that of the CityLearn homes"}).get(self.tariff, "your own")
        unit, sentences = self.price_unit, []
        selling = f"{self.sell_ratio:.0%} of that"
        if self.feed_in_price is not None:
            selling = f"{_span(self.feed_in_price)} {unit}"
        if not priced and not self.spot_prices:
            buying = f"{_span(self.tariff)} {unit}"
            sentences.append(f"The tariff is {name}: buying costs {buying}, and selling earns {selling}.")
        if self.demand_charge:
            sentences.append(f"The demand charge is {self.demand_charge:.4g} {self.currency}/kW.")
        if self.wear_cost:
            sentences.append(f"Wear of {self.wear_cost:g} {unit} is taken off the saving.")
        return " ".join(sentences)

    @classmethod
    def kept(cls, keywords: Mapping[str, Any]) -> dict[str, Any]:
        """Copy the keywords, with the content of a tariff's file in place of its path."""
        keywords, tariff = _with_listed_prices(keywords), keywords.get("tariff")
        return super().kept({**keywords, "tariff": kept_record(tariff)} if is_record(tariff) else keywords)

    @property
    def price_unit(self) -> str:
        """The unit of the price of energy."""
        return f"{self.currency}/kWh"

    @property
    def typical_price(self) -> float:
        """The price by which the observation divides all prices."""
        return 0.1 * PER_DOLLAR.get(self.currency, 1)

    @property
    def episode_days(self) -> int:
        """How many days an episode touches."""
        return -(-self.episode_slots // self.slots_per_day)

    @property
    def has_calendar(self) -> bool:
        """Whether the tariff differs between weekdays or months."""
        return is_dated(self.tariff) or is_dated(self.feed_in_price)
