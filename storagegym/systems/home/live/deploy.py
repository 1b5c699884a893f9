"""`deploy`, which runs a policy on the readings of a real battery."""

from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from storagegym._util.checks import require_count
from storagegym.aliases import Data, PolicyLike, TaskLike
from storagegym.data.reader import load_series
from storagegym.errors import InputError
from storagegym.policies.opening import open_policy
from storagegym.problems.problem import open_task
from storagegym.systems.home.live.battery import Battery
from storagegym.systems.home.parameters import SHORTEST_MONTH
from storagegym.systems.home.system import Home


def deploy(
    policy: PolicyLike,
    task: TaskLike,
    *,
    history: Data = None,
    memory: str | Path | None = None,
    timezone: str | None = None,
    billing_day: int | None = 1,
    **params: Any,
) -> Battery:
    """Make a controller or an agent of Home ready for the readings of a real battery.

    The battery builds each observation with the environment's own code. It keeps the history, the forecasts,
    the month's peak and the day's cycles, and it runs for ever. It talks to no hardware.

    Args:
        policy: Any policy that `evaluate` takes, unless it observes true future inputs.
        task: A task of Home, an id, a system or an environment.
        history: A meter file of the last weeks, in any form that `load_series` takes. The forecasts then
            start from it. By default it is `data` and `prices`. Without any, they need some days.
        memory: A file that `Battery.save` wrote. The battery goes on from it.
        timezone: The clock of the tariff, such as `"Europe/Berlin"`. By default it is that of the history, or
            else that of the times which `step` gets.
        billing_day: With a demand charge, the day of the month on which the bill forgets its peak. With None,
            that happens after each episode of the task, counted from the first call.
        **params: The parameters of your battery and your tariff, such as `capacity_kwh`. `data_options`
            also say how to read the history.

    Returns:
        The battery, whose `step` takes the time and the readings, and returns a power.

    Example:
        >>> battery = storagegym.deploy("mpc", "home/tou", capacity_kwh=13.5)
        >>> kw = battery.step("2026-06-01 18:00", stored_kwh=6.2, load_kw=1.8, solar_kw=0.1)
        >>> round(kw, 1)
        -1.7
    """
    options = params.get("data_options")
    if history is not None and params.get("data") is None:
        params.pop("data_options", None)
    problem = open_task(task, params, 1)
    system = problem.system
    _require_deployable(system)
    assert isinstance(system, Home)
    if (player := open_policy(policy, problem)).origin == "hindsight":
        raise InputError("hindsight knows the whole future, which no battery does. Use mpc.")
    past = system.series if history is None else load_series(history, data_options=options)
    if history is not None and memory is not None:
        raise InputError("A memory holds its own history. Leave out history or memory.")
    if past is not None and len(past.homes) > 1:
        raise InputError(f"The data has {len(past.homes)} homes. Pass the meter file of this one as history.")
    if past is not None and past.needs_timezone:
        raise InputError('The history is in UTC. Name its local clock in data_options={"timezone": ...}.')
    if billing_day is not None:
        require_count("billing_day", billing_day, 28)
    if billing_day not in (1, None) and not system.params.demand_charge:
        raise InputError("billing_day has no effect without a demand_charge. Leave it out.")
    if billing_day and system.params.demand_charge and system.params.episode_days < SHORTEST_MONTH:
        raise InputError(
            "A demand charge is for a month, and these episodes are shorter. Use home/peak with its own "
            "episodes, and pass a short meter file as history, and not as data."
        )
    try:
        zone = ZoneInfo(name) if (name := timezone or (past and past.timezone)) else None
    except (ZoneInfoNotFoundError, OSError, TypeError, ValueError):
        if timezone is not None:
            raise InputError(
                f'There is no timezone {timezone!r}. Use a name such as "Europe/Berlin".'
            ) from None
        zone = None  # the file states only an offset
    battery = Battery(player, system, past, zone, billing_day if system.params.demand_charge else None)
    if memory is not None:
        battery._open(Path(memory))
    return battery


def _require_deployable(system: Any) -> None:
    if not isinstance(system, Home) or system.driver is not Home.driver:
        raise InputError(
            f"deploy runs the battery of one home, and not {type(system).__name__}. Use a task of Home."
        )
    params, series = system.params, system.series
    scales = [name for name in ("load_scale", "solar_scale", "price_scale") if params.value_of(name) != 1]
    for name in (*scales, *(["randomize"] if params.randomize else [])):
        raise InputError(f"A real battery has its own readings and sizes. Leave out {name}.")
    if params.episode_slots % params.slots_per_day:
        raise InputError(
            f"A battery plans in whole days. Use a multiple of {params.slots_per_day} as episode_slots."
        )
    if series is not None and series.has_forecasts:
        raise InputError("deploy makes its own forecasts. Leave out the options that name yours.")
