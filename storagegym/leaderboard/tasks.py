"""The eight tasks: each system as its paper sets it up, and on measured data."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from storagegym.envs.registry import ENV_IDS, make_system
from storagegym.errors import InputError

if TYPE_CHECKING:
    from storagegym.envs.system import System


@dataclass(frozen=True)
class Task:
    """Episodes `seed`, `seed + 1`, ... of one system's test split."""

    system_name: str
    measured: bool
    episodes: int
    seed: int = 0

    @property
    def name(self) -> str:
        return f"{self.system_name}/{'measured' if self.measured else 'paper'}"

    def system(self, data: Any = None, prices: Any = None, **params: Any) -> "System[Any]":
        if self.measured and data is None:
            raise InputError(f"The task {self.name} needs measured data. Pass it with --data.")
        if not self.measured and data is not None:
            raise InputError(f"The task {self.name} takes no data. Use {self.system_name}/measured.")
        return make_system(self.system_name, **{"split": "test", **params, "data": data, "prices": prices})


# Measured episodes differ more from each other than drawn ones do, so it takes more of them.
TASKS = {
    task.name: task
    for task in (
        Task("home", measured=False, episodes=256),
        Task("aggregator", measured=False, episodes=16),
        Task("dispatch", measured=False, episodes=64),
        Task("neighborhood", measured=False, episodes=8),
        Task("home", measured=True, episodes=512),
        Task("aggregator", measured=True, episodes=48),
        Task("dispatch", measured=True, episodes=256),
        Task("neighborhood", measured=True, episodes=24),
    )
}


def find_task(name: str, data: Any = None) -> Task:
    """A system's name or id alone means its paper task, or its measured one if there is `data`."""
    for system, env_id in ENV_IDS.items():
        if name in (system, env_id):
            return TASKS[f"{system}/{'paper' if data is None else 'measured'}"]
    if name not in TASKS:
        raise InputError(f"There is no task {name!r}. Use one of: {', '.join(TASKS)}.")
    return TASKS[name]
