import os
import signal
import socket
import subprocess
import sys
import time
import warnings
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from plantc.models import InputError, Model, PlantcWarning
from plantc.pipeline import Study, campaign, case_studies
from plantc.pipeline.case_studies.result import CaseResult
from plantc.pipeline.study import campaign_pools

SWEEP = {"sensors.x.sd": [0.5, 2.0]}


@pytest.fixture(scope="module")
def study():
    model = Model("still")
    model.der(model.state("x", 0.0), 0)
    return Study(model, data={"step": 1.0}, sensors={"x": {"sd": 1.0}}, states={"x": {"sd": 1.0}})


def estimate(study, seed, trap=None):
    """Filter nine seeded readings. The first process to meet seed 2 with a `trap` is lost on the spot."""
    estimator = study.estimator()
    if trap and seed == 2 and not os.path.exists(trap):
        Path(trap).write_text(str(os.getpid()))
        os.kill(os.getpid(), signal.SIGKILL)
    readings = np.random.default_rng(seed).normal(size=9)
    return float(estimator.run(pd.DataFrame({"x": readings}))["x"].iloc[-1])


def closed_form(seeds):
    sums = [np.random.default_rng(seed).normal(size=9).sum() for seed in range(seeds)]
    return [total / (9 + sd**2) for sd in SWEEP["sensors.x.sd"] for total in sums]


def test_a_sweep_gives_the_closed_form_in_order(study):
    found = campaign(estimate, study, 3, SWEEP, workers=1)
    np.testing.assert_allclose(found.results, closed_form(3), rtol=1e-12)
    frame = found.frame()
    assert list(frame) == ["sensors.x.sd", "seed", "result"]
    assert frame["seed"].tolist() == [0, 1, 2] * 2


def fitted_gain(study, seed, gain):
    return {"gain": gain + 0.5, "seed": -1, "rows": 9}


def test_a_result_does_not_overwrite_the_swept_key_of_its_name():
    frame = campaign(fitted_gain, seeds=[4], sweep={"gain": [1, 2]}, workers=1).frame()
    assert frame.to_dict("list") == {
        "gain": [1, 2],
        "seed": [4, 4],
        "result.gain": [1.5, 2.5],
        "result.seed": [-1, -1],
        "rows": [9, 9],
    }


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_processes_give_identical_results_though_one_is_lost(study, tmp_path):
    found = campaign(partial(estimate, trap=str(tmp_path / "trap")), study, 4, SWEEP, workers=2)
    assert int((tmp_path / "trap").read_text()) != os.getpid()
    assert found.results == campaign(estimate, study, 4, SWEEP, workers=1).results


@dataclass(frozen=True)
class Score:
    errors: np.ndarray
    table: pd.DataFrame
    extras: dict


def interruptible(_, seed, stop, gain=1.0):
    if seed == 2 and os.path.exists(stop):
        raise KeyboardInterrupt
    warnings.warn("said once", PlantcWarning, stacklevel=1)
    return Score(gain * np.arange(seed + 1), pd.DataFrame({"a": [seed], "b": ["=x"]}), {(1, 2): np.nan})


def test_finished_runs_survive_an_interruption(tmp_path):
    (stop := tmp_path / "stop").touch()
    run = partial(
        campaign, partial(interruptible, stop=str(stop)), None, 4, workers=1, folder=tmp_path / "runs"
    )
    with pytest.raises(KeyboardInterrupt):
        run()
    stop.unlink()
    with pytest.warns(PlantcWarning, match="said once") as said:
        found = run()
    assert (found.resumed, len(said)) == (2, 1)
    kept = found.results[1]
    assert (kept.errors.tolist(), kept.table.to_dict("list")) == ([0, 1], {"a": [1], "b": ["=x"]})
    assert np.isnan(kept.extras[1, 2])
    damaged = next((tmp_path / "runs").glob("*-3.npz"))
    damaged.write_bytes(damaged.read_bytes()[:100])
    with pytest.warns(PlantcWarning):
        assert run().resumed == 3
        assert run(sweep={"gain": [2.0]}).resumed == 0


def first_reading(study, seed):
    return study.log().readings["x"][0] * study.tables.sensors["x"].sd


def test_kept_runs_are_not_used_for_another_study_or_log(study, tmp_path):
    (log := tmp_path / "log.csv").write_text("x\n3\n")
    logged = study.replace(data={"file": log})
    run = partial(campaign, first_reading, folder=tmp_path / "runs")
    assert [run(logged).resumed, run(logged).resumed] == [0, 1]
    assert run(logged.replace(sensors={"x": {"sd": 2.0}})).results == [6]
    log.write_text("x\n4\n")
    assert run(logged).results == [4]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"seeds": 0}, "count of 1 or more"),
        ({"seeds": [1, 1]}, "listed twice"),
        ({"seeds": 10**9}, "1,000,000 runs"),
        ({"workers": 0}, "workers must be"),
        ({"sweep": {"sensors.x.sd": 0.5}}, "a list of values"),
        ({"sweep": {"sensors.x.sd": [1.0, -1.0]}}, r"sensors.x.sd = -1.0: .*greater than 0"),
        ({"sweep": {"estimator.particels": [10]}}, 'Did you mean "particles"'),
    ],
)
def test_a_bad_plan_is_refused_before_any_run(study, arguments, message):
    with pytest.raises(InputError, match=message):
        campaign(lambda study, seed: pytest.fail("it ran"), study, **arguments)


def test_a_failed_run_is_named(study):
    with pytest.raises(InputError, match="The run with seed = 0: there is no log"):
        campaign(first_reading, study)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A real scheduler and two workers on loopback, each worker with an empty native cache of its own."""
    distributed = pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("cluster")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with ExitStack() as stack:
        scheduler = stack.enter_context(
            distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **local)
        )
        workers = []
        for k in range(2):
            command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address]
            command += ["--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard"]
            command += ["--dashboard-address=127.0.0.1:0", f"--local-directory={folder}"]
            environment = os.environ | {"PLANTC_CACHE": str(folder / f"cache{k}")}
            workers.append(subprocess.Popen(command, env=environment, cwd=folder, stderr=subprocess.DEVNULL))
            stack.callback(workers[-1].wait)
            stack.callback(workers[-1].kill)
        deadline = time.monotonic() + 120
        while len(scheduler.scheduler.workers) < 2:
            assert time.monotonic() < deadline, "the workers did not start"
            time.sleep(0.1)
        yield SimpleNamespace(address=scheduler.scheduler_address, workers=workers, folder=folder)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_cluster_gives_identical_results_though_a_worker_is_lost(study, cluster, tmp_path):
    work = partial(estimate, trap=str(tmp_path / "trap"))
    found = campaign(work, study, 6, SWEEP, scheduler=cluster.address)
    (lost,) = (worker for worker in cluster.workers if worker.pid == int((tmp_path / "trap").read_text()))
    assert lost.wait(30) == -signal.SIGKILL
    assert found.results == campaign(estimate, study, 6, SWEEP, workers=1).results
    if study.estimator().native:
        assert all(any((cluster.folder / f"cache{k}").rglob("*.so")) for k in range(2))


def process_id(_, seed):
    return os.getpid()


def test_plantc_run_sends_its_campaigns_to_the_scheduler(plantc, cluster, monkeypatch):
    def run(full):
        return CaseResult("Where", "Done.", [], {"processes": campaign(process_id, seeds=3).results}, {})

    monkeypatch.setitem(sys.modules, f"{case_studies.__name__}.mill", SimpleNamespace(run=run))
    done = plantc("run", "mill", "--scheduler", cluster.address)
    assert set(done.summary["mill"]["processes"]) <= {worker.pid for worker in cluster.workers}
    assert not (done.out / ".runs").exists()


def test_a_scheduler_that_does_not_answer(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(campaign_pools, "PATIENCE", 0.3)
    with socket.socket() as deaf:  # the port is ours, and nothing listens on it
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            campaign(process_id, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
