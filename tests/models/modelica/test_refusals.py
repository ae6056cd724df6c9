import contextlib
import random
import re

import pytest

from plantc.models import InputError, PlantcError

FUNCTION = "function f input Real u; output Real y;"
# The second line of a model with the state x, by what must be said of that line.
REFUSED = {
    '"when" is an event': "equation when x < 0 then reinit(x, 1); end when;",
    "pre() belongs to discrete events": "Boolean on = x > 1 or pre(on);",
    "delay() has no finite number of states": "Real y = delay(x, 2);",
    "Clock belongs to sampled models": "Clock c;",
    "ExternalObject needs external functions": "class T extends ExternalObject; end T; T table;",
    "f is an external function": f'{FUNCTION} external "C"; end f; Real y = f(x);',
    "how often this loop runs depends on a variable": (
        f"{FUNCTION} algorithm y := u; while y > 1 loop y := y/2; end while; end f; Real y = f(x);"
    ),
    "does not set its output y": f"{FUNCTION} end f; Real y = f(x);",
    "gives no value for u": f"{FUNCTION} algorithm y := u; end f; Real y = f();",
    "the derivative of the input u": "input Real u(start = 0); Real y = der(u);",
    "so the model's index is above 1": "Real y(start = 1), q; equation der(y) = q; y^3 + y = x^3 + x;",
    "under-determined: a and b have 1 equation (line 2)": "Real a, b; equation a + b = x;",
    "over-determined: 2 equations (line 2) for a": "Real a; equation a = 1; a = 2;",
    "do not fix": "Real a, b; equation a + b = x; 2*a + 2*b = 1;",
    "depends on itself through line 2": "Boolean on = y > 0; Real y = if on then x else -x;",
    "it reads 1 = 2": "initial equation x = 2;",
    "no initial equation fixes it": "parameter Real k(fixed = false);",
    "the parameter k has no value": "parameter Real k;",
    "depends on itself": "parameter Real a = b, b = a;",
    "but it depends on x": "parameter Real k = x;",
    "the value of k is nan": "parameter Real k = sqrt(-1);",
    "k = -1 lies outside its bounds": "parameter Real k(min = 0) = -1;",
    "this assert fails: too small": 'parameter Real k = 1; equation assert(k > 2, "too small");',
    'y has no attribute "strat". Did you mean "start"?': "Real y(strat = 1) = x;",
    "the subscript 3 is outside 1 to 2": "Real y[2] = {x, x}, z = y[3];",
    "this value is an array of size [3], where an array of size [2] is needed": "Real y[2] = {x, x, x};",
    "cannot have the size": "Real y[100000, 100000];",
    "a condition must be one Boolean": "Real y if {true, false};",
    "x is declared twice": "Real x;",
    "A extends itself": "model A extends A; end A; A a;",
    "lists a name twice": "type E = enumeration(a, a);",
    "is an expandable connector": "expandable connector Bus end Bus; Bus bus;",
    "an outer class is not supported": "outer package P end P;",
    'is both "inner" and "outer"': "inner outer Real y = 1;",
    "are connected, but their values differ": (
        "connector C parameter Real n; end C; C a(n = 1), b(n = 2); equation connect(a, b);"
    ),
    '"k" is imported from both M.A and M.B': (
        "package A constant Real k = 1; end A; package B constant Real k = 2; end B; "
        "model C import M.A.*; import M.B.*; Real y = k; end C; C c;"
    ),
    "a string can be compared only": 'Real y = if String(x) == "1" then 1 else 0;',
    "add the folder that holds the full library to MODELICAPATH": "Modelica.Fluid.Vessels.OpenTank tank;",
    '"a ^ b ^ c" is not Modelica': "Real y = x^2^3;",
    "this string is never closed": 'Real y "open;',
    "nested too deeply": f"Real y = {'(' * 2000}x{')' * 2000};",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_has_its_file_line_and_cause(read, cause, monkeypatch):
    monkeypatch.delenv("MODELICAPATH", raising=False)
    with pytest.raises(InputError, match=f"M.mo:2: .*{re.escape(cause)}"):
        read(f"model M Real x(start = 1, fixed = true);\n{REFUSED[cause]}\nequation der(x) = -x; end M;")


WHOLE = """
package P constant Real g = 9.81; type Mode = enumeration(a, b); record R Real k = 1; end R;
function f input Real u; input Real c[:] = {1, 2}; output Real y; algorithm y := 0;
for i in 1:size(c, 1) loop if u > 0 then y := y + c[i]*u; end if; end for; end f; end P;
connector C Real p; flow Real q; end C;
model T import P.*; C a; parameter R r; Real h(start = 1, min = 0, unit = "m");
equation a.p = g*h; der(h) = a.q - r.k*f(h); end T;
model M parameter Integer n = 2; parameter P.Mode mode = P.Mode.a; T t[n](each r(k = 2)); Real v[2, 1];
initial equation der(t[1].h) = 0;
equation connect(t[1].a, t[2].a); v = if mode == P.Mode.a then [1; time] else zeros(2, 1); end M;
"""


@pytest.mark.filterwarnings("ignore::plantc.models.PlantcWarning")
def test_a_mistyped_model_never_crashes_the_reader(read):
    read(WHOLE).system()
    tokens = re.findall(r'"\w+"|[\w.]+|:=|==|\S', WHOLE)
    operands = [k for k, token in enumerate(tokens) if token[0].isalnum() or token[0] == '"']
    choice = random.Random(0).choice
    for _ in range(400):
        changed = list(tokens)
        other = tokens[choice(operands)]
        changed[choice(operands)] = choice(
            [other, other, "", f"{{{other}}}", f"{other}()", "0", '"a"', "true"]
        )
        with contextlib.suppress(PlantcError):
            read(" ".join(changed)).system()
