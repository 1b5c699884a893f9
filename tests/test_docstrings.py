"""Every public name says what it takes and gives, has exact types, and shows an example that runs."""

import doctest
import inspect
import re
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

import gymnasium
import numpy as np
import pytest
from reference import package

import storagegym
from storagegym import building, wrappers
from storagegym.baselines.catalog import controllers
from storagegym.envs.single import StorageEnv
from storagegym.envs.vector import StorageVectorEnv
from storagegym.tasks.registry import env_ids, registration, system_class
from storagegym.wrappers.multiagent import StorageParallelEnv
from storagegym.wrappers.task_envs import TaskEnv, TaskVectorEnv
from storagegym.wrappers.teams.vector import TeamVectorEnv

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
SYSTEMS = [storagegym.system_class(name) for name in env_ids()]
ENVIRONMENTS = [StorageEnv, StorageVectorEnv, StorageParallelEnv, TeamVectorEnv]
EXPORTED = {
    name: getattr(module, name) for module in (storagegym, wrappers, building) for name in module.__all__
}
CONSTANTS = [
    name
    for name, value in EXPORTED.items()
    if value is range or not (inspect.isclass(value) or inspect.isfunction(value))
]
OBJECTS = [
    *(value for name, value in EXPORTED.items() if name not in CONSTANTS),
    storagegym.make_jax_env,
    storagegym.make_sb3_env,
    storagegym.make_parallel_env,
    storagegym.make_torchrl_env,
    *ENVIRONMENTS,
    TaskEnv,
    TaskVectorEnv,
    *SYSTEMS,
    *(system.parameter_class for system in SYSTEMS),
    *dict.fromkeys(kind for name in env_ids() for kind in controllers(registration(name)).values()),
]
WITH_MEMBERS = (
    "Agent",
    "Battery",
    "Controller",
    "Evaluation",
    "Leaderboard",
    "Run",
    "System",
    "SystemDefinition",
    "Task",
)
MEMBERS = [
    getattr(member, "__func__", member)
    for kind in (*map(EXPORTED.get, WITH_MEMBERS), *ENVIRONMENTS)
    for name, member in vars(kind).items()
    # The other members are constants, or compiled functions that a subclass replaces.
    if name[0] != "_" and (inspect.isfunction(member) or isinstance(member, classmethod))
]
PROPERTIES = {
    f"{kind}.{name}": member
    for kind in WITH_MEMBERS
    for name, member in vars(EXPORTED[kind]).items()
    if name[0] != "_" and isinstance(member, property | cached_property)
}


def path_of(value):
    return f"{value.__module__}.{value.__qualname__}"


def signature_of(value):
    """The fields of a class of parameters are described one by one, and an error takes only its message."""
    if inspect.isclass(value) and issubclass(value, building.Parameters | building.Settings | Exception):
        return inspect.Signature()
    is_wrapper = inspect.isclass(value) and issubclass(value, wrappers.Wrapper)  # `__new__` takes anything
    signature = inspect.signature(value.__init__ if is_wrapper else value)
    own = [one for one in signature.parameters.values() if one.name not in ("self", "cls")]
    return inspect.Signature(
        own, return_annotation=None if inspect.isclass(value) else signature.return_annotation
    )


def section(value, title):
    found = re.search(rf"^{title}:\n((?: .*\n|\n)+)", inspect.cleandoc(value.__doc__ or "") + "\n", re.M)
    return found[1] if found else ""


def described(value, title):
    return set(re.findall(r"^    \**(\w+): \S", section(value, title), re.M))


def test_docstrings_describe_the_arguments_and_the_result():
    """An entry point has a full docstring. A member may have one line, but what it says must be right."""
    for value in OBJECTS + MEMBERS:
        signature, name = signature_of(value), path_of(value)
        assert re.match(r".{10,}\.$", value.__doc__ or "", re.M), f"{name} must begin with a whole sentence."
        assert described(value, "Args") <= set(signature.parameters), name
        if value in OBJECTS:
            assert set(signature.parameters) <= described(value, "Args") | described(value, "Attributes"), (
                name
            )
            returns = signature.return_annotation not in (None, signature.empty)
            assert bool(section(value, "Returns")) == returns and section(value, "Example"), name


def test_only_keywords_and_the_parts_of_a_model_may_be_of_any_type():
    vague = set()
    for value in OBJECTS + MEMBERS:
        signature = signature_of(value)
        own = (one for one in signature.parameters.values() if one.kind is not one.VAR_KEYWORD)
        types = {one.name: one.annotation for one in own} | {"return": signature.return_annotation}
        vague |= {
            f"{value.__name__}.{name}"
            for name, kind in types.items()
            if kind is Any or (getattr(kind, "__origin__", None) is tuple and Any in get_args(kind))
        }
    assert vague == {"Model.physics", "Model.source", "Model.sight"}


@pytest.mark.parametrize("value", [one for one in OBJECTS + MEMBERS if section(one, "Example")], ids=path_of)
def test_an_example_runs(value, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    names = {"gym": gymnasium, "np": np, "storagegym": storagegym, value.__name__: value}
    example = doctest.DocTestParser().get_doctest(section(value, "Example"), names, path_of(value), None, 0)
    assert example.examples and not any(doctest.SKIP in line.options for line in example.examples)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    assert not runner.run(example, out=report.append).failed, "".join(report)


def test_constants_and_properties_have_docstrings():
    assert [name for name in CONSTANTS if not package()["building"][name].has_docstring] == []
    assert [name for name, member in PROPERTIES.items() if not member.__doc__] == []


def test_the_reference_lists_every_public_name():
    pages = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.md"))
    paths = re.findall(r"generated: entry storagegym\.(\S+)|, or `storagegym\.(\S+)`$", pages, re.M)
    listed = {package()["".join(path)].canonical_path for path in paths}
    constants = {package()["building"][name].canonical_path for name in CONSTANTS}
    assert {*map(path_of, OBJECTS), *constants} - listed == set()


def in_words(meaning):
    """Symbols stand only in parentheses, after at least two words."""
    words = re.sub(r"`.*?`|\(\S+\)", "", meaning)
    return re.match(r"[a-z']{3,},? [a-z`(]", meaning + " (") and not re.search(r"_|[α-ω]|\b[A-Z]\b", words)


@pytest.mark.parametrize("name", list(env_ids()))
def test_parameters_and_observations_are_explained_in_words_and_units(name):
    system = system_class(name)()
    meanings = {keyword: field.description for keyword, field in system.parameter_class.model_fields.items()}
    observed = [field.meaning for field in system.layout.fields.values()]
    assert [meaning for meaning in (*meanings.values(), *observed) if not in_words(meaning)] == []
    units = {"_kwh$": ", kWh", "_kw$": ", kW", "_(price|cost)$": r"\$|cents|money"}
    for ending, unit in units.items():
        without = [one for one in meanings if re.search(ending, one) and not re.search(unit, meanings[one])]
        assert without == []
