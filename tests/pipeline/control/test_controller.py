import math

import casadi as ca
import numpy as np
import pytest

from plantc.models import InputError, Model
from plantc.pipeline import Study

SOLVERS = ["sqp", "ipopt"]


def vessel(unit):
    """Gas through a vessel, with its pressures in Pa (unit 1) or MPa (unit 1e6)."""
    model = Model("vessel")
    p, supply = model.state("p", 3e5 / unit, min=0), model.input("supply", 4e5 / unit)
    model.der(p, 0.8 * (supply - p) - model.parameter("k", 150 / unit**0.5) * ca.sqrt(p))
    return Study(
        model,
        sensors={"p": {"sd": 500 / unit}},
        unknowns={"k": {"drift": 2 / unit**0.5}},
        control={
            "step": 0.5,
            "horizon": 8,
            "moves": 3,
            "stop": 10,
            "plant": {"k": 170 / unit**0.5},
            "manipulate": {"supply": {"min": 0, "max": 6.5e5 / unit, "max_rate": 2e5 / unit}},
            "track": {"p": {"setpoint": 5e5 / unit, "weight": 1e-10 * unit**2, "max": 4.8e5 / unit}},
        },
    )


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_units_change_neither_moves_nor_iterations(solver):
    pascal, mega = (vessel(unit).closed_loop(solver=solver) for unit in (1.0, 1e6))
    assert pascal.asked["supply"] == pytest.approx(1e6 * mega.asked["supply"], rel=1e-6)
    assert pascal.estimates["p"] == pytest.approx(1e6 * mega.estimates["p"], rel=1e-6)
    assert pascal.values["p"][-1] == pytest.approx(4.8e5, rel=0.01)
    iterations = [sum(move.iterations for move in loop.moves) for loop in (pascal, mega)]
    assert iterations[0] == pytest.approx(iterations[1], rel=0.1)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_limit_out_of_reach_gets_the_least_violation_and_is_named(tank, solver):
    study = tank(control={"manipulate": {"q": {"max": 0.5}}, "track": {"level": {"setpoint": 1, "min": 3}}})
    move = study.controller(solver=solver).step(0, {"h": 1.0})
    assert not move.failed
    assert move.plan["q"] == pytest.approx(0.5)
    assert move.violated == {"level.min": pytest.approx(3 - move.predicted["level"][0])}


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_limit_holds_at_the_last_step(tank, solver):
    aim = {"setpoint": None, "weight": None, "linear_weight": -1.0, "max": 2.0}
    move = tank(control={"moves": 1, "track": {"level": aim}}).controller(solver=solver).step(0, {"h": 1.0})
    assert move.predicted["level"][-1] == pytest.approx(2.0, abs=1e-6)
    assert move.predicted["level"][-2] < 1.99 and not move.violated


def test_limit_weight_says_which_limit_gives_way(tank):
    def violated(weight):
        track = {"level": {"min": 1.0, "limit_weight": weight}, "q": {"max": 0.1}}
        return set(tank(control={"track": track}).controller().step(0, {"h": 1.0}).violated)

    assert (violated(100), violated(0.001)) == ({"q.max"}, {"level.min"})


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("trouble", [{"h": math.nan}, {"h": 1e308, "k": -1e308}])
def test_a_failed_solve_follows_the_plan_and_the_next_starts_clean(tank, solver, trouble):
    study = tank(unknowns={"k": {}}, control={"solver": solver})
    controller = study.controller()
    first, failed = controller.step(0, {"h": 1.0}), controller.step(0.5, trouble)
    assert failed.failed and failed.solver is None and math.isnan(failed.cost)
    assert failed["q"] == first.plan["q"][1]
    after = controller.step(1.0, {"h": 1.3, "k": 0.4})
    fresh = study.controller().step(1.0, {"h": 1.3}, inputs=failed)
    assert not after.failed and (after["q"], after.iterations) == (fresh["q"], fresh.iterations)


def test_a_failure_with_no_plan_holds_the_input_inside_its_limits(tank):
    controller = tank(control={"manipulate": {"q": {"min": 0.7}}}).controller()
    move = controller.step(0, {"h": math.inf})
    assert move["q"] == 0.7 and "h" in move.failure


def test_ipopt_takes_over_when_the_compiled_solver_fails(tank, monkeypatch):
    controller = tank().controller()
    expected = controller.step(0, {"h": 1.0})
    controller.reset()
    if controller.native:
        monkeypatch.setattr(controller.solvers[0], "solve", lambda: "stalled")
    move = controller.step(0, {"h": 1.0})
    assert move.solver == "ipopt" and move["q"] == pytest.approx(expected["q"], abs=1e-4)


def test_without_a_compiler_ipopt_does_the_work(tank, monkeypatch):
    monkeypatch.setenv("PLANTC_NATIVE", "0")
    controller = tank().controller()
    assert not controller.native and controller.step(0, {"h": 1.0}).solver == "ipopt"


def test_set_points_and_inputs_given_to_step_stay_in_force(tank):
    controller = tank().controller()
    controller.step(0, {"h": 2.25}, inputs={"rain": 0.25, "q": 0.35}, setpoints={"level": 2.25})
    assert controller.step(1, {"h": 2.25})["q"] == pytest.approx(0.4 * 1.5 - 0.25, abs=1e-6)
    controller.reset()
    assert controller.step(0, {"h": 1.0})["q"] == tank().controller().step(0, {"h": 1.0})["q"]


def test_preview_decides_whether_a_coming_set_point_is_seen(tank):
    study = tank(control={"track": {"level": {"setpoint": [[0, 1], [1, 2]]}}})
    assert study.controller().step(0, {"h": 1.0})["q"] == pytest.approx(0.4, abs=1e-6)
    assert study.controller(preview=True).step(0, {"h": 1.0})["q"] > 0.45


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_pinned_input_stays_and_the_other_makes_up(tank, solver):
    limits = {"rain": {"move_weight": 0.1}, "q": {"max_rate": 0.2}}
    controller = tank(control={"manipulate": limits}).controller(solver=solver)
    controller.pin("q", 0.1)
    move = controller.step(0, {"h": 1.5}, inputs={"rain": 0.4 * 1.5**0.5 - 0.1})
    assert list(move.plan["q"]) == [0.1] * 3
    assert move["rain"] == pytest.approx(0.4 * 1.5**0.5 - 0.1, abs=1e-6)
    controller.release("q")
    assert controller.step(0.5, {"h": 0.5})["q"] == pytest.approx(0.1 + 0.2 * 0.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, {}), 'no value for "h"'),
        ((0, {"h": 1, "levle": 1}), 'no variable "levle"'),
        ((0, [1.0]), "by name"),
        ((0, {"h": [1, 2]}), "one number"),
        ((math.nan, {"h": 1}), "time must be finite"),
        ((0, {"h": 1}, {"rian": 1}), 'Did you mean "rain"'),
        ((0, {"h": 1}, {"rain": math.inf}, {"level": 9}), "must be finite"),
        ((0, {"h": 1}, {"rain": 9}, {"h": 2}), 'no set point "h"'),
    ],
)
def test_a_bad_step_is_refused_and_changes_nothing(tank, arguments, message):
    controller = tank().controller()
    expected = controller.step(0, {"h": 1.0})["q"]
    controller.reset()
    with pytest.raises(InputError, match=message):
        controller.step(*arguments)
    assert controller.step(0, {"h": 1.0})["q"] == expected


@pytest.mark.parametrize(
    ("control", "message"),
    [
        (None, r"no \[control\] table"),
        ({"moves": 11}, "more than the horizon"),
        ({"horizn": 3}, 'Did you mean "horizon"'),
        ({"manipulate": {"q": None}}, "names no input"),
        ({"manipulate": {"k": {}}}, "manipulate.k: only an input"),
        ({"manipulate": {"q": {"min": 3}}}, "between min 3 and max 2"),
        ({"track": {"levle": {"max": 1}}}, 'Did you mean "level"'),
        ({"track": {"h": {}}}, "give a setpoint"),
        ({"track": {"h": {"weight": 1}}}, "needs a setpoint"),
        ({"track": {"level": {"setpoint": [[1, 2]]}}}, "Start it at 0"),
        ({"track": {"level": {"setpoint": [[0, 2], [0, 1]]}}}, "times must rise"),
        ({"track": {"level": {"setpoint": [1, 2]}}}, r"\[time, value\] pairs"),
    ],
)
def test_a_bad_table_is_refused(tank, control, message):
    with pytest.raises(InputError, match=message):
        tank(control=control).controller()


def test_ipopts_functions_survive_serialising(tank):
    controller = tank().controller(solver="ipopt")
    expected = controller.step(0, {"h": 1.0}).plan["q"]
    controller.reset()
    controller.solvers[0].functions = [
        ca.Function.deserialize(f.serialize()) for f in controller.ipopt_functions()
    ]
    assert np.array_equal(controller.step(0, {"h": 1.0}).plan["q"], expected)


def test_ctrl_c_within_ipopt_is_no_failed_solve(tank, monkeypatch):
    controller = tank().controller(solver="ipopt")
    stopped = {"return_status": "NonIpopt_Exception_Thrown", "success": False, "iter_count": 1}
    monkeypatch.setattr(ca.Function, "stats", lambda _: stopped)
    with pytest.raises(KeyboardInterrupt):
        controller.step(0.0, {"h": 1.0})
