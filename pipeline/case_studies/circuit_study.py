"""The grinding circuit under NMPC, with the values of Olivier and Craig's Table 2."""

from ...models import load
from ..study import Study

SAMPLE, STEP = 10 / 3600, 1 / 60
# The paper's weights go on the errors of LOAD and PSE in per cent, and the model has fractions.
PER_CENT = 100.0

SENSOR_SD = {"LOAD": 0.002, "SVOL": 0.1, "PSE": 0.005, "THP": 0.2, "Pmill": 5.0}
# What one sample adds to each state's variance.
STATE_VARIANCE = dict.fromkeys(("Xmw", "Xms", "Xmb", "Xsw"), 1e-5) | dict.fromkeys(
    ("Xmf", "Xmr", "Xss", "Xsf"), 1e-6
)
MANIPULATED = {
    "MIW": {"min": 0, "max": 100, "move_weight": 0.08},
    "MFS": {"min": 0, "max": 200, "move_weight": 0.02},
    "MFB": {"min": 0, "max": 10, "move_weight": 2.5},
    "speed": {"min": 0.4, "max": 1, "move_weight": 25},
    "SFW": {"min": 0, "max": 300, "move_weight": 0},
    "CFF": {"min": 200, "max": 450, "move_weight": 2.5},
}


def circuit_study() -> Study:
    """Three hours with no fault, in which the set point of PSE is 15% higher for the second."""
    start = load("circuit").system().evaluate()
    return Study(
        "circuit",
        sensors={name: {"sd": sd} for name, sd in SENSOR_SD.items()},
        states={
            name: {"sd": 0.01 * start[name], "drift": (variance / SAMPLE) ** 0.5}
            for name, variance in STATE_VARIANCE.items()
        },
        estimator={"method": "pf", "particles": 1000},
        diagnosis={"window": 60},
        control={
            "step": STEP,
            "sample": SAMPLE,
            "stop": 3.0,
            "horizon": 20,
            "moves": 3,
            "process_noise": True,
            "manipulate": MANIPULATED,
            "track": {
                "LOAD": {"setpoint": 0.32, "weight": PER_CENT**2},
                "PSE": {"setpoint": [[0, 0.67], [1, 0.7705], [2, 0.67]], "weight": 500 * PER_CENT**2},
                "SVOL": {"min": 4, "max": 10},
                "THP": {"linear_weight": -1 / start["THP"]},
                "Pmill": {"linear_weight": 1 / start["Pmill"]},
            },
        },
    )
