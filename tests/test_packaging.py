"""What a user gets from an install."""

import ast
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import numba
import numpy as np
import pytest
from hatchling.builders.wheel import WheelBuilder

import storagegym
from storagegym._jit.kernels import kernel

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REQUIREMENTS = [
    *PROJECT["dependencies"],
    *(r for extra in PROJECT["optional-dependencies"].values() for r in extra),
]


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


def test_the_wheel_holds_every_file_of_the_package(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    files = [
        path
        for path in (ROOT / "storagegym").rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    ]
    with zipfile.ZipFile(wheel) as packed:
        assert {path.relative_to(ROOT).as_posix() for path in files} <= set(packed.namelist())
    assert any(path.suffix == ".npz" for path in files)


def test_every_import_is_declared_and_nothing_is_pinned():
    assert all(re.fullmatch(r"[\w\[\],-]+>=[\d.]+", requirement) for requirement in REQUIREMENTS)
    declared = {re.match(r"[\w-]+", requirement)[0] for requirement in REQUIREMENTS}
    declared.add("torch")  # Stable-Baselines3 brings it, and knows which versions it needs
    imported = set()
    for path in (ROOT / "storagegym").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = (
                    [node.module] if isinstance(node, ast.ImportFrom) else [name.name for name in node.names]
                )
                imported |= {name.split(".")[0] for name in names}
    outside = imported - sys.stdlib_module_names - {"storagegym"}
    providers = packages_distributions()
    assert {providers.get(name, [name])[0].lower().replace("_", "-") for name in outside} <= declared


def test_the_version_is_the_same_everywhere():
    assert storagegym.__version__ == PROJECT["version"]
    assert f"\nversion: {PROJECT['version']}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_environments_load_no_heavy_library():
    result = python(
        "import sys, gymnasium as gym, storagegym\n"
        "for name in gym.registry:\n"
        "    if name.startswith('storagegym') and 'citylearn' not in name: gym.make(name)\n"
        "print([name for name in ('cvxpy', 'torch', 'matplotlib', 'pandas') if name in sys.modules])"
    )
    assert result.stdout == "[]\n", result.stderr


@pytest.mark.parametrize(
    ("package", "use", "extra"),
    [
        ("stable_baselines3", "storagegym.make_sb3_env('home')", "train"),
        ("stable_baselines3", "app(['train', 'home'])", "train"),
        ("pettingzoo", "storagegym.make_parallel_env('dispatch')", "multiagent"),
        (
            "distributed",
            "app(['evaluate', 'idle', 'dispatch', '--scheduler', 'tcp://127.0.0.1:1'])",
            "cluster",
        ),
        ("simbench", "storagegym.rollout('idle', 'home', data='simbench')", "simbench"),
    ],
)
def test_a_missing_extra_is_named(package, use, extra):
    absent = f"import sys; sys.modules[{package!r}] = None"
    result = python(f"{absent}; import storagegym; from storagegym.cli import app; {use}")
    assert result.returncode and f"the '{extra}' extra" in result.stderr.splitlines()[-1]
    assert "app(" not in use or "Traceback" not in result.stderr


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    def refuse(_):
        raise RuntimeError("cannot cache function: no locator available")

    monkeypatch.setattr(numba.core.dispatcher.Dispatcher, "enable_caching", refuse)
    assert kernel(lambda values: values.sum())(np.arange(4.0)) == 6
