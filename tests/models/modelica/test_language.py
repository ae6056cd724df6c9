"""Each feature of the language, against a value worked out from the text."""

import math

import pytest

from plantc.models import InputError, Unknown, augment

EXPRESSIONS = {
    "-2^2 + 8/4/2 - 3 - 1": -7,
    "1/2 + 1e-1 + 2.E1": 20.6,
    "mod(-7, x) + 10*rem(-7, x) + 100*div(-7, x) + 1000*integer(-x/4)": 1 - 10 - 300 - 1000,
    "if x > 3 then 1 elseif x > 1 and not x > 2 then 2 else 3": 2,
    "noEvent(smooth(0, homotopy(actual = x, simplified = 9)))": 2,
    "{1, x, 3}*{4, 5, 6} + sum({1, x}.^2) + product({x, 3})": 32 + 5 + 6,
    "sum(i*x for i in 1:2:5) + max(i for i in {3, 7}) + min({x, 5})": 18 + 7 + 2,
    "{1, 10}*(transpose([1, x; 3, 4])*{1, 100})": 301 + 4020,
    "sum(cat(1, linspace(0, x, 3), fill(x, 2), ones(1))) + size(identity(3), 2)": 3 + 4 + 1 + 3,
    "cross({1, 0, 0}, {0, x, 0})*{0, 0, 1}": 2,
    "Modelica.Math.atan2(x, -x) + Modelica.Constants.g_n": 0.75 * math.pi + 9.80665,
    "Modelica.Units.Conversions.from_degF(212) + Modelica.SIunits.Conversions.to_bar(x*1e5)": 375.15,
    "semiLinear(-x, 3, 5)": -10,
}

FEATURES = {
    "the outermost modifier wins": (
        """model A parameter Real k = 1, c = 10*k; end A;
        model B A a(k = 2); end B;
        model C extends B(a.k = 3); end C;
        model M C one, two(a(k = 4)); Real y = one.a.c + two.a.c; end M;""",
        70,
    ),
    "each, and arrays of parts": (
        """model A parameter Real k, c[2]; Real v = k*sum(c); end A;
        model M A a[3](k = {1, 2, 3}, each c = {10, 20}); Real y = sum(a.v) + a[end].k; end M;""",
        183,
    ),
    "every form of import": (
        """package P constant Real a = 1, b = 20, c = 300; package Q constant Real d = 4000; end Q; end P;
        model M import P.a; import P.{b}; import R = P; import P.Q.*; Real y = a + b + R.c + d; end M;""",
        4321,
    ),
    "enumerations as sizes, ranges and switches": (
        """model M type Salt = enumeration(A, B, C); parameter Salt key = Salt.B;
        Real c[Salt] = {10*Integer(s) for s in Salt}, y = if key == Salt.B then c[key] else 0; end M;""",
        20,
    ),
    "an imported literal": (
        """model Pump type Mode = enumeration(off, slow, fast); parameter Mode mode = Mode.off;
        Real q = if mode == Mode.fast then 9 else 0; end Pump;
        model M import Pump.Mode.fast; Pump pump(mode = fast); Real y = pump.q; end M;""",
        9,
    ),
    "records through functions": (
        """record R Real a, b = 2; end R;
        function swap input R r; output R s; algorithm s := R(r.b, r.a); end swap;
        model M R r = swap(R(a = 7)); Real y = 10*r.a + r.b; end M;""",
        27,
    ),
    "several outputs": (
        """function f input Real u; output Real a = u, b = 2*u, c = 3*u; end f;
        model M Real a, c, y = 10*a + c; equation (a, , c) = f(time + 1); end M;""",
        13,
    ),
    "while, break and return": (
        """function f input Real u; output Real s = 0; protected Integer i = 0;
        algorithm
          while i < 4 loop i := i + 1; s := s + i; end while;
          for j in 1:9 loop if j > u then break; end if; s := s + 100; end for;
          if u > 1 then return; end if;
          s := -1;
        end f;
        model M Real y = f(time + 2.5); end M;""",
        210,
    ),
    "recursion, and a function over an array": (
        """function f input Integer n; output Real y; algorithm y := if n < 2 then 1 else n*f(n - 1); end f;
        model M Real y = sum(f({3, 4})); end M;""",
        30,
    ),
    "a function of a part": (
        """model Oil parameter Real rho = 800; function mass input Real V; output Real m = rho*V; end mass;
        end Oil;
        model M Oil oil(rho = 900); Real y = oil.mass(2); end M;""",
        1800,
    ),
    "a redeclared package": (
        """package Water constant Real rho = 1000; end Water;
        package Brine extends Water(rho = 1200); end Brine;
        model Tank replaceable package Fluid = Water; Real m = 2*Fluid.rho; end Tank;
        model M Tank a, b(redeclare package Fluid = Brine); Real y = b.m - a.m; end M;""",
        400,
    ),
    "a constraint's modifiers outlive a second redeclaration": (
        """model A Real k = 1; end A; model B Real k = 2; end B;
        model Base replaceable A a; end Base;
        model Middle extends Base(replaceable A a(k = 7) constrainedby A(k = 5)); end Middle;
        model M extends Middle(redeclare B a); Real y = a.k; end M;""",
        5,
    ),
    "a package that extends a class inside itself": (
        """package Lib extends Lib.Icons.Folder; constant Real k = 2*base;
        package Icons partial package Folder constant Real base = 4; end Folder; end Icons; end Lib;
        model M Real y = Lib.k; end M;""",
        8,
    ),
    "inner and outer": (
        """model Part outer parameter Real g; Real w = 2*g; end Part;
        model M inner parameter Real g = 9; Part part; Real y = part.w; end M;""",
        18,
    ),
    "a part that is switched off takes its connections with it": (
        """connector P Real p; flow Real q; end P;
        model Feed P port; parameter Real q; equation port.q = -q; end Feed;
        model Sink P port; equation port.p = 0; end Sink;
        model M parameter Boolean both = false; Feed a(q = 1), b(q = 10) if both; Sink sink;
        Real y = sink.port.q; equation connect(a.port, sink.port); connect(b.port, sink.port); end M;""",
        1,
    ),
    "streams mix by their flows": (
        """connector P Real p; flow Real m; stream Real h; end P;
        model Feed P port; parameter Real m, h; equation port.m = -m; port.h = h; end Feed;
        model Sink P port; equation port.p = 0; port.h = 0; end Sink;
        model M Feed a(m = 1, h = 10), b(m = 3, h = 50); Sink sink; Real y = inStream(sink.port.h);
        equation connect(a.port, sink.port); connect(b.port, sink.port); end M;""",
        40,
    ),
    "a junction with no flow takes the mean": (
        """model M Real m = time, y; equation semiLinear(m, y, 10) + semiLinear(-m, y, 30) = 0; end M;""",
        20,
    ),
    "an algorithm in a model": (
        "model M Real y; algorithm y := 1; for i in 1:3 loop y := 2*y + time; end for; end M;",
        8,
    ),
    "annotations, comments and strings are passed over": (
        """model M "a" + "b" /* end M; */ parameter String tag = "LT-1"; // Real z;
        Real y = if tag == "LT-1" then 1 else 0 annotation(Dialog(group = ")"));
        annotation(Icon(graphics = {Line(points = {{0, 1}})}), experiment(StopTime = 2)); end M;""",
        1,
    ),
}


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_expression(values, expression):
    found = values(f"model M Real x(start = 2); equation der(x) = {expression}; end M;")
    assert found["der(x)"] == pytest.approx(EXPRESSIONS[expression])


@pytest.mark.parametrize("feature", FEATURES)
def test_feature(values, feature):
    text, expected = FEATURES[feature]
    assert values(text)["y"] == pytest.approx(expected)


def test_attributes_reach_the_model(read):
    model = read(
        """model M "Heater"
        type Level = Modelica.Units.SI.Height(nominal = 3);
        parameter Real top(unit = "kJ/kg/K") = 4 "Brim";
        Modelica.Blocks.Interfaces.RealInput u(start = 0.5, unit = "-");
        Modelica.Blocks.Interfaces.RealOutput y(unit = "m^3") "Reading";
        Level h[2](start = {1, 2}, each max = top) "Wärme";
        equation der(h) = {u, u}; y = h[1];
        annotation(__plantc(timeUnit = "min")); end M;"""
    )
    h = model["h[2]"]
    assert (h.start, h.min, h.max, h.nominal, h.unit, h.description) == (2, 0, 4, 3, "m", "Wärme")
    assert (model.description, model.time_unit, model["top"].unit) == ("Heater", "min", "kJ/kg/K")
    assert (model.names("input"), model["u"].start, model.names("output")) == (["u"], 0.5, ["y"])
    assert model.with_values({"top": 9})["h[1]"].max == 9


def test_outputs_keep_the_order_of_their_declarations(read):
    model = read("model M output Real a = b + 1, b = 2*c; Real c = time; end M;")
    assert model.names("output") == ["a", "b"]
    assert model.system().evaluate(time=1)["a"] == 3


def test_dependent_parameters_follow_a_change_and_an_estimate(read):
    model = read(
        """model Tank parameter Real A = 1; Real h(start = A); equation A*der(h) = 1; end Tank;
        model M Tank tank(A = area); parameter Real area = if r > 0 then r^2 else 1, r = 2; end M;"""
    )
    changed = model.with_values({"r": 5}).system().evaluate()
    assert (changed["tank.h"], changed["der(tank.h)"]) == (25, 1 / 25)
    assert augment(model, {"r": Unknown()}).system().evaluate({"r": 4})["der(tank.h)"] == 1 / 16


def test_a_size_cannot_be_changed_afterwards(read):
    model = read("model M parameter Integer n = 2; Real y[n] = ones(n); end M;")
    with pytest.raises(InputError, match=r"n is a constant .* or shapes its equations"):
        model.with_values({"n": 3})


@pytest.mark.parametrize("declaration", ["input Real u(start = 3) = part.u", "input Real u = 3"])
def test_an_input_handed_to_a_part_stays_an_input(read, declaration):
    link = "" if "part" in declaration else "equation part.u = u;"
    system = read(
        f"model A input Real u; Real y = 2*u; end A; model M A part; {declaration}; {link} end M;"
    ).system()
    assert (system.inputs, system.evaluate()["part.y"], system.evaluate({"u": 5})["part.y"]) == (
        ("u",),
        6,
        10,
    )
