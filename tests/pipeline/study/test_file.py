import pytest

from plantc.models import InputError
from plantc.pipeline.study.file import read_study

CLEAN = 'model = "Höhe\xa01.mo"\n[sensors]\n"tank.h" = { sd = 0.5 }  # the tank\'s level\n'
KEYS = {"model": "Höhe\xa01.mo", "sensors": {"tank.h": {"sd": 0.5}}}


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r").encode("cp1252"),
        CLEAN.replace('"tank.h"', "tank.h").encode(),
        f"```toml\n{CLEAN.replace(' ', chr(0xA0))}```\n".encode(),
    ],
)
def test_a_study_as_editors_and_web_pages_leave_it(tmp_path, content):
    (tmp_path / "study.toml").write_bytes(content)
    assert read_study(tmp_path / "study.toml") == KEYS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('model = "C:\\Users\\tank.mo"', "single quotes"),
        ("model = “tank.mo”", "straight quotes"),
        ("[sensors]\nh = { sd = 0,05 }", "line 2.*decimal point"),
        ("[sensors]\nx[1] = { sd = 1 }", "brackets in quotes"),
        ('[parameters]\na.b = 1\n"a.b" = 2', "given twice"),
        pytest.param("a = " + "[" * 5000, "nested too deeply", id="deep array"),
        pytest.param("[parameters]\n" + "a." * 50 + "b = 1", "at most 32 parts", id="deep name"),
        pytest.param("a." * 100_000 + "b = 1", "line 1.*at most 32 parts", id="deep key"),
    ],
)
def test_a_mistyped_study_is_told_what_to_change(tmp_path, text, message):
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_study(tmp_path / "study.toml")
