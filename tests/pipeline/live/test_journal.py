"""A crash may cut the CSV anywhere, and leaves the checkpoint some rows behind."""

import math
import shutil
from datetime import UTC, datetime, timedelta

import pytest

from plantc.models import InputError
from plantc.pipeline import Study
from plantc.pipeline.live.journal import open_journal


def write_rows(journal, stop):
    for k in range(journal.resumed, stop):
        stamp = datetime(2026, 1, 1, tzinfo=UTC) + timedelta(seconds=0.7 * k)
        level = math.nan if k == 4 else 1 + math.sin(k) / 50
        journal.step(stamp, {"q": 0.4 + k / 100 if k % 2 else math.nan}, {"level": level})


@pytest.mark.parametrize("method", ["ekf", "pf"])
def test_a_resumed_run_writes_the_file_of_an_unbroken_one(study, tmp_path, method):
    monitor, folder = Study.load(study).monitor(method), tmp_path / "out"
    with open_journal(monitor, folder) as journal:
        write_rows(journal, 3)
    shutil.copy(folder / "state.npz", tmp_path / "early.npz")
    early = (folder / "estimates.csv").stat().st_size
    with open_journal(monitor, folder) as journal:
        write_rows(journal, 8)
    whole = (folder / "estimates.csv").read_bytes()
    for size in [0, 10, *range(early, len(whole), 97), len(whole) - 1, len(whole)]:
        (folder / "estimates.csv").write_bytes(whole[:size])
        shutil.copy(tmp_path / "early.npz", folder / "state.npz")
        if size < early or size % 2:
            (folder / "state.npz").unlink()
        monitor.reset()
        with open_journal(monitor, folder) as journal:
            write_rows(journal, 8)
        assert (folder / "estimates.csv").read_bytes() == whole


def test_with_the_rows_moved_away_it_knows_the_time_of_the_last(study, tmp_path):
    loaded = Study.load(study)
    with open_journal(loaded.estimator(), tmp_path) as first:
        write_rows(first, 4)
    (tmp_path / "estimates.csv").unlink()
    with open_journal(loaded.estimator(), tmp_path) as second:
        assert (second.stamp, second.resumed) == (first.stamp, 0)


def test_a_folder_in_use_or_of_another_study_is_left_alone(study, tmp_path):
    loaded = Study.load(study)
    with open_journal(loaded.estimator(), tmp_path) as journal:
        write_rows(journal, 2)
        with pytest.raises(InputError, match="another live run"), open_journal(loaded.estimator(), tmp_path):
            pass
    before = (tmp_path / "estimates.csv").read_bytes()
    for method, cause in [("pf", "other columns"), ("ukf", "method ekf")]:
        with pytest.raises(InputError, match=cause), open_journal(loaded.estimator(method), tmp_path):
            pass
    assert (tmp_path / "estimates.csv").read_bytes() == before
