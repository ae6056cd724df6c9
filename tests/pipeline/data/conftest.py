import pytest

from plantc.pipeline.data import read_log
from plantc.pipeline.data.settings import Column, DataSettings


@pytest.fixture
def read(tmp_path):
    """Save `content` as log.csv and read it. Sensors and inputs are names, or names with their keys."""

    def columns(names):
        return {name: Column(**(names[name] if isinstance(names, dict) else {})) for name in names}

    def read(content=None, sensors=("y",), inputs=(), unit="s", table=None, **keys):
        if content is not None:
            (tmp_path / "log.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        settings = DataSettings(**{"file": "log.csv"} | keys)
        return read_log(settings, columns(inputs), columns(sensors), unit, tmp_path, table)

    return read
