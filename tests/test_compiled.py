import os
import re
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core.event import install_recorder

from storagegym._jit.kernels import inline, kernel, over_rows
from storagegym.core.batch import Batch
from storagegym.systems.home.observation import observe
from storagegym.systems.home.system import Home

pytestmark = pytest.mark.slow


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_a_piece_is_compiled_once_for_all_kinds_of_caller():
    @inline
    def doubled(value):
        return 2 * value

    @inline
    def in_a_piece(value):
        return doubled(value)

    @over_rows
    def in_a_loop(value):
        return doubled(value)

    with install_recorder("numba:compile") as recorder:
        assert numba.njit(lambda value: doubled(value) + in_a_piece(value) + in_a_loop(value))(1.5) == 9
    started = [event.data["dispatcher"].py_func for _, event in recorder.buffer if event.is_start]
    assert started.count(doubled) == 1


def test_a_piece_may_need_a_constant_argument():
    @inline
    def member(mixed, place):
        return mixed[place]

    assert kernel(lambda value: member((True, value), 1))(2.5) == 2.5


def test_a_piece_in_halves_is_one_function_that_does_both():
    batch = Batch(Home(lookahead_slots=2), 1)
    expected = batch.reset(0)[0]
    observation = np.zeros_like(expected)
    with np.errstate(over="ignore"):
        observe(batch.system.model, batch.state, 0, batch.clocks[0], observation)
    np.testing.assert_allclose(observation, expected, rtol=1e-6)


PROGRAM = """
import warnings
warnings.simplefilter("always")
import numba, numpy as np
{before}
from storagegym.core.driver import all_finite
answers = [all_finite(np.float32([1, last])) for last in (2, np.inf)]
print(*answers, all_finite.stats.cache_hits.total())
"""


def python(folder, before="", program=PROGRAM):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder), "NUMBA_DISABLE_JIT": "0"}
    command = [sys.executable, "-c", program.format(before=before)]
    ended = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout.strip(), re.sub("storagegym is compiling.*\n", "", ended.stderr)


def test_damaged_machine_code_is_compiled_again(tmp_path):
    assert python(tmp_path) == ("True False 0", "")
    for suffix, damage in [
        ("nbi", lambda content: b""),
        ("nbc", lambda content: content[: len(content) // 2]),
        ("nbc", lambda content: content[:200] + bytes(900) + content[1100:]),
        ("sums", lambda content: b"[1]"),
    ]:
        (file,) = tmp_path.rglob(f"*.{suffix}")
        file.write_bytes(damage(file.read_bytes()))
        assert python(tmp_path) == ("True False 0", "")
    assert python(tmp_path) == ("True False 1", "")


OF_A_CLOSURE = """
{before}
import numpy as np
from storagegym.core import fusion
from storagegym.systems.aggregator.shaping import features
loop = fusion.feature_loop(features)
view = fusion.View(np.uint32([]), np.zeros((0, 2), np.uint32), np.zeros((1, 0)), 9, 1, np.ones(2), 0)
compiled = fusion._as_kernel(loop)
compiled(view, np.ones((1, 4), np.float32), np.ones((1, 1), np.float32))
print(compiled.stats.cache_hits.total())
"""


def test_other_imports_do_not_make_a_closure_compile_again(tmp_path):
    assert python(tmp_path, "", OF_A_CLOSURE) == ("0", "")
    for before in ("import torch", "import numpy.fft, numpy.ma, numpy.polynomial, numpy.testing, pandas"):
        assert python(tmp_path, before, OF_A_CLOSURE) == ("1", "")


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on the size of a file")
def test_a_full_disk_only_costs_the_cache(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    assert python(tmp_path, f"import sys; sys.dont_write_bytecode = True; {full}") == ("True False 0", "")
    assert python(tmp_path) == ("True False 0", "")


CHANGE = """
import pkgutil, sys
owner = pkgutil.resolve_name("{}")
def changed(*given, usual=getattr(owner, "{name}"), **named):
    if sys._getframe(1).f_globals["__name__"] == "storagegym._jit.numba_internals":
        raise TypeError("this takes other arguments now")
    return usual(*given, **named)
setattr(owner, "{name}", changed)
"""


@pytest.mark.parametrize(
    "change",
    [
        CHANGE.format("numba.core.codegen:CodeLibrary", name="enable_object_caching"),
        CHANGE.format("numba.core.targetconfig:ConfigStack", name="enter"),
        CHANGE.format("numba.core.typing.templates", name="make_overload_template"),
        CHANGE.format("numba.core.codegen:CPUCodeLibrary", name="_get_module_for_linking"),
    ],
    ids=range(4),
)
def test_a_changed_numba_compiles_the_public_way_with_one_warning(change, tmp_path):
    printed, warned = python(tmp_path, change)
    assert printed == "True False 0" and warned.count("differs from the releases") == 1
