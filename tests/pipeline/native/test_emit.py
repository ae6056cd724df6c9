"""The generated C against CasADi's own evaluation."""

import ctypes
import re
import subprocess
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

from plantc.pipeline.native import emit
from plantc.pipeline.native.cache import load_library
from plantc.pipeline.native.compiler import find_compiler

UNARY = [
    ca.sqrt,
    ca.exp,
    ca.log,
    ca.sin,
    ca.cos,
    ca.tanh,
    ca.fabs,
    ca.sign,
    ca.floor,
    ca.atan,
    ca.erf,
    ca.asin,
]
BINARY = [ca.plus, ca.minus, ca.times, ca.rdivide, ca.power, ca.fmin, ca.fmax, ca.atan2, ca.lt, ca.logic_and]
BINARY += [ca.rdivide, lambda a, b: ca.if_else(a > b, a, 2 * b)]
LANES = 32


def random_tree(random, leaves, depth):
    if depth == 0:
        return leaves[random.integers(len(leaves))]
    if random.random() < 0.4:
        return UNARY[random.integers(len(UNARY))](random_tree(random, leaves, depth - 1))
    return BINARY[random.integers(len(BINARY))](*(random_tree(random, leaves, depth - 1) for _ in range(2)))


def test_random_expressions_have_casadis_values_in_scalar_and_lane_form():
    random, w, p = np.random.default_rng(0), ca.SX.sym("w", 3), ca.SX.sym("p", 2)
    leaves = [*ca.vertsplit(w), *ca.vertsplit(p), ca.SX(-1.5), ca.SX(3)]
    trees = [random_tree(random, leaves, 1 + k % 3) for k in range(200)]
    f = ca.densify(ca.vertcat(*trees, ca.exp(400 * w[0]), ca.exp(w[0] / (p[0] - p[0] + 0.0))))
    program = emit.Program({"p": p})
    program.add("scalar", {"w": w}, {"f": f})
    program.add("lanes", {"w": w}, {"f": f}, lanes=True)
    functions, slots = program.source()
    library = load_library(
        f"#define PC_COLUMNS 8\n#define PC_LANES {LANES}\n"
        + (Path(emit.__file__).parent / "c" / "vectors.c").read_text()
        + functions
        + f"PC_EXPORT void both(double *p, double *w, double *f, double *g) {{ double c[{slots + 1}];"
        "pc_prepare(p, c); lanes(c, 0, w, f); for (int l = 0; l < PC_LANES; l++) {"
        f"double one[] = {{w[l], w[PC_LANES + l], w[2 * PC_LANES + l]}};"
        f"scalar(c, 0, one, g + l * {f.numel()}); }} }}",
        "a test",
    )
    slow, points = np.array([0.7, -1.3]), random.uniform(-2, 2, (3, LANES))
    in_lanes, one_by_one = np.empty((f.numel(), LANES)), np.empty((LANES, f.numel()))
    library.both(*(ctypes.c_void_p(array.ctypes.data) for array in (slow, points, in_lanes, one_by_one)))
    expected = ca.Function("f", [w, p], [f])(points, slow).full()
    assert np.isnan(expected).any() and np.isinf(expected).any()
    np.testing.assert_allclose(one_by_one.T, expected, rtol=1e-11, atol=1e-14)
    np.testing.assert_allclose(in_lanes, expected, rtol=1e-11, atol=1e-14)


@pytest.mark.parametrize("method", ["ukf", "pf"])
def test_the_compiler_reports_the_lane_loops_as_vectorised(circuit, method, tmp_path):
    compiler = find_compiler()
    version = subprocess.run([*compiler.command, "--version"], capture_output=True, text=True).stdout
    cpu = Path("/proc/cpuinfo")
    if "Free Software Foundation" not in version or not cpu.exists() or "avx2" not in cpu.read_text():
        pytest.skip("the report's form is that of GCC on a Linux machine with AVX2")
    source = circuit.study.estimator(method).method.source()
    (tmp_path / "source.c").write_text(source)
    command = [*compiler.command, "source.c", *compiler.flag_sets()[0], "-fopt-info-vec-optimized"]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    vectorised = [
        int(line) for line in re.findall(r"source\.c:(\d+):\d+: optimized: loop vectorized", report)
    ]
    loops = {"pc_dynamics_lanes": 1, "pc_observed_lanes": 1} | ({"pc_normals": 2} if method == "pf" else {})
    for function, count in loops.items():
        start = source.index(f"void {function}(")
        first, last = (source.count("\n", 0, at) + 1 for at in (start, source.index("\n}\n", start)))
        assert len({line for line in vectorised if first <= line <= last}) >= count, function
