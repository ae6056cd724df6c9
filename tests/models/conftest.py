import pytest

from plantc.models import load


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """The Model of a Modelica text, saved as M.mo."""
    path = tmp_path_factory.mktemp("modelica") / "M.mo"

    def read(text):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load(path)

    return read


@pytest.fixture(scope="session")
def values(read):
    """Every variable and rate of a Modelica text at its start, after these changes."""
    return lambda text, **changes: read(text).with_values(changes).system().evaluate()
