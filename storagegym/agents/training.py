"""One training run: learn on the training split, and keep the checkpoint that does best on validation."""

import time
import warnings
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from storagegym.agents.identity import is_same_run, run_identity
from storagegym.agents.learners import algorithm
from storagegym.agents.network import Network
from storagegym.agents.recipes import Recipe
from storagegym.agents.saved import Agent, Description, read_arrays, write_arrays
from storagegym.baselines.play import play
from storagegym.baselines.simple import Idle
from storagegym.envs.batch import Batch
from storagegym.envs.checks import require_count, require_seed
from storagegym.envs.identity import agree, behaviour
from storagegym.envs.system import System
from storagegym.errors import DataWarning, InputError
from storagegym.progress import progress
from storagegym.registry import registration
from storagegym.wrappers.entries import wrapper_to_json

CHECKPOINTS = 16
CHECKPOINT_FORMAT = 1
MAX_SEED = 2**23
MAX_STEPS = 2**40  # and so many environment seeds belong to each training seed
PACKAGES = ("storagegym", "gymnasium", "numpy")


def train(
    system: System[Any], recipe: Recipe, seed: int = 0, checkpoint: Path | None = None, cores: int = 1
) -> Agent:
    """If `checkpoint` names a file, progress is kept there and taken up from there."""
    if require_seed(seed) >= MAX_SEED:
        raise InputError(f"seed cannot be {seed}: use a whole number from 0 to {MAX_SEED - 1:,}.")
    require_count("steps", recipe.steps, MAX_STEPS)
    if require_count("jobs", cores, 1024) > 1 and not algorithm(recipe.algo).shares_cores:
        raise InputError(
            f"{recipe.algo} trains one seed on one core. Leave out jobs, or train several seeds."
        )
    return _Training(system, recipe, int(seed), checkpoint, cores).run()


def _for_training(system: System[Any]) -> System[Any]:
    """A file too short to split is used whole."""
    return system.variant(split="all" if system.params.split == "all" else "train")


def require_same_model(system: System[Any], stored: Any, path: Path) -> None:
    """Earlier formats store no `behaviour`."""
    if stored is not None and not agree(stored, behaviour(_for_training(system))):
        raise InputError(
            f"{path} was trained before the system's costs or inputs changed. Use another --out."
        )


class _Training:
    def __init__(
        self, system: System[Any], recipe: Recipe, seed: int, checkpoint: Path | None, cores: int
    ) -> None:
        self.began = time.process_time()
        self.recipe, self.seed, self.checkpoint = recipe, seed, checkpoint
        system.warn_if_overruled(recipe.view_options, "This recipe")
        self.task_system = system = system.seen_with(recipe.view_options)
        self.system, self.identity = _for_training(system), run_identity(system, recipe, seed)
        try:
            validation = self.system if system.params.split == "all" else system.variant(split="validation")
        except InputError:
            validation = self.system
            warnings.warn(
                "The validation split is too short for an episode, so the checkpoint is chosen on the "
                "training split.",
                DataWarning,
                stacklevel=2,
            )
        self.behaviour = behaviour(self.system)
        drawn = self.system.task.params(
            {"randomize": recipe.options.get("params", {}).get("randomize")}, type(system.params)
        )
        ranges = self.system.trained_on.ranges | {name: ends[:2] for name, ends in drawn.ranges().items()}
        self.trained_on = replace(self.system.trained_on, ranges=ranges)
        self.validation = Batch(validation, recipe.validation_episodes)
        self.idle_return = self._validate(Idle(validation))
        self.wrappers = [wrapper_to_json(wrapper) for wrapper in recipe.wrappers]  # before the long work
        # Row i takes seed s + i, so runs must lie far apart.
        self.learner = algorithm(recipe.algo).learner(self.system, recipe, seed, seed * MAX_STEPS, cores)
        self.best = self.learner.network()
        self.curve: list[tuple[int, float]] = []
        if checkpoint is not None and checkpoint.exists():
            self._resume(checkpoint)

    def run(self) -> Agent:
        learner, steps, shown = self.learner, self.recipe.steps, 0
        with progress(f"training {self.recipe.algo}, seed {self.seed}", steps) as advance:

            def on_progress() -> None:
                nonlocal shown
                advance(learner.steps - shown)
                shown = learner.steps
                if (len(self.curve) + 1) * steps <= learner.steps * CHECKPOINTS < steps * CHECKPOINTS:
                    self._checkpoint()

            if learner.steps < steps:
                learner.learn(on_progress)
                self._checkpoint()
        return self._agent(self.best)

    def _validate(self, policy: Any) -> float:
        return float(play(policy, self.validation, self.validation.reset(0)).returns.mean())

    def _checkpoint(self) -> None:
        network = self.learner.network()
        gain = self._validate(self._agent(network).on(self.validation.system)) - self.idle_return
        if all(gain > earlier for _, earlier in self.curve):
            self.best = network
        self.curve.append((self.learner.steps, gain))
        if self.checkpoint is not None:
            arrays = self.learner.snapshot() | {
                f"best/{name}": array for name, array in self.best.arrays().items()
            }
            arrays |= {"curve": np.array(self.curve), "seconds": time.process_time() - self.began}
            arrays |= {"identity": self.identity, "behaviour": self.behaviour}
            write_arrays(self.checkpoint, arrays | {"format": CHECKPOINT_FORMAT})

    def _resume(self, checkpoint: Path) -> None:
        arrays = read_arrays(checkpoint)
        if str(arrays.get("format")) != str(CHECKPOINT_FORMAT):
            raise InputError(
                f"{checkpoint} has format {arrays.get('format')}, and this release reads "
                f"{CHECKPOINT_FORMAT}. Go on with the release that wrote it, or delete it."
            )
        if not is_same_run(str(arrays.get("identity")), self.task_system, self.recipe, self.seed):
            raise InputError(
                f"{checkpoint} is from a run with other settings or data. "
                "Repeat those, or use another folder."
            )
        require_same_model(self.system, arrays.get("behaviour"), checkpoint)
        self.learner.restore(arrays)
        best = {
            name.removeprefix("best/"): array for name, array in arrays.items() if name.startswith("best/")
        }
        self.best = Network.from_arrays(best, self.best.activation, self.best.output)
        self.curve = [(int(steps), float(gain)) for steps, gain in arrays["curve"]]
        self.began -= float(arrays["seconds"])

    def _agent(self, network: Network) -> Agent:
        recipe, params = self.recipe, self.system.params
        own, usual = (
            one.model_dump(mode="json", exclude={"split"}) for one in (params, self.system.usual_params)
        )
        description = Description(
            name=recipe.name,
            task=self.system.task.name,
            env_id=registration(self.system).env_id,
            params={name: value for name, value in own.items() if value != usual[name]},
            view_options=params.view(),
            wrappers=self.wrappers,
            builds_on=recipe.builds_on,
            algo=recipe.algo,
            activation=network.activation,
            output=network.output,
            seed=self.seed,
            steps=self.learner.steps,
            seconds=round(time.process_time() - self.began, 1),
            curve=list(self.curve),
            versions={package: version(package) for package in (*PACKAGES, *self.learner.packages)},
            run=self.identity,
            behaviour=self.behaviour,
            trained_on=self.trained_on,
        )
        return Agent(description, network)
