"""Published solutions."""

import numpy as np
import pandas as pd
import pytest

from plantc.pipeline.reconciliation import Flowsheet, read_streams, reconcile

solvers = pytest.mark.parametrize("solver", ["reweighting", "ipopt"])


@solvers
@pytest.mark.parametrize(("name", "tolerance"), [("bypass", 1e-8), ("steam-network", 1e-3)])
def test_textbook_networks(shared, field, name, tolerance, solver):
    result = reconcile(read_streams(shared(f"data/flowsheets/{name}.csv")), "ls", solver=solver)
    expected = pd.read_csv(shared(f"data/flowsheets/{name}.expected.csv"))
    assert field(result) == pytest.approx(expected.reconciled, abs=tolerance)
    assert result.closure < 1e-8 and result.global_test.passed and not result.gross_errors


@solvers
def test_concentrator(shared, field, solver):
    result = reconcile(read_streams(shared("data/flowsheets/concentrator.csv")), solver=solver)
    expected = pd.read_csv(shared("data/flowsheets/concentrator.expected.csv"), index_col=0)
    assert field(result) == pytest.approx(expected.to_numpy().ravel(), abs=0.02)
    named = {f"{value.quantity} {value.stream}" for value in result.gross_errors}
    assert named == {"flow 3", "flow 7", "flow 16", "y1 1", "y1 9", "y1 12", "y2 4", "y2 8"}
    assert max(abs(imbalance.after) for imbalance in result.imbalances()) < 1e-8
    assert not result.global_test.passed and result.remaining_test.passed


@solvers
def test_vdi_2048(shared, field, solver):
    table = pd.read_csv(shared("data/flowsheets/vdi2048.csv"), index_col=0)
    sheet = Flowsheet()
    symbols = [sheet.variable(name) for name in table.index]
    for name, row in table.iterrows():
        sheet.measure(name, row.reading, row.half_width_95 / 1.96)
        if not np.isnan(row.correlation):
            sheet.correlate(name, row.correlated_with, row.correlation)
    for balance in ("balance1", "balance2", "balance3"):
        sheet.equation(sum(share * symbol for share, symbol in zip(table[balance], symbols, strict=True)))
    result = reconcile(sheet, "ls", solver=solver)
    assert field(result) == pytest.approx(table.published_reconciled, abs=1e-6)
    assert 1.96 * field(result, "sd") == pytest.approx(table.published_half_width_95, abs=1e-6)
    assert result.global_test.chi_square == pytest.approx(20.3, abs=0.05)
    assert result.global_test.degrees_of_freedom == 3
    assert result["mD"].status == "nonredundant" and result.closure < 1e-8
