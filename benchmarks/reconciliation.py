"""Reconciliation of simulated plants, beside the same likelihood written by hand for IPOPT.

The peer is one sparse NLP with exact derivatives, started from the readings. It gives values only.
plantc's time also covers the search among maxima, the statuses, the sds and the probabilities.
Times are CPU seconds, set-up included. Run with OMP_NUM_THREADS=1.
"""

import time

import casadi as ca
import numpy as np

from plantc.pipeline.reconciliation import Contamination, Flowsheet, reconcile
from plantc.pipeline.reconciliation.equations import balances_only, incidence
from plantc.pipeline.reconciliation.problem import ends_of
from plantc.pipeline.reconciliation.simulated import simulated_plant

MIXTURE = Contamination()
CASES = {
    "16 streams, 2 grades": (16, 2, 3, 8),
    "100 streams, 3 grades": (100, 3, 5, 8),
    "1,000 streams, 3 grades": (1000, 3, 20, 8),
    "1,000 streams, 3 grades, plant-wide recycles": (1000, 3, 20, 400),
}


def by_hand(sheet: Flowsheet, start: np.ndarray | None = None) -> np.ndarray:
    """The corrections in sds, by stream and then quantity, at the maximum that IPOPT reaches."""
    pairs = [[sheet.readings[name, quantity] for name in sheet.streams] for quantity in sheet.quantities]
    readings, sds = np.moveaxis(pairs, -1, 0)
    corrections = ca.SX.sym("u", *readings.shape)
    values = (readings + sds * corrections).T
    carried = ca.horzcat(values[:, 0], *(values[:, 0] * values[:, k] for k in range(1, len(readings))))
    program = {
        "x": ca.vec(corrections),
        "f": ca.sum1(MIXTURE.cost(ca.vec(corrections), ca)),
        "g": ca.vec(ca.mtimes(ca.DM(incidence(ends_of(sheet))[1]), carried)),
    }
    solver = ca.nlpsol(
        "peer", "ipopt", program, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    )
    solution = solver(x0=0 if start is None else start, lbx=ca.vec(ca.DM(-readings / sds)), lbg=0, ubg=0)
    if not solver.stats()["success"]:
        raise SystemExit("IPOPT did not converge.")
    return solution["x"].full().ravel()


def main() -> None:
    warm_up = simulated_plant(8, 1, 1, seed=0).sheet
    reconcile(warm_up)
    by_hand(warm_up)
    print(
        "| Plant | Gross errors | plantc [s] | IPOPT [s] | IPOPT / plantc | Found, false alarms: plantc "
        "| The same: IPOPT | Found or named as an alternative | Log-likelihood over IPOPT's |"
    )
    print("|---" * 9 + "|")
    for label, (streams, grades, errors, reach) in CASES.items():
        plant = simulated_plant(streams, grades, errors, seed=0, reach=reach)
        balances_only.cache_clear()
        began = time.process_time()
        result = reconcile(plant.sheet)
        between = time.process_time()
        theirs = by_hand(plant.sheet)
        own_time, peer_time = between - began, time.process_time() - between

        ours = np.array([value.correction / value.measured_sd for value in result.values.values()])
        if np.abs(by_hand(plant.sheet, ours) - ours).max() > 1e-3 or result.closure > 1e-8:
            raise SystemExit(f"{label}: IPOPT does not confirm plantc's answer as a maximum.")
        wrong = np.array([key in plant.gross_errors for key in result.values])
        flags = np.abs([ours, theirs]) > MIXTURE.threshold
        scores = " | ".join(f"{(row & wrong).sum()}, {(row & ~wrong).sum()}" for row in flags)
        named = sum(result[key].gross_error or bool(result[key].alternatives) for key in plant.gross_errors)
        gain = (MIXTURE.cost(theirs).sum() - MIXTURE.cost(ours).sum()) / 2
        print(
            f"| {label} | {errors} | {own_time:.3f} | {peer_time:.3f} | {peer_time / own_time:.1f} "
            f"| {scores} | {named} | {gain:+.1f} |"
        )


if __name__ == "__main__":
    main()
