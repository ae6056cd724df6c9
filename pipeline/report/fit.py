"""The report of `plantc fit`."""

import math
import shlex
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...models import Model, Unknown
from ...models.errors import listing
from ..estimation.fitting.fit import Fit, Fitted
from ..estimation.fitting.noise import Noise
from ..estimation.settings import Sensor
from .page import Picture, Report, Section, Table, with_unit
from .plots import panels
from .residuals import beyond_noise, explained, readings_section, rms_phrase

_MOST_CORRELATED = 30
_WIDER = 1.3
_POOR = 50  # percent of the readings' spread explained


def fit_report(
    model: Model, sensors: Mapping[str, Sensor], unknowns: Mapping[str, Unknown], fit: Fit, written: Path
) -> Report:
    found = {**fit.unknowns, **fit.states}
    sections = [readings_section(model, sensors, fit.sensors)]
    if found:
        sections.insert(0, Section("Fitted values", [_values(model, fit)]))
        sections.append(Section("How far to trust them", [*_method(fit), *_correlations(fit)]))
    if fit.noise:
        sections.append(_noise(model, fit.noise))
    cautions = _cautions(unknowns, fit)
    is_doubtful = fit.inseparable or not fit.converged or any(f.at_bound for f in fit.unknowns.values())
    if missed := [n for n in beyond_noise(sensors, fit.sensors) if explained(fit.sensors[n]) < _POOR]:
        is_doubtful = True
        cautions.insert(
            0,
            f"The simulation explains less than half of the spread of {listing(missed)}, so do not rely on "
            "the fitted values. Check the model, the columns, the units and the first guesses.",
        )
    return Report(
        f"Fit of {model.name}",
        " ".join([_outcome(model, fit), *(_inseparable(fit, group) for group in fit.inseparable)]),
        sections,
        _next_steps(sensors, fit, shlex.quote(str(written))),
        "doubtful" if is_doubtful else "good",
        cautions,
    )


def _outcome(model: Model, fit: Fit) -> str:
    values = [
        f"{name} = {f.value:.4g}" + f" ± {f.sd:.2g}" * math.isfinite(f.sd) for name, f in fit.unknowns.items()
    ]
    error = f"an RMS error of {rms_phrase(model, fit.sensors)}"
    if values:
        outcome = f"The fit has {error}, with {listing(values, most=6)}."
    else:
        outcome = f"With {'fitted' if fit.states else 'its given'} start states the model has {error}."
    if fit.noise:
        errors = [f"{with_unit(rms, model[n].unit)} on {n}" for n, rms in fit.noise.prediction_rms.items()]
        outcome += f" With the noise tuned, the EKF predicts the next reading to {listing(errors, most=4)}."
    return outcome


def _label(fit: Fit, name: str) -> str:
    return name if name in fit.unknowns else f"the start of {name}"


def _inseparable(fit: Fit, group: tuple[str, ...]) -> str:
    names = listing(_label(fit, name) for name in sorted(group, key=lambda name: name not in fit.unknowns))
    names = names.replace("the start", "The start", names.startswith("the start"))
    if len(group) == 1:
        return f"{names} has no effect on these readings, so it cannot be determined."
    return f"{names} cannot be separated: they can change together with little or no effect on any sensor."


def _cautions(unknowns: Mapping[str, Unknown], fit: Fit) -> list[str]:
    found, cautions = {**fit.unknowns, **fit.states}, []
    if drifting := [name for name in fit.unknowns if unknowns[name].behaviour != "constant"]:
        cautions.append(
            f"The fit ignores the drift of {listing(drifting)}: it finds the one value (for a ramp, the one "
            "line) that suits the whole log. fitted.toml keeps each as an unknown that starts there."
        )
    if widening := [f.widening for f in found.values() if f.widening > _WIDER]:
        cautions.append(
            "The residuals are correlated from row to row, so the model leaves something out. The standard "
            f"errors are widened for this, up to {max(widening):.2g} times, and are still only a guide."
        )
    if bounded := [_label(fit, name) for name, f in found.items() if f.at_bound]:
        cautions.append(f"A bound stopped {listing(bounded)}. The standard errors ignore bounds.")
    if strained := [
        _label(fit, name) for name, f in found.items() if abs(f.value - f.guess) > 3 * f.prior_sd
    ]:
        cautions.append(
            f"The fit moved {listing(strained)} more than 3 of the study's sds. An `sd` is a prior, "
            "which pulls towards `start`: remove it if that is only a guess."
        )
    if fit.unstable:
        cautions.append(
            "The plant is unstable along this log. The errors are those of short stretches joined end to "
            "end, and one free simulation from the fitted start may run away from the readings."
        )
    return cautions


def _next_steps(sensors: Mapping[str, Sensor], fit: Fit, written: str) -> list[str]:
    steps = []
    if fit.inseparable:
        steps.append(
            "For what cannot be separated or determined, fix one value under [parameters], add a sensor "
            "(`plantc observe` says which), or use a log in which the inputs move more."
        )
    if fit.starts > 2 and fit.agreed == 1:
        steps.append(
            f"Only one of {fit.starts} starts reached this fit. Look for a better one with --starts 50."
        )
    if beyond_noise(sensors, fit.sensors) and not fit.noise:
        steps.append(
            "The errors exceed the sensors' noise. `plantc fit --noise` finds the drifts that cover this."
        )
    return [
        *steps,
        f"Test the fit on another log: plantc simulate {written} --data FILE",
        f"Estimate with it: plantc estimate {written}",
    ]


def _values(model: Model, fit: Fit) -> Table:
    tied = {name for group in fit.inseparable for name in group}

    def row(name: str, fitted: Fitted) -> list[object]:
        remarks = {
            "not separable": name in tied,
            "at a bound": fitted.at_bound,
            "mostly prior": fitted.from_prior > 0.5,
        }
        return [
            name if name in fit.unknowns else f"{name} at the start",
            fitted.value,
            float(f"{fitted.sd:.2g}") if math.isfinite(fitted.sd) else "unlimited",
            fitted.guess,
            model[name].unit if name in model else "",
            ", ".join(remark for remark, applies in remarks.items() if applies),
            model[name].description if name in model else "",
        ]

    header = ["Name", "Value", "Standard error", "First guess", "Unit", "Remarks", "Description"]
    return Table(header, [row(name, fitted) for name, fitted in {**fit.unknowns, **fit.states}.items()])


def _method(fit: Fit) -> list[str]:
    search = (
        f"{fit.agreed} of {fit.starts} starts reached this fit." if fit.starts > 1 else "One start was tried."
    )
    errors = "The standard errors follow from the residuals' own size and correlation."
    return [f"{search} {errors} The integrator was {fit.integrator}."]


def _correlations(fit: Fit) -> list[Picture]:
    names = [*fit.unknowns, *fit.states][:_MOST_CORRELATED]
    if len(names) < 2:
        return []
    matrix = np.array([[fit.correlation[row][column] for column in names] for row in names])
    labels = [name if name in fit.unknowns else f"{name} start" for name in names]
    with panels(1, height=0.8 + 0.3 * len(names)) as grid:
        axes = grid.axes[0]
        axes.imshow(matrix, cmap="RdBu", vmin=-1, vmax=1, aspect="auto")
        axes.set_xticks(range(len(names)), labels, rotation=0 if len(names) < 9 else 90)
        axes.set_yticks(range(len(names)), labels)
        axes.grid(False)
        for (row, column), value in np.ndenumerate(matrix if len(names) <= 16 else np.empty((0, 0))):
            text, colour = (
                f"{value:.2f}" if np.isfinite(value) else "",
                "white" if abs(value) > 0.6 else "black",
            )
            axes.text(column, row, text, color=colour, ha="center", va="center", fontsize=8.5)
        return [
            grid.picture(
                "Correlations of the fitted values. Near 1 (blue) or -1 (red), two of them trade off."
            )
        ]


def _noise(model: Model, noise: Noise) -> Section:
    rows: list[list[object]] = []
    for kind, levels in (("Drift of", noise.drifts), ("Sd of sensor", noise.sensors)):
        for name, level in levels.items():
            unit = model[name].unit if name in model else ""
            unit = f"{unit or 1}/√{model.time_unit}" if levels is noise.drifts else unit
            unknown = "not needed" if levels is noise.drifts else "an upper limit"
            spread = f"×/÷ {level.factor:.3g}" if math.isfinite(level.factor) else unknown
            rows.append([f"{kind} {name}", float(f"{level.value:.4g}"), spread, level.before, unit])
    return Section(
        "Noise",
        [
            Table(["Level", "Tuned", "Standard error", "In the study", "Unit"], rows),
            f"The log-likelihood of the readings under the EKF went from "
            f"{noise.log_likelihood_before:.1f} to {noise.log_likelihood:.1f}. "
            f"The mean normalised innovation squared is {noise.nis:.2f}, where 1 is right.",
            *(
                f"It leaves out {count} readings of {name} that rest on its highest or lowest value."
                for name, count in noise.saturated.items()
            ),
        ],
    )
