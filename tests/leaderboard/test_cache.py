from concurrent.futures import ThreadPoolExecutor

import pytest

import storagegym
from storagegym.baselines.hindsight import Bound
from storagegym.scoring import hindsight_cache as bounds
from storagegym.scoring.hindsight_cache import HindsightCache
from storagegym.tasks.registry import find_task


@pytest.fixture
def solved(tmp_path, monkeypatch):
    """The seeds that reach the solver, with an empty cache."""
    monkeypatch.setenv("STORAGEGYM_CACHE", str(tmp_path / "cache"))
    seeds, solve = [], bounds.bound_of

    def counted(system, seed, options):
        seeds.append(seed)
        return solve(system, seed, options)

    monkeypatch.setattr(bounds, "bound_of", counted)
    return seeds


def optima(episodes=2, seed=0, **params):
    result = storagegym.evaluate("idle", "home", episodes, seed, episode_slots=12, **params)
    return result.hindsight_returns.tolist()


def test_each_episode_is_solved_once(solved):
    first = optima()
    assert optima(lookahead_slots=2) == first
    assert optima(2, seed=1)[0] == first[1]
    assert solved == [0, 1, 2]
    assert optima(sell_ratio=0.9, load_noise=0.1) != first
    assert solved == [0, 1, 2, 0, 1]


@pytest.mark.parametrize(
    "damage", [b"", b"\xff\x00", b"3", b"[1, 2, 3]", b'[-5.0, "0123456789abcdef"]', None]
)
def test_a_damaged_entry_is_solved_again(solved, tmp_path, damage):
    first = optima()
    (path,) = tmp_path.rglob("1.json")
    path.write_bytes(path.with_name("0.json").read_bytes() if damage is None else damage)
    assert optima() == optima() == first
    assert solved == [0, 1, 1]


def test_a_cache_that_cannot_be_written_costs_only_time(solved, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    with pytest.warns(UserWarning, match="STORAGEGYM_CACHE") as raised:
        assert len(optima()) == 2
    assert len(raised) == 1


def test_a_reader_among_writers_always_finds_the_value(solved):
    cache = HindsightCache(find_task("home").system(), {})
    cache.put(0, bound := Bound(-1 / 3, -0.5, 0.1, 0.2, 3.0))

    def write_and_read(_):
        cache.put(0, bound)
        return cache.get(0)

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_and_read, range(60))) == {bound}


def test_forecasts_among_the_inputs_change_no_key():
    street = find_task("neighborhood/street").system(episode_slots=4)
    assert HindsightCache(street.variant(forecast="perfect"), {}).key == HindsightCache(street, {}).key
