"""The tasks of Home, each with its parameters and the interfaces of its id."""

from storagegym.core.task import NEARLY_SOLVED, OPEN
from storagegym.tasks.task import Task

ENV_ID = "storagegym/Home-v0"
_INTERFACES = "storagegym.systems.home.interfaces"


def hourly(*stages: tuple[int, float]) -> tuple[float, ...]:
    """Give a value for each hour of the day, from the hour at which each stage ends."""
    return tuple(next(value for end, value in stages if hour < end) for hour in range(24))


# AGL's residential time-of-use offer for the Ausgrid area in 2019, from Monday to Sunday.
TOU_TARIFF = 5 * hourly((7, 0.0994), (14, 0.1994), (20, 0.4297), (22, 0.1994), (24, 0.0994)) + 2 * hourly(
    (7, 0.0994), (22, 0.1994), (24, 0.0994)
)
_WINTER = 7 * hourly((16, 0.21), (21, 0.5), (24, 0.21))
_SUMMER = 5 * hourly((16, 0.22), (21, 0.54), (24, 0.22)) + 2 * hourly((16, 0.22), (21, 0.4), (24, 0.22))
# The schedule that the prices of the CityLearn homes follow. It serves for other data in their preset.
CITYLEARN_TARIFF = 5 * _WINTER + 4 * _SUMMER + 3 * _WINTER

TOU = {
    "preset": "tou",
    "households": "synthetic",
    "slot_minutes": 30,
    "episode_slots": 28 * 48,
    "forecast_slots": 48,
    "capacity_kwh": 10.0,
    "initial_energy_kwh": 0.0,
    "max_charge_kw": 5.0,
    "max_discharge_kw": 5.0,
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.95,
    "max_import_kw": 20.0,
    "max_export_kw": 5.0,
    "charge_entry_cost": 0.0,
    "discharge_entry_cost": 0.0,
    "usage_cost": 0.0,
    "wear_cost": 0.03,
    "tariff": TOU_TARIFF,
    "feed_in_price": 0.06,
}
CITYLEARN = TOU | {
    "preset": "citylearn",
    "data": "citylearn",
    "households": "paper",
    "slot_minutes": 60,
    "episode_slots": 28 * 24,
    "forecast_slots": 24,
    "capacity_kwh": 6.4,
    "charge_efficiency": 0.93,
    "discharge_efficiency": 0.93,
    "tariff": CITYLEARN_TARIFF,
    "feed_in_price": 0.05,
}
ARBITRAGE = {
    "preset": "arbitrage",
    "spot_prices": "synthetic",
    "episode_slots": 7 * 288,
    "price_history": True,
    "mean_load_kw": 0.0,
    "mean_solar_kw": 0.0,
    "capacity_kwh": 2000.0,
    "initial_energy_kwh": 0.0,
    **dict.fromkeys(("max_charge_kw", "max_discharge_kw"), 1000.0),
    **dict.fromkeys(("max_import_kw", "max_export_kw"), 1e6),  # only the battery's power is a limit
    **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), 0.92),
    **dict.fromkeys(("charge_entry_cost", "discharge_entry_cost", "usage_cost", "price_spread"), 0.0),
    "wear_cost": 0.01,
    "settle": False,
}
PEAK = TOU | {"preset": "peak", "demand_charge": 10.0}
MEASURED = {
    "preset": "measured",
    "capacity_kwh": 10.0,
    "max_charge_kw": 5.0,
    "max_discharge_kw": 5.0,
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.95,
    "max_import_kw": 20.0,
    "max_export_kw": 5.0,
    "usage_cost": 0.09,
}

TASKS = (
    Task(
        "home",
        episodes=256,
        interfaces=f"{_INTERFACES}:paper",
        summary="A home with a 3 kWh battery trades for one day, on the paper's prices and inputs.",
        group=NEARLY_SOLVED,
    ),
    Task(
        "home",
        preset="tou",
        interfaces=f"{_INTERFACES}:field",
        parameters=TOU,
        episodes=128,
        summary="A solar home with a 10 kWh battery pays a real time-of-use tariff for four weeks.",
        group=NEARLY_SOLVED,
    ),
    Task(
        "home",
        preset="peak",
        interfaces=f"{_INTERFACES}:field",
        parameters=PEAK,
        episodes=128,
        summary="The home and tariff of home/tou, with a charge on the highest import of the four weeks.",
        group=OPEN,
    ),
    Task(
        "home",
        preset="citylearn",
        interfaces=f"{_INTERFACES}:field",
        parameters=CITYLEARN,
        episodes=128,
        summary="Four weeks of a measured Californian home with a 6.4 kWh battery, on its own tariff.",
        checks_transfer=True,
        group=NEARLY_SOLVED,
    ),
    Task(
        "home",
        preset="arbitrage",
        interfaces=f"{_INTERFACES}:market",
        parameters=ARBITRAGE,
        episodes=512,  # a few weeks with spikes hold much of the profit
        summary="A battery of 2 MWh and 1 MW, 92% efficient each way, trades at spot prices for a week.",
        each_once=True,
        left_out=("greedy", "self-consumption"),
        pictured=True,
        checks_transfer=True,
        spot_market=True,
        group=OPEN,
    ),
    Task(
        "home",
        measured=True,
        interfaces=f"{_INTERFACES}:measured",
        parameters=MEASURED,
        episodes=512,  # measured episodes differ more from each other than drawn ones do
        summary="The paper's home and prices with a 10 kWh battery, for one measured day of one home.",
    ),
)
