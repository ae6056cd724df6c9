"""The structural test on up to 100,000 states beside networkx, and the rank test beside Lie derivatives."""

import resource
import sys
import time

import casadi as ca
import networkx as nx
import numpy as np

from plantc.models import Model, Unknown, augment, load
from plantc.observability import digraph, place_sensors, rank_test, spans, structural_test


def timed(work, *arguments, **options):
    start = time.process_time()
    result = work(*arguments, **options)
    return result, time.process_time() - start


def tank_farm(states):
    """One long line of tanks with recycles. Every tenth state is a constant leak, and its tank is read."""
    model, tanks = Model("farm"), states - states // 10
    levels = [model.state(f"h{k}", 1.0) for k in range(tanks)]
    leaks = [model.state(f"leak{k}", 0.01) for k in range(states - tanks)]
    flows, k = ca.sqrt(ca.vcat(levels)), np.arange(tanks)
    rates = ca.vertcat(1, flows[:-1]) - flows
    sources = np.minimum(k[::7] + np.random.default_rng(0).integers(1, 50, len(k[::7])), tanks - 1)
    rates[::7] += 0.1 * flows[sources.tolist()]
    rates[8::9] -= ca.vcat(leaks)
    for state, rate in zip(levels + leaks, ca.vertsplit(rates) + [ca.SX(0)] * len(leaks), strict=True):
        model.der(state, rate)
    return model, [f"h{k}" for k in range(8, tanks, 9)]


def by_networkx(graph):
    """The same verdict, without a proof, from a graph that is already built."""
    sensors = [node for node, role in graph.nodes(data="role") if role == "sensor"]
    reached = sum(map(len, nx.bfs_layers(graph, sensors)))
    pairs = nx.Graph(((a, "equation"), b) for a, b in graph.edges)
    matching = nx.bipartite.hopcroft_karp_matching(pairs, [n for n in pairs if isinstance(n, tuple)])
    return reached == len(graph) and len(matching) // 2 == len(graph) - len(sensors)


def structural():
    print(
        "| States | Digraph from equations, s | Verdict and cacti, s | Sensors to add, s | µs a state "
        "| Peak memory, MB | networkx's verdict over ours |"
    )
    print("|---:" * 7 + "|")
    for states in (1000, 10_000, 100_000):
        model, sensors = tank_farm(states)
        graph, building = timed(digraph, model, sensors)
        structure, testing = timed(structural_test, graph)
        placement, placing = timed(place_sensors, model, sensors[::2], structural=True)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        ratio = "not run"  # its time grows faster than the size
        if states < 100_000:
            verdict, peer = timed(by_networkx, graph.to_networkx())
            assert verdict
            ratio = f"{peer / testing:.1f}×"
        assert structure.observable and spans(graph, structure.cacti)
        assert len(placement.sensors) == len(sensors[1::2])
        each = 1e6 * (building + testing + placing) / states
        print(
            f"| {states:,} | {building:.3f} | {testing:.3f} | {placing:.3f} | {each:.0f} | {peak:.0f} "
            f"| {ratio} |"
        )


def by_lie_derivatives(model, sensors, unknowns):
    """The usual way: symbolic derivatives, and the rank of the scaled matrix in double precision."""
    system = augment(model, dict.fromkeys(unknowns, Unknown())).system()
    n, sizes = len(system.states), system.scales(system.states)
    x = system.starts(system.states) * np.random.default_rng(0).uniform(1, 1.1, n)
    point = [x, [], system.starts(system.inputs), system.starts(system.parameters), 0]
    lie, rows = system.expressions(sensors), np.empty((0, n))
    for order in range(n):
        lie = ca.jtimes(lie, system.x, system.rates) if order else lie
        block = ca.Function("rows", system.arguments, [ca.jacobian(lie, system.x)])(*point).full() * sizes
        rows = np.vstack([rows, block / np.linalg.norm(block, axis=1, keepdims=True).clip(1e-300)])
        if np.linalg.matrix_rank(rows) == n:
            break
    return np.linalg.matrix_rank(rows)


def ranks():
    print("\n| Model | Size | Rank | Rank test, s | Symbolic rank | Its time over ours |")
    print("|---" + "|---:" * 5 + "|")
    cases = [
        ("electrowinning", ["y1", "y2", "y3", "y4"], ["eta", "F_ed2w", "F_ew2m", "pb_CuSO4"]),
        ("mill", ["Vwo", "Vso", "Vfo", "LOAD", "Pmill"], ["phi_f", "alpha_r"]),
        ("circuit", ["PSE"], []),
        ("circuit", ["PSE"], ["phi_f"]),
    ]
    for name, sensors, unknowns in cases:
        model = load(name)
        ours, seconds = timed(rank_test, model, sensors, unknowns)
        theirs, peer = timed(by_lie_derivatives, model, sensors, unknowns)
        print(
            f"| {name}, from {', '.join(sensors)} | {len(ours.variables)} | {ours.rank} | {seconds:.3f} "
            f"| {theirs} | {peer / seconds:.1f}× |"
        )


if __name__ == "__main__":
    structural()
    ranks()
