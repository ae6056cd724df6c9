import math
import operator

import casadi as ca
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from plantc.models import InputError, Model, Unknown, augment, load
from plantc.models.modelica import write_modelica
from plantc.models.modelica.comparing import read_back

UNARY = [
    *(operator.neg, ca.fabs, ca.sin, ca.cos, ca.tanh, ca.atan, ca.asinh, ca.erf, ca.sign, ca.floor),
    *(ca.logic_not, lambda a: a**2, lambda a: a**3, lambda a: (2 + a**2) ** -1.5, lambda a: 2 * a),
    *(lambda a: ca.sqrt(ca.fabs(a)), lambda a: 3 * ca.log10(1 + a**2), lambda a: ca.exp(-(a**2))),
    *(lambda a: ca.log1p(a**2), lambda a: ca.expm1(ca.sin(a)), lambda a: ca.atanh(ca.sin(a) / 2)),
]
BINARY = [
    *[operator.add, operator.sub, operator.mul, operator.truediv] * 3,
    *(operator.lt, operator.ge, operator.eq, operator.ne, ca.logic_and, ca.logic_or, ca.fmin, ca.fmax),
    *(ca.hypot, lambda a, b: (1 + a**2) ** ca.sin(b), lambda a, b: ca.atan2(a, 1 + b**2)),
]
TREES = st.recursive(
    st.sampled_from(["x", "u", "p", "time", "x", "u", -1.0, 0.3, 2.0, -2.5e-3, 170.0]),
    lambda trees: st.one_of(
        st.tuples(st.sampled_from(BINARY), trees, trees),
        st.tuples(st.sampled_from(UNARY), trees),
        st.tuples(st.just(ca.if_else), trees, trees, trees),
    ),
    max_leaves=20,
)


def grown(tree, symbols):
    if isinstance(tree, tuple):
        return tree[0](*(grown(branch, symbols) for branch in tree[1:]))
    return symbols[tree] if isinstance(tree, str) else ca.SX(tree)


def with_rate(rate):
    model = Model("M")
    x, u, p = model.state("x", 0.731), model.input("u", -1.379), model.parameter("p", 2.113)
    model.der(x, rate(x=x, u=u, p=p, time=model.time))
    return model


def printed(rate):
    return write_modelica(with_rate(lambda x, u, p, time: rate(x, u, p))).split("der(x) = ")[1].split(";")[0]


@settings(max_examples=250)
@given(TREES)
def test_a_random_expression_reads_back_the_same(read, tree):
    model = with_rate(lambda **symbols: grown(tree, symbols))
    points = [({}, 0.57), ({"x": -3.31, "u": 0.219, "p": -0.677}, 4.43)]
    expected = [model.system().evaluate(*point)["der(x)"] for point in points]
    assume(all(map(math.isfinite, expected)) and not {"nan", "inf"} & set(words(model.derivatives["x"])))
    mirror = read(write_modelica(model)).system()
    assert [mirror.evaluate(*point)["der(x)"] for point in points] == pytest.approx(expected, 1e-9, 1e-9)


def words(expression):
    return "".join(c if c.isalpha() else " " for c in str(expression)).split()


@pytest.mark.parametrize(
    ("rate", "text"),
    [
        (lambda x, u, p: u - p * ca.sqrt(x), "u - p*sqrt(x)"),
        (lambda x, u, p: x - (u - p), "x - (u - p)"),
        (lambda x, u, p: x / (u * p) * (u / p), "x/(u*p)*u/p"),
        (lambda x, u, p: (x + u) ** 3 + x**-p, "(x + u)^3 + x^(-p)"),
        (lambda x, u, p: (x**p) ** u, "(x^p)^u"),
        (lambda x, u, p: 2 * ca.log10(x), "2*log10(x)"),
        (
            lambda x, u, p: ca.if_else(x < 1, u, ca.if_else(x < 2, p, 0)),
            "if x < 1 then u elseif x < 2 then p else 0",
        ),
    ],
)
def test_it_is_written_as_a_person_would(rate, text):
    assert printed(rate) == text


def test_shared_parts_do_not_blow_up(read):
    def rate(x, u, p, time):
        for _ in range(200):
            x = ca.sin(x) + 0.3 * x * ca.cos(x)
        return x

    model = with_rate(rate)
    text = write_modelica(model)
    assert len(text) < 200 * 100
    assert read_back(model, text).is_same


def rich():
    model = Model("rich", time_unit="min")
    k, n = model.parameter("k", 0.5, nominal=2), model.constant("n", 2)
    top = model.parameter("top", 40 * k)
    h, g = model.state("h", 1, min=0, max=top), model.state("g", 3 * k)
    z, u = model.algebraic("z", 1), model.input("u", 1)
    model.equation(z**3 + z, h)
    model.der(h, u - k * z)
    model.der(g, n * model.output("y", z + model.time))
    model.initial_equation(h, model.derivatives["h"])
    return model


def test_loops_initial_equations_and_dependent_values_survive(read):
    mirror = read(write_modelica(rich()))
    assert (mirror.time_unit, mirror["k"].nominal, mirror["n"].is_constant) == ("min", 2, True)
    changed = mirror.with_values({"k": 1})
    found = changed.system().evaluate()
    assert [found["z"], found["h"], found["g"], found["der(g)"], changed["h"].max] == pytest.approx(
        [1, 2, 3, 2, 40]
    )


@pytest.mark.parametrize("kind", ["constant", "markov", "ramp"])
def test_a_model_with_unknowns_has_a_mirror(kind):
    model = augment(rich(), {"k": Unknown(kind=kind)})
    assert read_back(model, write_modelica(model)).is_same


def test_reading_back_notices_a_wrong_mirror():
    comparison = read_back(rich(), write_modelica(rich()).replace("n*y", "n*y + time"))
    assert (comparison.is_same, comparison.worst) == (False, "der(g)")


HOSTILE = st.text(
    st.one_of(st.sampled_from("\"'\\;/*\n\r =()[].,"), st.characters(codec="utf-8")), min_size=1
)


@given(HOSTILE.filter(lambda name: name.strip() and "\0" not in name and name not in ("time", "y")), HOSTILE)
@example('x"; Real evil = 1; //', '"; end M; model Evil "')
@example("x'; Real evil; /*", "ends in \\")
@example("end", 'annotation(__plantc(timeUnit = "h"))')
@example("sin", "*/ " * 60)
@example("der(y)", "\\n")
@example("Modelica", "\x00\x1a\ufeff")
@example("common1", "'")
@example("tank[1].h", "%s {0}")
def test_names_and_descriptions_stay_text(read, name, text):
    model = Model(name, description=text)
    x = model.state(name, 2, unit=text, description=text)
    model.der(x, ca.sin(model.output("y", ca.asinh(x))))
    mirror = read(write_modelica(model))
    assert (mirror.name, mirror.description, mirror.time_unit) == (name, text, "s")
    assert list(mirror.variables) == [name, "y"]
    assert (mirror[name].unit, mirror[name].description) == (text, text)
    assert mirror.system().evaluate()[f"der({name})"] == pytest.approx(math.sin(math.asinh(2)))


def test_what_modelica_cannot_say_is_refused():
    with pytest.raises(InputError, match='model M: CasADi\'s "erfinv" has no Modelica form'):
        printed(lambda x, u, p: ca.erfinv(x))


@pytest.mark.parametrize("name", ["circuit", "mill", "electrowinning", "slurry"])
def test_another_compiler_accepts_the_mirror(name):
    rumoca = pytest.importorskip("rumoca")
    model = load(name)
    compiled = rumoca.Session().loads(write_modelica(model), model=name)
    assert compiled.structure().is_balanced
    assert sorted(compiled.states.names) == sorted(model.names("state"))


def test_the_stage_writes_a_mirror_that_other_stages_take(plantc):
    run = plantc("mirror", "slurry")
    assert (run.summary["file"], run.summary["difference"] < 1e-12) == ("slurry.mo", True)
    assert plantc("check", run.out / "slurry.mo", out="check").summary["outputs"]["flow"] == 0.08


def test_the_stage_keeps_a_name_out_of_paths_and_html(plantc, tmp_path):
    (tmp_path / "m.mo").write_text("model '../<b>x' Real y = 1 \"<script>\"; end '../<b>x';")
    run = plantc("mirror", tmp_path / "m.mo")
    assert sorted(file.name for file in run.out.iterdir()) == ["_b_x.mo", "report.html", "summary.json"]
    report = (run.out / "report.html").read_text()
    assert "&lt;script&gt;" in report and "<b>x" not in report


def test_the_stage_never_replaces_its_own_source(plantc, tmp_path):
    text = "model M Real y = 1; /* my notes */ end M;"
    (tmp_path / "M.mo").write_text(text)
    assert plantc("mirror", tmp_path / "M.mo", out=".").code == 2
    assert (tmp_path / "M.mo").read_text() == text
