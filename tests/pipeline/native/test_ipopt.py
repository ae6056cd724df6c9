import signal

import casadi as ca
import pytest

from plantc.pipeline.native.ipopt import quiet_options, statistics_of


def test_a_failure_is_a_status_and_ctrl_c_is_not(capfd):
    x = ca.SX.sym("x")
    solver = ca.nlpsol("test", "ipopt", {"x": x, "f": x**2, "g": x**2}, quiet_options())
    solver(x0=1, lbg=-2, ubg=-1)
    assert not statistics_of(solver)["success"] and capfd.readouterr() == ("", "")

    solver = ca.nlpsol(
        "test", "ipopt", {"x": x, "f": ca.sin(x) + x}, quiet_options(max_iter=10**6, tol=1e-300)
    )
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)
            for _ in range(2000):
                solver(x0=1)
                statistics_of(solver)
    finally:
        signal.signal(signal.SIGVTALRM, before)
