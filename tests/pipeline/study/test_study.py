import pytest

from plantc.models import InputError, Model, PlantcWarning
from plantc.pipeline import Study

LAG = "model Lag\n parameter Real k = 2;\n input Real u(start = 1);\n Real x(start = 3);\n"
LAG += "equation\n der(x) = k * (u - x);\nend Lag;\n"


@pytest.fixture
def study(tmp_path):
    (tmp_path / "Lag.mo").write_text(LAG)
    (tmp_path / "log.csv").write_text("time,pump,x\n0,1,3\n2,4,\n")
    (tmp_path / "lag.toml").write_text(
        'model = "Lag.mo"\ndata.file = "log.csv"\ninputs.u = "pump"\nsensors.x.sd = 0.1\n'
        "states.x = { sd = 2, drift = 0.5 }\n"
    )
    return Study.open(tmp_path / "lag.toml")


def test_paths_start_from_the_file_but_another_log_from_here(study, tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    (tmp_path / "here" / "log.csv").write_text("time,pump,x\n0,7,3\n")
    assert study.log().inputs["u"].tolist() == [1, 4]
    assert Study.load(study.path, data="log.csv").log().inputs["u"].tolist() == [7]


def test_replace_merges_tables_and_leaves_the_original(study):
    changed = study.replace(states={"x": {"start": 5, "drift": None}}, unknowns={"k": {"sd": 1, "min": None}})
    problem = changed.problem()
    assert [a.tolist() for a in (problem.start, problem.sd, problem.drift)] == [[2, 5], [1, 2], [0, 0]]
    assert study.problem().start.tolist() == [3]
    assert not study.replace(sensors=None).tables.sensors


def test_replace_turns_a_column_into_a_constant_and_back(study):
    constant = study.replace(inputs={"u": 9.0})
    assert (constant.plant["u"].start, dict(constant.log().inputs)) == (9, {})
    assert constant.replace(inputs={"u": {"column": "pump"}}).log().inputs["u"].tolist() == [1, 4]


def test_replace_takes_another_model(study, tmp_path):
    (tmp_path / "Fast.mo").write_text(LAG.replace("k = 2", "k = 20"))
    changed = study.replace(model="Fast.mo")
    assert (changed.plant["k"].start, changed.model_source) == (20, "Fast.mo")
    assert study.replace(parameters={"k": 4}).model_source == "Lag.mo"


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"sensor": {}}, 'no key "sensor". Did you mean "sensors"'),
        ({"sensors": {"x": {"sd": -1}}}, r"\[sensors\] x.sd: must be greater than 0"),
        ({"sensors": {"xx": {"sd": 1}}}, r'\[sensors\] xx: model Lag has no variable "xx"'),
        ({"parameters": {"k": "2"}}, r"\[parameters\] k: expected a number"),
        ({"states": {"k": {}}}, r"\[states\] k: its role in model Lag is parameter"),
        ({"states": {"x": {"max": 1}}}, "outside its bounds"),
        ({"unknowns": {"u": {}}}, "also reads it from the log"),
        ({"estimator": {"method": "EKF"}}, 'Did you mean "ekf"'),
    ],
)
def test_a_bad_key_is_named_with_its_file(study, tables, message):
    with pytest.raises(InputError, match=rf"lag\.toml: .*{message}"):
        study.replace(**tables)


def test_what_is_not_a_model_is_refused(study):
    with pytest.raises(InputError, match=r"Study\.load"):
        Study(study.path)
    with pytest.raises(InputError, match="needs a Model"):
        Study(5)
    with pytest.raises(InputError, match="nothing to estimate"):
        Study(Model("empty")).estimator()


def test_an_input_that_is_left_out_is_warned_of(study):
    with pytest.warns(PlantcWarning, match="does not list u"):
        study.replace(inputs=None).log()


def test_another_log_replaces_a_whole_list_of_files(study, tmp_path):
    (tmp_path / "later.csv").write_text("time,pump,x\n4,1,3\n")
    (tmp_path / "other.csv").write_text("time,pump,x\n9,1,3\n")
    study.path.write_text(study.path.read_text().replace('"log.csv"', '["log.csv", "later.csv"]'))
    assert Study.load(study.path).log().time.tolist() == [0, 2, 4]
    assert Study.load(study.path, data=tmp_path / "other.csv").log().time.tolist() == [9]


def test_an_input_is_a_constant_or_a_column_and_not_both():
    with pytest.raises(InputError, match="dP: a constant value has no scale"):
        Study("slurry", inputs={"dP": {"value": 135, "scale": 1000}})
