"""A study on an OPC UA server: following a real one, or playing one."""

import importlib.util
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from ...models import InputError
from ...models.errors import located
from ...models.model import SECONDS_PER
from ..data.settings import Column
from ..estimation.fitting.variables import steady_model
from ..live.stopping import run_until_stopped
from ..simulation import Simulator

if TYPE_CHECKING:
    from ..live.following import Follower
    from .study import Study

Say = Callable[[str], None]


def follow_plant(study: "Study", method: str | None, out: Path, rows: int | None, say: Say) -> "Follower":
    """Estimate until `rows` new rows are done, or until the user stops it."""
    _require_extra()
    from ..live.following import Follower
    from ..live.journal import open_journal

    tables = study.tables
    if not tables.sensors:
        raise InputError(f"{study.path}: a live run needs [sensors]. Add some.")
    estimator = study.monitor(method) if tables.live.diagnose else study.estimator(method)
    with open_journal(estimator, out) as journal, located(study.path):
        follower = Follower(journal, tables.live, _read_inputs(study), tables.sensors, say)
        run_until_stopped(follower.follow(study.folder, rows))
    return follower


def play_plant(
    study: "Study", port: int, step: float | None, stop: float | None, speed: float, say: Say
) -> int:
    """Serve the simulated plant until `stop`, or until the user stops it. Gives the number of rows."""
    _require_extra()
    from ..live.nodes import read_nodes, written_nodes
    from ..live.playing import Player

    for option, value in (("step", step), ("speed", speed)):
        if value is not None and not (math.isfinite(value) and value > 0):
            raise InputError(f"--{option} must be a positive number, not {value:g}.")
    tables, inputs = study.tables, _read_inputs(study)
    step = step or tables.live.period * speed / SECONDS_PER[study.plant.time_unit]
    with located(study.path):
        read_nodes(tables.live, {**inputs, **tables.sensors})
        written_nodes(tables.live, tables.live.write)
        model = steady_model(study.plant, tables.states, tables.unknowns)
        reported = [*model.names("input", "algebraic", "intermediate", "output"), *tables.sensors]
        plant = Simulator(model, step, tables.integrator, reported)
    noise = {name: sensor.sd for name, sensor in tables.sensors.items()}
    player = Player(
        plant, tables.live, {**inputs, **tables.sensors}, noise, study.log() if study.has_log else None
    )
    run_until_stopped(player.play(port, step, stop, speed, say))
    return player.rows


def _read_inputs(study: "Study") -> dict[str, Column]:
    """Every input comes from the server, unless the study gives it a value or estimates it."""
    sources, names = study.tables.inputs, study.plant.names("input")
    fixed = {*study.tables.unknowns, *(name for name, source in sources.items() if source.value is not None)}
    return {name: sources.get(name, Column()) for name in names if name not in fixed}


def _require_extra() -> None:
    if not all(importlib.util.find_spec(module) for module in ("asyncua", "filelock")):
        raise InputError("OPC UA needs plantc's `live` extra. Add it with: pip install asyncua filelock")
