from itertools import combinations

import numpy as np
import pytest

from plantc.models import InputError
from plantc.observability import covering, place_sensors


def cheapest(system, sensors, costs):
    sets = (names for size in range(len(costs) + 1) for names in combinations(costs, size))
    prices = sorted((sum(costs[name] for name in names), names) for names in sets)
    if system.rank([*sensors, *costs]) == system.n:
        return next(price for price, names in prices if system.rank([*sensors, *names]) == system.n)


@pytest.mark.parametrize("structural", [True, False])
@pytest.mark.parametrize("priced", [True, False])
def test_the_cost_equals_brute_force(linear, structural, priced):
    counts = set()
    for seed in range(50):
        system, draw = linear(seed, most_states=6, sensors=4), np.random.default_rng(seed)
        sensors, others = system.outputs[: seed % 2], system.states + system.outputs[1:]
        costs = {name: int(draw.integers(1, 9)) if priced else 1 for name in others if draw.random() < 0.8}
        found = place_sensors(system.model, sensors, candidates=costs, structural=structural)
        least = cheapest(system, sensors, costs)
        if least is None:
            assert found.beyond_reach and not found.sensors, seed
        else:
            assert (found.cost, found.exact) == (least, True), seed
            assert system.rank([*sensors, *found.sensors]) == system.n
        counts.add(len(found.sensors))
    assert counts >= {0, 1, 2, 3}


def test_a_set_cover_that_defeats_the_greedy_choice(build, monkeypatch):
    rates = {name: f"-{name}" for name in "abcdef"}
    model, offered = build(rates, ["a + b + c", "d + e + f", "a + b + d + e"]), ["y1", "y2", "y3"]
    exact = place_sensors(model, [], candidates=offered, structural=True)
    assert (exact.sensors, exact.exact) == (("y1", "y2"), True)
    monkeypatch.setattr(covering, "MOST_VARIABLES", 0)
    heuristic = place_sensors(model, [], candidates=offered, structural=True)
    assert (heuristic.sensors, heuristic.exact) == (("y1", "y2", "y3"), False)


def test_the_heuristic_always_suffices(linear, monkeypatch):
    monkeypatch.setattr(covering, "MOST_VARIABLES", 0)
    for seed in range(60):
        system = linear(seed, most_states=10)
        costs = {name: 1 + k % 3 for k, name in enumerate(system.outputs + system.states)}
        found = place_sensors(system.model, [], candidates=costs, structural=True)
        assert system.rank(found.sensors) == system.n, seed


def test_the_rank_test_asks_for_what_the_structure_cannot_see(build):
    twins = build({"a": "-a", "b": "-b", "c": "a + b - c"}, ["c"])
    assert place_sensors(twins, structural=True).sensors == ()
    found = place_sensors(twins, candidates={"a": 3, "b": 2})
    assert (found.sensors, found.test, set(found.alternatives)) == (("b",), "rank", {"a", "b"})


def test_an_unknown_is_offered_only_where_no_state_will_do(build):
    model = build({"x": "-a*b*x"}, ["x"], {"a": 1, "b": 2})
    assert place_sensors(model, unknowns=["a", "b"]).sensors in (("a",), ("b",))
    model = build({"x": "k*w - x", "w": "-2*w"}, ["x"], {"k": 1})
    assert place_sensors(model, unknowns=["k"]).sensors == ("w",)


@pytest.mark.parametrize("cost", [0, -1, float("nan"), float("inf"), "3"])
def test_a_bad_cost_is_refused(build, cost):
    with pytest.raises(InputError, match="cost of the candidate x"):
        place_sensors(build({"x": "-x"}, []), candidates={"x": cost})
