"""Many episodes of one system, stepped together. Every kind of environment is an adapter over this."""

import difflib
import os
import secrets
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded

from storagegym._jit.kernels import compiled_for
from storagegym._util.arrays import Bools, Floats, Floats32, Ints
from storagegym._util.checks import require_count, require_memory, require_seed
from storagegym.core.driver import CLOCK, DRAW_ORIGIN, all_finite
from storagegym.core.dry_run import require_fitting_pieces, require_separate_arrays
from storagegym.core.system import System
from storagegym.core.task import INPUTS
from storagegym.errors import InputError

MAX_ROWS = 2**20
MAX_THREADS = 256
NOT_FINITE = "An action is NaN or infinite. Give finite numbers; those beyond [-1, 1] are clipped."

Seeds = int | Sequence[int | None] | None


class Steps(NamedTuple):
    observations: Floats32  # [1 or 2, slots, rows, observation]; [1] is valid where a same-step episode ended
    ledger: Floats  # [reward and items and unlisted items, slots, rows]
    ended: Bools  # [slots, rows]


def seeding_np_random(inherited: Any) -> Any:
    """Extend Gymnasium's property `np_random`, so that an assigned generator decides the inputs too."""

    def assign(env: Any, generator: np.random.Generator) -> None:
        env.batch.seed_from(generator)
        inherited.fset(env, generator)

    return inherited.setter(assign)


class Batch:
    """The state of many episodes of one system, with a row for each."""

    def __init__(self, system: System[Any], rows: int, threads: int = 1) -> None:
        self.system = system
        self.rows = require_count("num_envs", rows, MAX_ROWS)
        self.threads = min(require_count("threads", threads, MAX_THREADS), self.rows)
        self._ledger_size = 1 + len(system.items) + system.unlisted_items
        if not system.built_in:
            require_separate_arrays(system)
            require_fitting_pieces(system, self._ledger_size)
        self._step_bytes = 4 * system.layout.size + 8 * self._ledger_size
        row_bytes = self._step_bytes + sum(array.nbytes for array in system.new_state(1))
        require_memory("num_envs", self.rows, row_bytes)
        self.state: Any = system.new_state(self.rows)
        self.clocks = np.zeros(self.rows, CLOCK)
        self.started = False
        self.staggered = False  # by the last reset
        # A wrapper's overlay and its outputs, while it steps.
        self.overlaid: tuple[Any, Any, Any] = (None, None, None)
        self._next_seed: int | None = None
        self._bind()

    def _bind(self) -> None:
        self._model = _read_only(self.system.model)
        self._runs: list[Any] = [None, None]  # without an overlay, and with one

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_model": None, "_runs": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._bind()

    @property
    def over(self) -> Bools:
        """The rows that wait for a reset."""
        over: Bools = self.clocks["slot"] == self.system.params.episode_slots
        return over

    def reset(self, seed: Seeds = None, options: Mapping[str, Any] | None = None) -> Floats32:
        """Begin an episode in each row, or in those of `options["reset_mask"]`, and observe all rows."""
        options = options or {}
        if not isinstance(options, Mapping):
            raise InputError(f"options cannot be {options!r:.60}: use a mapping, such as {{'start': DATE}}.")
        _check_options(options, type(self.system.params).model_fields)
        chosen = self._mask(options.get("reset_mask"))
        seeds = self._seeds(seed)
        if self._next_seed is not None:
            drawn, self._next_seed = self._seeds(self._next_seed), None
            seeds = [other if one is None else one for one, other in zip(seeds, drawn, strict=True)]
        start, home = options.get("start"), options.get("home")
        candidates = None if start is None and home is None else self.system.episodes.matching(start, home)
        seeded = [row for row in np.flatnonzero(chosen).tolist() if seeds[row] is not None]
        if not self.started:
            self.clocks["seed"] = np.frombuffer(secrets.token_bytes(8 * self.rows), np.uint64)
        self.clocks["seed"][seeded] = np.array([seeds[row] for row in seeded], np.uint64)
        self.clocks["episode"][seeded] = 0
        origins = np.full(self.rows, DRAW_ORIGIN)
        if candidates is not None:
            turn = self.clocks["seed"] + self.clocks["episode"].astype(np.uint64)
            origins = candidates[turn % np.uint64(len(candidates))]
        self.started, self.staggered = True, False
        return self._restart(chosen, origins)

    def seed_from(self, generator: np.random.Generator) -> None:
        """Let a generator decide the episodes from the next reset on, unless that is given a seed."""
        if not isinstance(generator, np.random.Generator):
            raise InputError(f"np_random cannot be {generator!r:.60}: use np.random.default_rng(seed).")
        self._next_seed = int(generator.integers(2**63))

    def stagger(self, observations: Floats32, slots: int | None = None) -> Floats32:
        """Spread rows that have just begun evenly over an episode or its first `slots`, by playing idle."""
        steps, idle = self.new_steps(1), np.zeros((1, self.rows, self.system.action_size), np.float32)
        ahead = np.arange(self.rows) * (slots or self.system.params.episode_slots) // self.rows
        steps.observations[0, 0] = observations
        for slot in range(ahead[-1]):
            self.step(idle, steps, first_row=int(np.searchsorted(ahead, slot, side="right")))
        self.staggered = True
        spread: Floats32 = steps.observations[0, 0]
        return spread

    def reseed(self, seeds: Ints) -> Floats32:
        """Reset with a seed for each row and without checks, for a learner that resets very often."""
        self.clocks["seed"], self.clocks["episode"] = seeds, 0
        self.started, self.staggered = True, False
        return self.restart(np.ones(self.rows, bool))

    def restart(self, chosen: Bools) -> Floats32:
        """Begin the next episode in these rows, as an automatic reset does."""
        return self._restart(chosen, np.full(self.rows, DRAW_ORIGIN))

    def rewind(self, clocks: Any) -> Floats32:
        """Go to the start of the episodes that these clocks, perhaps another batch's, are in."""
        self.clocks[:] = clocks
        self.clocks["episode"] -= 1
        self.started = True
        return self._restart(np.ones(self.rows, bool), self.clocks["origin"].copy())

    def _restart(self, chosen: Bools, origins: Any) -> Floats32:
        observations = np.empty((self.rows, self.system.layout.size), np.float32)
        self.system.active_driver.restart(self._model, self.state, self.clocks, chosen, origins, observations)
        return observations

    def _mask(self, given: Any) -> Bools:
        if given is None:
            return np.ones(self.rows, bool)
        mask: Bools = np.array(given)
        if mask.dtype != bool or mask.shape != (self.rows,) or not mask.any():
            raise InputError(f"reset_mask must be {self.rows} booleans, at least one of them True.")
        if not self.started and not mask.all():
            raise ResetNeeded("Call reset() for all rows before using reset_mask.")
        return mask

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.rows
        if not np.iterable(seed):
            first = require_seed(seed)
            return [(first + row) % 2**64 for row in range(self.rows)]
        seeds = list(seed)
        if len(seeds) != self.rows:
            raise InputError(f"There are {len(seeds)} seeds for {self.rows} environments. Give one for each.")
        return [None if one is None else require_seed(one) % 2**64 for one in seeds]

    def new_steps(self, slots: int, same_step: bool = False) -> Steps:
        shape = (slots, self.rows)
        if slots > 1:
            require_memory("the number of slots in one call", slots, self.rows * self._step_bytes)
        return Steps(
            np.empty((1 + same_step, *shape, self.system.layout.size), np.float32),
            np.empty((self._ledger_size, *shape)),
            np.empty(shape, bool),
        )

    def step(self, actions: Floats32, into: tuple[Floats32, Floats, Bools], first_row: int = 0) -> int:
        """Play what `as_actions` gave, from `first_row` on. Returns how many episodes ended."""
        arguments = (self._model, self.state, self.clocks, actions, *into, *self.overlaid)
        overlaid = self.overlaid[0] is not None
        run = self._runs[overlaid]
        if run is None:
            if not self.started:
                raise ResetNeeded("Call reset() before step().")
            system = self.system
            run = (
                system.active_driver.run_with(system.features, system.potential)
                if overlaid
                else system.active_driver.run
            )
            # The argument types never change, so later calls skip numba's search for the right signature.
            typical = (*arguments[:3], _read_only(actions), *arguments[4:], 0, 0)
            run = self._runs[overlaid] = compiled_for(run, typical)
        if self.threads == 1 or first_row:
            endings: int = run(*arguments, first_row, self.rows)
        else:
            endings = self._run_in_threads(run, arguments) if all_finite(actions.reshape(-1)) else -1
        if endings < 0:
            raise InputError(NOT_FINITE)
        return endings

    def _run_in_threads(self, run: Any, arguments: tuple[Any, ...]) -> int:
        edges = [self.rows * part // self.threads for part in range(self.threads + 1)]
        pool = _thread_pool(os.getpid(), self.threads - 1)
        others = [pool.submit(run, *arguments, *edges[i : i + 2]) for i in range(1, self.threads)]
        endings: int = run(*arguments, *edges[:2]) + sum(other.result() for other in others)
        return endings


@cache
def _thread_pool(process_id: int, workers: int) -> ThreadPoolExecutor:
    """Give this process's own pool, since a forked child inherits no threads."""
    return ThreadPoolExecutor(workers)


def as_actions(actions: Any, shape: tuple[int, ...]) -> Floats32:
    """Check actions, and make them the contiguous float32 that the compiled loop relies on."""
    if type(actions) is not np.ndarray or actions.dtype != np.float32:
        try:
            actions = np.asarray(actions).astype(np.float64, casting="same_kind")
        except (TypeError, ValueError):
            raise InputError(f"An action must be numbers of shape {shape}, not {actions!r:.60}.") from None
        # Clipped here, because a large finite number would overflow float32.
        actions = np.where(np.isfinite(actions), actions.clip(-1, 1), np.nan).astype(np.float32)
    if actions.shape != shape:
        raise InputError(f"The action has shape {actions.shape}. It must have shape {shape}.")
    return np.ascontiguousarray(actions)


def _check_options(options: Mapping[str, Any], parameters: Mapping[str, Any]) -> None:
    """Refuse parameters and misspelt options. Other libraries pass options of their own, which stay."""
    for name in options:
        if name in parameters or name in INPUTS:
            raise InputError(
                f"reset cannot change the parameter {name}. Give it to gym.make or gym.make_vec."
            )
        close = difflib.get_close_matches(str(name), ["start", "home", "reset_mask"], n=1)
        if close and close != [name]:
            raise InputError(f"reset has no option {name!r}. Did you mean {close[0]!r}?")


def _read_only(value: Any) -> Any:
    """Make all arrays read-only, since numba would compile again for writable ones."""
    if isinstance(value, tuple) and type(value) is not tuple:
        return type(value)(*map(_read_only, value))
    if isinstance(value, np.ndarray):
        value = np.ascontiguousarray(value).view()
        value.flags.writeable = False
    return value
