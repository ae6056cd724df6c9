"""An editable install finds every file, so only this notices one that a wheel would lack."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]
FILES = [
    path
    for top in ("models", "observability", "pipeline")
    for path in (ROOT / top).rglob("*")
    if path.is_file()
    and not any(part.startswith((".", "__pycache__")) for part in path.relative_to(ROOT).parts)
]
PACKAGES = {path.parent for path in FILES if path.suffix == ".py"}


def test_every_package_is_listed():
    names = [".".join(["plantc", *folder.relative_to(ROOT).parts]) for folder in PACKAGES]
    assert sorted(SETUP["packages"]) == sorted(names)


def test_every_data_file_is_listed():
    patterns = SETUP["package-data"]["*"]
    listed = {path for folder in PACKAGES for pattern in patterns for path in folder.glob(pattern)}
    data = {path for path in FILES if path.suffix != ".py"}
    assert data and data - listed == set()
