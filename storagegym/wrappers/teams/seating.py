"""A system divided among a team: what each agent sees and sets, and how much it is told."""

import copy
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete

from storagegym._util.arrays import Floats32, Ints
from storagegym.baselines.controller import TEAM_VIEWS
from storagegym.core.batch import as_actions
from storagegym.core.definition import Role, Seat
from storagegym.core.fusion import viewed
from storagegym.core.layout import Field, Layout, clock_fields
from storagegym.core.system import System
from storagegym.errors import InputError
from storagegym.wrappers.actions import DiscreteGrid
from storagegym.wrappers.base import Wrapper, unit_box
from storagegym.wrappers.observations import Features
from storagegym.wrappers.spelling import as_call
from storagegym.wrappers.stack import OWN, Stack, as_choices
from storagegym.wrappers.teams.columns import Columns

CLOCK = (*(field.name for field in clock_fields(1)), "day_sin_harmonics", "day_cos_harmonics")


@dataclass(frozen=True, eq=False)
class Group:
    """Agents that have the same fields and the same actions."""

    agents: list[str]
    layout: Layout  # of one agent's observation
    observation_space: Box  # [agents, observation]
    action_space: Box | MultiDiscrete  # [agents, action], or a choice for each agent
    one_action_space: Any
    sees: Columns
    sets: Ints  # [agents, action]
    seats: Ints  # the agents' places among all seats
    grid: DiscreteGrid | None

    @cached_property
    def span(self) -> slice | Ints:
        """The columns of the whole action that it sets. NumPy fills a slice much faster."""
        first, sets = self.sets.min(), self.sets.ravel()
        return slice(first, first + len(sets)) if (sets == first + np.arange(len(sets))).all() else sets


def for_team(system: System[Any], sees: str | None) -> System[Any]:
    """Give the system whose observation holds all that a team with this view needs."""
    if sees is None:
        return system
    if sees not in TEAM_VIEWS:
        raise InputError(f'sees cannot be {sees!r:.60}: use "own", "broadcast" or "common".')
    system.warn_if_overruled(system.team_options, "A team")
    return system.seen_with(system.team_options)


class Seating:
    """Translates as a `Stack` of wrappers does, to and from dictionaries by group.

    Without `sees`, each agent observes its seat as it is.
    """

    interface = OWN

    def __init__(self, system: System[Any], wrappers: Sequence[Wrapper], sees: str | None) -> None:
        self.system, self.sees, self.view = system, sees, sees or "common"
        seats, last = system.seats(), wrappers[-1] if wrappers else None
        grid = last if type(last) is DiscreteGrid else None
        self._stack = stack = Stack(system, wrappers[:-1] if grid else wrappers)
        for wrapper in stack.wrappers:
            _require_fit_for_one(wrapper)
        self.wrappers = [*stack.wrappers, *filter(None, [grid])]
        self.rewarding = [one for one in stack.wrappers if not one.translates]
        self._acts = any(one.overrides("action") for one in stack.wrappers)
        self._features = [one.view for one in stack.wrappers if isinstance(one, Features)]
        self._whole = system.layout
        if self._features:
            added = [field for name, field in stack.layout.fields.items() if name not in system.layout.fields]
            self._whole = Layout(*system.layout.fields.values(), *added)
        self._names = np.repeat(
            list(self._whole.fields), [math.prod(f.shape) for f in self._whole.fields.values()]
        )

        size = stack.action_space.shape[0]  # without the agents whose actions a wrapper has taken
        playing = {name: seat for name, seat in seats.items() if min(seat.sets, default=size) < size}
        if any(max(seat.sets) >= size for seat in playing.values()):
            raise InputError("StorageOnly would take a part of an agent's action. Leave it out.")
        self.agents = list(playing)
        roles = {name: _role_of(system, name, seats, sees) for name in playing}
        seen = {name: self._columns(seat, roles[name]) for name, seat in playing.items()}
        self.messages = self._count_messages(seen, roles)
        self.groups = {
            name: self._group(agents, seen, seats, grid)
            for name, agents in self._grouped(seen, seats).items()
        }
        sets = np.concatenate([group.sets for group in self.groups.values()], axis=None)
        if not np.array_equal(np.sort(sets), np.unique(sets)):
            raise InputError(f"Two seats of the {system.name} system set the same action. Give each to one.")
        self._in_order, self._action_size = (
            len(self.groups) == 1 and np.array_equal(sets, np.arange(size)),
            size,
        )

    def on(self, system: System[Any]) -> "Seating":
        """Seat the same team in another system."""
        return Seating(system, self.wrappers, self.sees)

    def _columns(self, seat: Seat, role: Role) -> Ints:
        known = {*CLOCK, *role.own, *(role.broadcast if self.view != "own" else ())}
        features = np.arange(self.system.layout.size, self._whole.size)
        allowed = known | {*(role.derived if self.view == "common" else ())}
        columns = np.append(seat.sees, features[np.isin(self._names[features], list(allowed))])
        shown = self._stack.layout.fields.keys()  # which `Hide` has left
        kept: Ints = columns[
            np.isin(self._names[columns], list(shown if self.view == "common" else shown & known))
        ]
        return kept

    def _count_messages(self, seen: Mapping[str, Ints], roles: Mapping[str, Role]) -> float:
        """Count for the mean agent the numbers that it hears, and those of its own that others hear."""

        def among(name: str, fields: Sequence[str]) -> Any:
            return np.isin(self._names[seen[name]], fields)

        heard = [seen[name][~among(name, [*CLOCK, *role.own, *role.derived])] for name, role in roles.items()]
        told = np.concatenate(heard)
        sent = sum(np.isin(seen[name][among(name, role.own)], told).sum() for name, role in roles.items())
        return float(len(told) + sent) / len(seen)

    def _grouped(self, seen: Mapping[str, Ints], seats: Mapping[str, Seat]) -> dict[str, list[str]]:
        """Group the agents by name. Those that share a name, but are not alike, are a group each."""
        named: dict[str, list[str]] = {}
        for agent in seen:
            named.setdefault(_group_name(agent), []).append(agent)
        groups: dict[str, list[str]] = {}
        for name, agents in named.items():
            kinds = {(tuple(self._names[seen[agent]]), len(seats[agent].sets)) for agent in agents}
            groups |= {name: agents} if len(kinds) == 1 else {agent: [agent] for agent in agents}
        return groups

    def _group(
        self,
        agents: list[str],
        seen: Mapping[str, Ints],
        seats: Mapping[str, Seat],
        grid: DiscreteGrid | None,
    ) -> Group:
        sees, sets = np.array([seen[one] for one in agents]), np.array([seats[one].sets for one in agents])
        whole, one_action = self._whole.space(), unit_box(sets.shape[1])
        actions: Any = Box(-1.0, 1.0, sets.shape, np.float32)
        if grid is not None:
            grid = copy.copy(grid)
            grid.attach(self.system, whole, one_action)
            assert isinstance(grid.action_space, Discrete)
            actions = MultiDiscrete([int(grid.action_space.n)] * len(agents))
        return Group(
            agents,
            self._layout(sees[0]),
            Box(whole.low[sees], whole.high[sees], dtype=np.float32),
            actions,
            one_action if grid is None else grid.action_space,
            Columns(sees),
            sets,
            np.flatnonzero(np.isin(list(seats), agents)),
            grid,
        )

    def _layout(self, columns: Ints) -> Layout:
        """Name one agent's columns. A quantity whose scale differs between units is read as a share."""
        names, fields = self._names[columns], []
        for name in dict.fromkeys(names.tolist()):
            field, count = self._whole.fields[name], int((names == name).sum())
            if np.ndim(field.scale):
                field = replace(field, unit="share", scale=1.0)
            if count == 1 or count < math.prod(field.shape):
                field = replace(field, shape=(count,) if count > 1 else ())
            fields.append(field)
        layout = Layout(*fields)
        in_order = all((names[span] == name).all() for name, span in layout.columns.items())
        return layout if in_order else Layout(Field("observation", "", "the seat", shape=names.shape))

    @property
    def sizes(self) -> dict[str, int]:
        """How many numbers an agent of each group observes."""
        return {name: group.layout.size for name, group in self.groups.items()}

    def observation(self, raw: Floats32) -> dict[str, Floats32]:
        """Divide the environment's own observations among the groups."""
        if self._features:
            raw = np.hstack([raw, *(viewed(view, self.system.features, raw) for view in self._features)])
        return {name: group.sees.of(raw) for name, group in self.groups.items()}

    def action(self, raw: Floats32, actions: Any, memories: list[Any] | None) -> tuple[Floats32, list[Any]]:
        """Join the groups' actions into the environment's own."""
        if not isinstance(actions, Mapping) or actions.keys() != self.groups.keys():
            given = list(actions) if isinstance(actions, Mapping) else type(actions).__name__
            raise InputError(f"Give the actions as a dict with the keys {list(self.groups)}, not {given}.")
        parts = [_actions_of(name, group, actions[name], len(raw)) for name, group in self.groups.items()]
        whole = parts[0] if self._in_order else np.zeros((len(raw), self._action_size), np.float32)
        for part, group in zip(parts, () if self._in_order else self.groups.values(), strict=False):
            whole[:, group.span] = part
        return self._stack.action(raw, whole, memories) if self._acts else (whole, [])


class Seated:
    """The base class of a batch of teams, by which the layers around one recognise it."""

    seating: Seating


def _actions_of(name: str, group: Group, given: Any, teams: int) -> Floats32:
    """Check one group's actions, and give them a row for each team."""
    try:
        if group.grid is None:
            return as_actions(given, (teams, *group.sets.shape)).reshape(teams, -1)
        choices = as_choices(given, (teams, len(group.agents)), int(group.one_action_space.n))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    actions: Floats32 = group.grid.action(np.zeros(0, np.float32), choices, None)[0].reshape(teams, -1)
    return actions


def _group_name(agent: str) -> str:
    return re.sub(r"_\d+$", "", str(agent))


def _role_of(system: System[Any], agent: str, seats: Mapping[str, Seat], sees: str | None) -> Role:
    """Give an agent's role. By default it owns the fields of which others see another part."""
    if role := system.roles.get(_group_name(agent)):
        return role
    if sees == "broadcast":
        raise InputError(
            f"The {system.name} system does not say what is announced to {agent}. Give it `roles`, or use "
            'sees="own" or "common".'
        )
    columns = np.array(
        [column for column in seats[agent].sees if any(column not in one.sees for one in seats.values())]
    )
    spans = system.layout.columns.items()
    return Role(
        tuple(name for name, span in spans if ((span.start <= columns) & (columns < span.stop)).any())
    )


def _require_fit_for_one(wrapper: Wrapper) -> None:
    """Refuse a wrapper that could show one agent what another sees."""
    if wrapper.translates and not wrapper.for_teams:
        raise InputError(
            f"{as_call(wrapper)} changes what the agents see or set. A team takes wrappers of the reward, "
            "Features, Hide, DeadBand, StorageOnly, and DiscreteGrid as the last."
        )
