import numpy as np
import pytest

from plantc.pipeline.reconciliation import Flowsheet


@pytest.fixture(scope="session")
def network():
    """A sheet from rows of (name, from, to) or (name, from, to, flow, sd)."""

    def build(*rows, **options):
        sheet = Flowsheet(**options)
        for name, source, target, *flow in rows:
            sheet.stream(name, source, target, **({"flow": flow} if flow else {}))
        return sheet

    return build


@pytest.fixture(scope="session")
def matrices():
    """A sheet's incidence matrix, flow readings and sds, with NaN where there is none."""

    def build(sheet):
        streams = sheet.streams.values()
        incidence = [[(s.target == node) - (s.source == node) for s in streams] for node in sheet.nodes]
        readings, sds = np.array([sheet.readings.get((s.name, "flow"), (np.nan,) * 2) for s in streams]).T
        return np.array(incidence, float), readings, sds

    return build


@pytest.fixture(scope="session")
def field():
    return lambda result, name="reconciled": np.array([getattr(v, name) for v in result.values.values()])
