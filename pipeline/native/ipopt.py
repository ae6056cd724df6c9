"""What every use of IPOPT shares. Needs nothing, and is exported."""

from typing import Any


def quiet_options(**ipopt: Any) -> dict[str, Any]:
    """For `casadi.nlpsol`, with these options of IPOPT's own. A failure is a status, not an exception."""
    return {
        "print_time": False,
        "show_eval_warnings": False,
        "error_on_fail": False,
        "calc_lam_p": False,
        "ipopt": {"print_level": 0, "sb": "yes", **ipopt},
    }


def statistics_of(solver: Any) -> dict[str, Any]:
    """Of the last solve. CasADi turns Ctrl-C into a status, which would pass for a failed solve."""
    statistics: dict[str, Any] = solver.stats()
    if statistics["return_status"] in ("User_Requested_Stop", "NonIpopt_Exception_Thrown"):
        raise KeyboardInterrupt
    return statistics
