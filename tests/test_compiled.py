import numba
import numpy as np
import pytest
from numba.core.event import install_recorder

from storagegym.compiled import inline, kernel, over_rows
from storagegym.envs.batch import Batch
from storagegym.systems.home.observation import observe
from storagegym.systems.home.system import Home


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
