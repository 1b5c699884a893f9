"""`consensus` on large networks, and graphs from networkx."""

import numpy as np
import pytest

import storagegym
from storagegym.systems.dispatch.system import Dispatch

KNOWN = {"forecast_error": 0, "split": "test"}


def unlike(seed, generators, stores):
    random = np.random.default_rng(seed)
    of_generators = {
        "cost_quadratic": (2e-4, 6e-4),
        "cost_linear": (0.01, 0.03),
        "max_generation_kw": (60, 200),
    }
    of_stores = {"capacity_kwh": (100, 500), "max_charge_kw": (20, 50), "charge_efficiency": (0.8, 0.95)}
    return {
        name: random.uniform(*ends, count)
        for ranges, count in ((of_generators, generators), (of_stores, stores))
        for name, ends in ranges.items()
    }


@pytest.mark.parametrize(
    ("units", "scaled"),
    [
        ({"generators": 40, "stores": 20}, None),
        ({"generators": 40, "stores": 20}, True),
        (unlike(0, 40, 20), None),
        *((unlike(seed, 9, 5), True) for seed in range(3)),
        (unlike(3, 9, 1), True),
    ],
)
def test_it_stops_by_itself_near_the_optimum(units, scaled):
    system = Dispatch(**units, **KNOWN)
    policy = storagegym.make_policy("consensus", system, scaled=scaled)
    result = storagegym.evaluate(policy, system, 1)  # a ConvergenceWarning would be an error
    assert result.returns[0] == pytest.approx(result.hindsight_returns[0], rel=1e-3)
    assert result.messages < 2 * 2 * 200_000  # rounds, each with two neighbours both ways


def test_where_the_usual_rule_stops_the_default_is_that_rule():
    default, usual = (
        storagegym.make_policy("consensus", "dispatch/paper", scaled=one) for one in (None, False)
    )
    np.testing.assert_array_equal(
        *(storagegym.evaluate(one, "dispatch/paper", 4).returns for one in (default, usual))
    )


def test_a_networkx_graph_is_its_edges():
    nx = pytest.importorskip("networkx")
    line = Dispatch(graph=[(node, node + 1) for node in range(1, 6)])
    for nodes in (range(6), range(6, 0, -1), "abcdef"):
        assert Dispatch(graph=nx.path_graph(nodes)).digest() == line.digest()
    weighted = nx.path_graph(6)
    weighted.edges[1, 2]["weight"] = 3
    assert Dispatch(graph=weighted).variant(split="test").neighbours[2] == {1: 3.0, 3: 1.0}
    for graph, words in (
        (nx.path_graph(6, nx.DiGraph), "plain networkx.Graph"),
        (nx.path_graph(5), "not connected"),
        (nx.path_graph(7), "from 1 to 6"),
        (nx.to_numpy_array(nx.path_graph(6)), "For a matrix"),
    ):
        with pytest.raises(storagegym.InputError, match=words):
            Dispatch(graph=graph)
