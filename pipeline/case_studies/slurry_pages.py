"""The slurry study's claims, tables and figures, with the paper's numbers beside ours."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...models.system import Array
from ..estimation import Estimates
from ..report.page import Picture, Table
from ..report.plots import BLUE, GREEN, ORANGE, RED, panels
from .result import CaseResult, Claim

HORIZONS = (5, 7, 10)

# Tables 3-5 as printed: RMS, RSD and IA, each for the flow and then the density.
_TABLE_3 = {
    5: (3.855e-5, 0.005, 9.826e-6, 0.145, 0.984, 0.989),
    7: (4.452e-5, 0.005, 1.135e-5, 0.150, 0.995, 0.997),
    10: (6.936e-5, 0.007, 1.768e-5, 0.224, 0.997, 0.998),
}
_SECONDS = {5: 0.248, 7: 0.314, 10: 0.356}
_TABLE_4 = {
    ("At 1060 kg/m3", "heaviest"): (1.918e-5, 0.021, 1.930e-5, 0.235, 0.955, 0.971),
    ("At random", "random_5"): (7.571e-5, 0.007, 4.893e-5, 0.674, 0.865, 0.943),
    ("At 1010 kg/m3", "lightest"): (2.001e-5, 0.032, 5.118e-5, 1.049, 0.734, 0.898),
}
_TABLE_5 = {
    ("Linear observer", "uio"): (9.949e-5, 0.0331, 2.539e-5, 0.435, 0.989, 0.846),
    ("MHE, input at random", "random_5"): (3.389e-5, 0.004, 8.618e-6, 0.127, 0.991, 0.993),
}
_INDICES = ("RMS flow", "RMS density", "RSD flow [m3/s]", "RSD density [kg/m3]", "IA flow", "IA density")
_AXES = {
    "Q": ("Flow [L/s]", 1e3),
    "rho2": ("Outlet density [kg/m3]", 1.0),
    "viscosity": ("Viscosity [mPa s]", 1e3),
    "rho1": ("Inlet density [kg/m3]", 1.0),
}


@dataclass(frozen=True)
class Trial:
    """`scores` has a row each for flow, density and viscosity, of RMS, RSD and IA. `seconds` is per row."""

    estimates: Estimates
    scores: Array
    seconds: float

    @property
    def density(self) -> float:
        return float(self.scores[1, 0])

    def cells(self) -> list[str]:
        return _cells(self.scores[:2].T.ravel().tolist())


def case_result(
    truth: pd.DataFrame, trials: Mapping[str, Trial], runs: int, full_runs: int, scored_from: float
) -> CaseResult:
    best, drawn, linear = trials["estimated_5"], trials["random_5"], trials["uio"]
    scored = truth.time.to_numpy() >= scored_from
    low, high = (edge["rho2"] for edge in trials["envelope"].estimates.quantiles.values())
    inside = {
        name: float(((low <= density) & (density <= high))[scored].mean())
        for name, density in (("estimate", drawn.estimates["rho2"]), ("truth", truth.rho2.to_numpy()))
    }

    def by_horizon(kind: str) -> str:
        return ", ".join(f"{trials[f'{kind}_{n}'].density:.2g}" for n in HORIZONS)

    claims = [
        Claim("Density, relative RMS at horizons 5, 7, 10", "0.005, 0.005, 0.007", by_horizon("random")),
        Claim("The same with the inlet density estimated", "not tried", by_horizon("estimated")),
        Claim(
            "Time per row at horizons 5, 7, 10",
            ", ".join(f"{seconds} s" for seconds in _SECONDS.values()),
            ", ".join(f"{1e6 * trials[f'random_{n}'].seconds:.0f} µs" for n in HORIZONS),
        ),
        Claim(
            "The density estimate lies in the envelope",
            "always",
            f"on {inside['estimate']:.1%} of rows, and the true density on {inside['truth']:.1%}",
        ),
        Claim(
            "Density by the linear observer and by the MHE",
            "0.0331 and 0.004",
            f"{linear.density:.2g} and {drawn.density:.2g}",
        ),
        Claim(
            "Viscosity, relative RMS",
            "only drawn",
            f"{drawn.scores[2, 0]:.2g}, or {best.scores[2, 0]:.2g} with the inlet density estimated",
        ),
    ]
    fewer = f" (the full study has {full_runs})" if runs < full_runs else ""
    remarks = [
        f"The plant is simulated: 100 s at 0.1 s, with the inlet density at 1040, 1055 and 1032 kg/m3. "
        f"Indices are means over {runs} runs{fewer}, from {scored_from:g} s on. The paper starts from plant "
        "data that is not published, so its numbers are a guide and not the same test.",
        "The paper draws the inlet density at random on each row. Estimating it within the same bounds is "
        f"{drawn.density / best.density:.1f} times as accurate. An EKF that estimates it reaches "
        f"{trials['ekf'].density:.2g} with no window, against the MHE's {best.density:.2g}.",
        "The inlet density reaches the flow only through the outlet density, so no unknown-input observer "
        "exists in continuous time. Ours is designed on the sampled model. It must differentiate the flow "
        "to find the density, and its error is mostly magnified noise.",
        "By the paper's (15) and (16), RSD is RMS times the size of the signal. Its tables do not keep to "
        "that, so compare RMS and IA only. Its flow errors are far below its flowmeter's noise, which no "
        "estimator here comes near.",
    ]
    figures = {
        "runs": runs,
        "density_rms": {name: trial.density for name, trial in trials.items()},
        "viscosity_rms": {name: float(trial.scores[2, 0]) for name, trial in trials.items()},
        "in_envelope": inside,
    }
    return CaseResult(
        "Slurry pipe: density and viscosity from the flow",
        f"With the inlet density estimated, the MHE has the outlet's to {best.density:.2g} relative RMS. "
        f"Drawing it at random, as the paper does, gives {drawn.density:.2g}, and the linear observer "
        f"{linear.density:.2g}.",
        claims,
        figures,
        _pictures(truth, trials),
        _tables(trials),
        remarks,
    )


def _cells(values: list[float] | tuple[float, ...]) -> list[str]:
    return [f"{value:.3g}" for value in values[:4]] + [f"{value:.3f}" for value in values[4:]]


def _tables(trials: Mapping[str, Trial]) -> list[Table]:
    horizons: list[list[object]] = []
    for n in HORIZONS:
        horizons.append([n, "The paper", *_cells(_TABLE_3[n])])
        horizons += [
            [n, f"plantc, {kind}", *trials[f"{kind}_{n}"].cells()] for kind in ("random", "estimated")
        ]

    def beside(printed: Mapping[tuple[str, str], tuple[float, ...]]) -> list[list[str]]:
        return [
            [label, source, *cells]
            for (label, name), values in printed.items()
            for source, cells in (("The paper", _cells(values)), ("plantc", trials[name].cells()))
        ]

    ours = [["MHE, input estimated", "plantc", *trials["estimated_5"].cells()]]
    return [
        Table(("Horizon", "", *_INDICES), horizons, "Table 3: horizons, with the input random or estimated."),
        Table(("Inlet density", "", *_INDICES), beside(_TABLE_4), "Table 4: the input within its bounds."),
        Table(("Estimator", "", *_INDICES), beside(_TABLE_5) + ours, "Table 5: the observer and the MHE."),
    ]


def _pictures(truth: pd.DataFrame, trials: Mapping[str, Trial]) -> dict[str, Picture]:
    def draw(
        names: list[str],
        lines: list[tuple[str, str, str]],
        caption: str,
        band: str = "",
        band_label: str = "",
    ) -> Picture:
        with panels(len(names), height=1.7) as grid:
            for axes, name in zip(grid.axes, names, strict=True):
                label, factor = _AXES[name]
                if band:
                    found = trials[band].estimates
                    edges = [edge[name] for edge in found.quantiles.values()]
                    edges = edges or [found[name] + k * found.sd[name] for k in (-2, 2)]
                    low, high = factor * np.array(edges)
                    axes.fill_between(truth.time, low, high, color=BLUE, alpha=0.2, lw=0, label=band_label)
                for trial, text, colour in lines:
                    axes.plot(truth.time, factor * trials[trial].estimates[name], colour, lw=0.8, label=text)
                axes.plot(truth.time, factor * truth[name], "k--", lw=1, label="Simulated truth")
                axes.set_title(label)
            grid.label_x("Time [s]")
            grid.legend()
            return grid.picture(caption)

    three, colours = ["Q", "rho2", "viscosity"], (BLUE, ORANGE, GREEN)
    return {
        "estimated.png": draw(
            list(_AXES),
            [("estimated_5", "MHE, horizon 5", BLUE)],
            "The MHE with the inlet density estimated, from the flow alone.",
            "estimated_5",
            "± 2 sd",
        ),
        "horizons.png": draw(
            three,
            [(f"random_{n}", f"Horizon {n}", colour) for n, colour in zip(HORIZONS, colours, strict=True)],
            "The paper's Figures 3 and 4: three horizons, with the inlet density drawn at random.",
        ),
        "envelope.png": draw(
            three,
            [("random_5", "Inlet density at random", BLUE)],
            "The paper's Figures 5 and 6: the envelope of the runs at 1010 and 1060 kg/m3.",
            "envelope",
            "Envelope",
        ),
        "observer.png": draw(
            three,
            [("uio", "Linear observer", RED), ("random_5", "MHE, inlet density at random", BLUE)],
            "The paper's Figures 7 and 8: the linear unknown-input observer beside the MHE.",
        ),
    }
