"""One training run: learn on the training split, and keep the checkpoint that does best on validation."""

import json
import time
import warnings
from contextlib import closing, nullcontext
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from storagegym._util.checks import require_count, require_seed
from storagegym._util.digests import digest
from storagegym._util.progress import progress
from storagegym.agents.learners import algorithm
from storagegym.agents.recipes import Recipe, recipe_for
from storagegym.agents.tensorboard_log import TensorBoardLog
from storagegym.agents.validation import Validation
from storagegym.core.system import System
from storagegym.errors import DataWarning, InputError
from storagegym.policies.agent import Agent
from storagegym.stored.agents import Description
from storagegym.stored.behaviour import agree, behaviour
from storagegym.stored.checkpoints import Checkpoint, read_checkpoint, write_checkpoint
from storagegym.stored.fingerprints import is_same_run, run_fingerprint
from storagegym.stored.network import Network, TeamNetwork, network_from
from storagegym.wrappers.as_json import wrapper_to_json

CHECKPOINTS = 16
EARLY_POINTS = 4  # of the curve, at a half, a quarter, ... of the first checkpoint
MAX_SEED = 2**23
MAX_STEPS = 2**40  # and so many environment seeds belong to each training seed
PACKAGES = ("storagegym", "gymnasium", "numpy")


def train(
    system: System[Any],
    recipe: Recipe,
    seed: int = 0,
    checkpoint: Path | None = None,
    cores: int = 1,
    log_folder: Path | None = None,
) -> Agent:
    """Train one seed. If `checkpoint` names a file, progress is kept there and taken up from there."""
    if require_seed(seed) >= MAX_SEED:
        raise InputError(f"seed cannot be {seed}: use a whole number from 0 to {MAX_SEED - 1:,}.")
    require_count("steps", recipe.steps, MAX_STEPS)
    training = _Training(system, recipe, int(seed), checkpoint, cores)
    with nullcontext() if log_folder is None else closing(TensorBoardLog(log_folder)) as training.log:
        return training.run()


def _for_training(system: System[Any]) -> System[Any]:
    """Put a system on its training split, unless the user has asked for all days."""
    return system.variant(split="all" if system.params.split == "all" else "train", each_once=False)


def require_same_model(system: System[Any], stored: list[float] | None, path: Path) -> None:
    """Refuse to go on with a run whose system behaved otherwise, if its file says how."""
    if stored is not None and not agree(stored, behaviour(_for_training(system))):
        raise InputError(
            f"{path} was trained before the system's costs or inputs changed. Use another folder."
        )


def _changed_settings(system: System[Any], recipe: Recipe) -> dict[str, Any]:
    """Pick the settings that are not the task's own. The parameters of training are recorded elsewhere."""
    with warnings.catch_warnings(action="ignore"):  # of a plain recipe
        usual = recipe_for(system, recipe.algo, sees=recipe.sees).settings.model_dump(exclude={"params"})
    own = json.loads(json.dumps(recipe.settings.model_dump(exclude={"params"}), default=repr))
    return {
        name: value
        for name, value in own.items()
        if name not in usual or digest(value) != digest(usual[name])
    }


class _Training:
    """One run, from its start or its checkpoint to its agent."""

    def __init__(
        self, system: System[Any], recipe: Recipe, seed: int, checkpoint: Path | None, cores: int
    ) -> None:
        self.began = time.process_time()
        self.recipe, self.seed, self.checkpoint = recipe, seed, checkpoint
        system.warn_if_overruled(recipe.view_options, "This recipe")
        self.task_system = system = system.seen_with(recipe.view_options)
        self.system, self.run_fingerprint = _for_training(system), run_fingerprint(system, recipe, seed)
        try:
            validation = self.system if system.params.split == "all" else system.variant(split="validation")
        except InputError:
            validation = self.system
            warnings.warn(
                "The validation split is too short for an episode, so the checkpoint is chosen on the "
                "training split. An earlier validation_from makes the validation split longer.",
                DataWarning,
                stacklevel=2,
            )
        self.behaviour, self.settings = behaviour(self.system), _changed_settings(system, recipe)
        drawn = system.parameters_for(
            system.task, {"randomize": recipe.options.get("params", {}).get("randomize")}
        )
        ranges = self.system.trained_on.ranges | {name: ends[:2] for name, ends in drawn.ranges().items()}
        self.trained_on = replace(self.system.trained_on, ranges=ranges)
        self.wrappers = [wrapper_to_json(wrapper) for wrapper in recipe.wrappers]  # before the long work
        # Row i takes seed s + i, so runs must lie far apart.
        self.learner = algorithm(recipe.algo).learner_for(recipe.sees)(
            self.system, recipe, seed, seed * MAX_STEPS, cores
        )
        self.validation = Validation(validation, recipe.validation_episodes)
        self.began += self.validation.solving_seconds
        self.best = self.learner.network()
        self.log: TensorBoardLog | None = None
        self.scores: dict[int, float] = {}
        self.curve: list[tuple[int, float]] = []
        if checkpoint is not None and checkpoint.exists():
            self._resume(checkpoint)

    def run(self) -> Agent:
        learner, steps, shown = self.learner, self.recipe.steps, 0
        early = [steps / CHECKPOINTS / 2**halves for halves in range(1, EARLY_POINTS + 1)]
        with progress(f"training {self.recipe.algo}, seed {self.seed}", steps) as advance:

            def on_progress() -> None:
                nonlocal shown
                advance(learner.steps - shown)
                shown = learner.steps
                if (len(self.curve) + 1) * steps <= learner.steps * CHECKPOINTS < steps * CHECKPOINTS:
                    self._checkpoint()
                elif not self.curve and early and early[-1] <= learner.steps < steps:
                    early[:] = [later for later in early if later > learner.steps]
                    self._judge(learner.network())

            if learner.steps == 0:
                self._judge(self.best)
            if learner.steps < steps:
                learner.learn(on_progress)
                if not self.curve or self.curve[-1][0] < learner.steps:  # a learner may end a little early
                    self._checkpoint()
        return self._agent(self.best)

    def _judge(self, network: Network | TeamNetwork) -> float:
        """Add a point to the curve of scores. Returns the saving, by which the checkpoints are compared."""
        gain, score = self.validation.judge(self._agent(network).on(self.validation.system))
        if score is not None:
            self.scores[self.learner.steps] = score
        if self.log is not None:
            self.log.add(self.learner.steps, {"validation/score": score, "validation/saving": gain})
        return gain

    def _checkpoint(self) -> None:
        network = self.learner.network()
        gain = self._judge(network)
        if all(gain > earlier for _, earlier in self.curve):
            self.best = network
        self.curve.append((self.learner.steps, gain))
        if self.checkpoint is not None:
            learner, seconds = self.learner.snapshot(), time.process_time() - self.began
            state = Checkpoint(
                self.run_fingerprint,
                self.behaviour,
                learner,
                self.best.arrays(),
                self.curve,
                self.scores,
                seconds,
            )
            write_checkpoint(self.checkpoint, state)

    def _resume(self, path: Path) -> None:
        state = read_checkpoint(path)
        if not is_same_run(state.run, self.task_system, self.recipe, self.seed):
            raise InputError(
                f"{path} is from a run with other settings or data. Repeat those, or use another folder."
            )
        require_same_model(self.system, state.behaviour, path)
        self.learner.restore(state.learner)
        self.best = network_from(state.best, self.best.activation, self.best.output)
        self.curve, self.scores = state.curve, state.scores
        self.began -= state.seconds

    def _agent(self, network: Network | TeamNetwork) -> Agent:
        recipe, params = self.recipe, self.system.params
        own, usual = (
            one.model_dump(mode="json", exclude={"split", "each_once"})
            for one in (params, self.system.usual_params)
        )
        description = Description(
            name=recipe.name,
            task=self.system.task.name,
            env_id=self.system.env_id,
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
            run=self.run_fingerprint,
            behaviour=self.behaviour,
            trained_on=self.trained_on,
            settings=self.settings or None,
            scores=list(self.scores.items()) or None,
            sees=recipe.sees,
            uses_model=algorithm(recipe.algo).uses_model,
        )
        return Agent(description, network)
