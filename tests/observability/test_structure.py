from dataclasses import replace
from itertools import pairwise

import casadi as ca
import networkx as nx
import pytest

from plantc.models import InputError, Model, Unknown
from plantc.observability import Bud, Cactus, digraph, spans, structural_test


def check_cacti(system, cacti):
    """Lin's definition, read off the matrices."""

    def has_edge(a, b):
        row = system.A[system.states.index(a)] if a in system.states else system.rows[a]
        return row[system.states.index(b)] != 0

    used = []
    for cactus in cacti:
        assert cactus.stem[0] in system.outputs
        assert all(has_edge(a, b) for a, b in pairwise(cactus.stem))
        grown = list(cactus.stem)
        for bud in cactus.buds:
            assert bud.origin in grown and bud.origin != cactus.stem[-1]
            assert all(has_edge(a, b) for a, b in pairwise([bud.origin, *bud.cycle, bud.cycle[0]]))
            grown += bud.cycle
        used += grown
    assert len(used) == len(set(used))
    assert set(used) - set(system.outputs) == set(system.states)


def test_the_verdict_is_the_rank_of_a_random_system_and_comes_with_its_proof(linear):
    seen = {"observable": 0, "buds": 0, "unreachable": 0, "competing": 0}
    for seed in range(250):
        system = linear(seed)
        result = structural_test(digraph(system.model))
        assert result.observable == (system.rank(system.outputs) == system.n), seed
        if result.observable:
            check_cacti(system, result.cacti)
            assert spans(result.graph, result.cacti)
            needed = [y for y in system.outputs if system.rank(set(system.outputs) - {y}) < system.n]
            assert list(result.critical) == needed, seed
        graph = result.graph.to_networkx()
        reached = set().union(*(nx.descendants(graph, y) for y in system.outputs))
        assert set(result.unreachable) == set(system.states) - reached
        if result.competing:
            users = {a for a, b in graph.edges if b in result.competing and a not in result.unreachable}
            assert users == set(result.contested) and len(users) < len(result.competing)
        seen["buds"] += any(cactus.buds for cactus in result.cacti)
        for case in ("observable", "unreachable", "competing"):
            seen[case] += bool(getattr(result, case))
    assert min(seen.values()) >= 10, seen


def test_components_and_roots_agree_with_networkx(linear):
    for seed in range(40):
        system = linear(seed, most_states=12)
        graph = digraph(system.model)
        condensed = nx.condensation(nx.relabel_nodes(nx.DiGraph(system.A), dict(enumerate(system.states))))
        members = {k: frozenset(data["members"]) for k, data in condensed.nodes(data=True)}
        assert set(map(frozenset, graph.components)) == set(members.values())
        assert set(map(frozenset, graph.roots)) == {members[k] for k, d in condensed.in_degree if not d}


def test_false_cacti_are_refused(build):
    graph = digraph(build({"a": "b + c", "b": "0", "c": "-c"}, ["a"]))
    good = Cactus(("y1", "a", "b"), (Bud("a", ("c",)),))
    assert spans(graph, [good])
    assert not spans(graph, [good, good])
    assert not spans(graph, [replace(good, buds=())])
    assert not spans(graph, [replace(good, stem=("a", "b"))])
    assert not spans(graph, [Cactus(("y1", "a", "b", "c"))])
    assert not spans(graph, [Cactus(("y1", "a", "c"), (Bud("a", ("b",)),))])


def test_edges_pass_through_algebraic_variables_and_no_further():
    model = Model("loop")
    a, b, c, d = (model.state(name, 1.0) for name in "abcd")
    v, w, lone = (model.algebraic(name, 1.0) for name in ("v", "w", "lone"))
    model.equation(lone**3 + lone, d + v)
    model.equation(v + w, b)
    model.equation(v - w**3, c)
    for state, rate in ((a, v), (b, 0), (c, lone), (d, -d)):
        model.der(state, rate)
    assert set(digraph(model, ["w"]).edges) == {
        *(("a", "b"), ("a", "c"), ("c", "b"), ("c", "c"), ("c", "d"), ("d", "d")),
        *(("w", "b"), ("w", "c")),
    }


@pytest.mark.parametrize(
    ("kind", "edges"),
    [("constant", set()), ("walk", set()), ("markov", {("k", "k")}), ("ramp", {("k", "k_rate")})],
)
def test_each_kind_of_unknown_has_its_edges(build, kind, edges):
    graph = digraph(build({"x": "k"}, [], {"k": 1}), ["x"], {"k": Unknown(kind=kind)}).to_networkx()
    assert set(graph.edges) == {("y(x)", "x"), ("x", "k")} | edges
    assert [graph.nodes[name]["role"] for name in ("x", "k", "y(x)")] == ["state", "unknown", "sensor"]


def test_a_chain_far_past_the_recursion_limit():
    model = Model("chain")
    x = [model.state(f"x{k}", 1.0) for k in range(5000)]
    for state, following in zip(x, [*x[1:], 0], strict=True):
        model.der(state, following - ca.sqrt(state))
    head = structural_test(digraph(model, ["x0"]))
    assert head.observable and spans(head.graph, head.cacti)
    assert structural_test(digraph(model, ["x2"])).unreachable == ("x0", "x1")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["levle"],), 'no variable "levle"'),
        (("x",), "list of names"),
        ((None, ["x"]), "only a parameter or an input"),
        ((None, {"k": "ramp"}), "must be an Unknown"),
    ],
)
def test_bad_names_are_refused(build, arguments, message):
    with pytest.raises(InputError, match=message):
        digraph(build({"x": "-k*x"}, ["x"], {"k": 1}), *arguments)
