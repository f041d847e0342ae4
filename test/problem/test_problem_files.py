import json
import math
import subprocess
import sys

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from afd_ros import InputError, load_problem
from afd_ros.problem.expression import PointFunction
from afd_ros.problem.files import write_atomically
from afd_ros.problem.loader import config_folder, parse_problem, shipped_problems
from support.oversized_files import PAST_THE_LIMITS
from support.problems import CART, cart

CLEAN = parse_problem(CART).fingerprint


@pytest.mark.parametrize(
    "data",
    [
        CART.encode("utf-8-sig"),
        CART.encode("utf-16"),
        CART.encode("utf-16-be"),
        CART.encode("utf-32"),
        CART.replace("\n", "\r\n").encode(),
        CART.replace("\n", "\r").encode(),
        ("# Größe ±1°\n" + CART).encode("cp1252"),
        CART.replace("0.01", "1e-2").encode(),
        CART.replace("gain * v", "'gain*v'").encode(),
        CART.replace("[-1, 1]", "[\u22121, +1.]").encode(),
        f"---\n{CART}...\n".encode(),
    ],
)
def test_files_as_people_save_them_mean_the_same(tmp_path, data):
    (path := tmp_path / "p.yaml").write_bytes(data)
    assert load_problem(path).fingerprint == CLEAN


@pytest.mark.parametrize("name", ["lambda", "on", "no", "φ", "скорость", "速度", "__import__"])
def test_any_identifier_can_be_a_name(name):
    problem = parse_problem(CART.replace("gain", name).replace("weak", name))
    assert problem.modes[name].parameters == {name: (0.4, 0.6)}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x**2", -9),
        ("x^2", 9),
        ("2**-1", 0.5),
        ("2**x**2", 512),
        ("x - 1 - 1", 1),
        ("x / 3 / 2", 0.5),
        ("(-x)**3", -27),
        ("min(x, 1) + max(x, 1) * abs(-x)", 10),
        ("atan2(x, -x) / pi", 0.75),
    ],
)
def test_expressions_read_as_in_mathematics(text, value):
    row = cart(dynamics={"x": text}).modes["nominal"].dynamics["x"]
    assert PointFunction([row], ["x"])([3.0]) == pytest.approx([value])


@pytest.mark.parametrize(
    ("text", "line", "advice"),
    [
        (CART + "saftey: {limits: {x: [0, 1]}}", 12, "Did you mean 'safety'"),
        (CART + "safety: {limit: {x: [0, 1]}}", 12, "Did you mean 'limits'"),
        (CART + "  safety: {limits: {x: [0, 1]}}", 12, "not valid YAML"),
        (CART.replace("horizon", "  safety: {limits: {x: [0, 1]}}\nhorizon"), 11, "unknown key"),
        (CART + "safety: {obstacles: [{center: [0, 1], radius: 1}]}", 12, "needs `position`"),
        (CART + "inputs: {u: 1}", 12, "already on line 3"),
        (CART + "---\nsafety: {}", 13, "second YAML document"),
        (CART.replace("gain * v", "gian * v"), 5, "Did you mean 'gain'"),
        (CART.replace("gain * v", "sine(v)"), 5, "Did you mean 'sin'"),
        (CART.replace("gain * v", "2 v"), 5, "operator"),
        (CART.replace("gain * v", "v / (1 - 1) + 1/0"), 5, "division by zero"),
        (CART.replace("gain * v", "atan2(x, v)"), 5, "comma"),
        (CART.replace("[-1, 1]", "[1, -1]"), 3, "Write [-1, 1]"),
        (CART.replace("[-1, 1]", "[-1, .nan]"), 3, "must be a number"),
        (CART.replace("noise: 0.01", "noise: 0,01"), 7, "decimals with a point"),
        (CART.replace("noise: 0.01", "noise: -1"), 7, "between 0"),
        (CART.replace("0.01]}", "0.01], y: 0}"), 5, "'y' has no equation"),
        (CART + "define: {a: b, b: a}", 12, "circular"),
        (CART.replace("{gain: 1}", "{x: 1}"), 4, "already states.x"),
        (CART.replace("{gain: [", "{gains: ["), 10, "Did you mean 'gain'"),
        (CART.replace("nominal", "healthy"), 8, "`nominal`"),
        (CART.replace("format: 1", "format: 2"), 1, "Upgrade"),
        (CART.replace("steps: 4", "steps: 2.5"), 11, "whole number"),
        (CART + "timing: {delay: [0, 0.6]}", 11, "Lengthen it"),
        (CART.replace("weak", "schw\ufffdcher"), 10, "UTF-8"),
        (CART.replace("gain * v", "!!python/object/apply:os.getpid []"), 5, "tags"),
        ("", 1, "afd init"),
    ],
)
def test_mistakes_are_refused_with_file_line_and_remedy(text, line, advice):
    with pytest.raises(InputError) as error:
        parse_problem(text, "robot.yaml")
    assert str(error.value).startswith(f"robot.yaml:{line}: ")
    assert advice in str(error.value)


def test_expressions_are_never_executed(tmp_path):
    with pytest.raises(InputError, match="unknown function"):
        cart(dynamics={"x": f"open('{tmp_path / 'made'}', 'w')"})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", PAST_THE_LIMITS)
def test_limits(tmp_path, name):
    text, cause = PAST_THE_LIMITS[name]
    (path := tmp_path / "p.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_problem(path)


def test_definitions_that_double_do_not_explode():
    doubling = {"d0": "x", **{f"d{i}": f"d{i - 1} + d{i - 1}" for i in range(1, 500)}}
    row = cart(define=doubling, dynamics={"x": "d499"}).modes["nominal"].dynamics["x"]
    assert PointFunction([row], ["x"])([1.0]) == [2.0**499]


_PIECES = [
    *"()+-*/^,. ",
    "**",
    "x",
    "v",
    "pi",
    "0",
    "9",
    "1e308",
    "1e999",
    "sin(",
    "min(",
    "log(",
    "é",
    "²",
]


def _loads_or_is_refused(text):
    try:
        assert parse_problem(text, "fuzzed").fingerprint
    except InputError as error:
        assert str(error).startswith("fuzzed:")


@settings(max_examples=600)
@given(st.lists(st.sampled_from(_PIECES), max_size=14).map("".join) | st.text(max_size=20))
def test_fuzzed_expressions(text):
    _loads_or_is_refused(CART.replace("gain * v", json.dumps(text)))


_RICH = (config_folder() / "odom_mocap.yaml").read_text()


@settings(max_examples=500)
@given(
    st.integers(0, len(_RICH)), st.integers(0, 30), st.text("[]{}:,-&*!?|'\"\n\t 0x~", max_size=4)
)
def test_fuzzed_files(at, cut, inserted):
    _loads_or_is_refused(_RICH[:at] + inserted + _RICH[at + cut :])


@pytest.mark.parametrize("name", shipped_problems())
def test_shipped_problems_load_and_match_the_schema(name):
    schema = json.loads((config_folder() / "problem.schema.json").read_text())
    content = yaml.safe_load(load_problem(name).live().text)
    jsonschema.validate(content, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({**content, "saftey": {}}, schema)


def test_benchmark_problems_are_shipped_unloosened(shared):
    for path in (shared / "problems").glob("*.yaml"):
        if path.stem.startswith("calibrated_"):  # as `afd calibrate` wrote them, and not shipped
            assert load_problem(path).robot.start is None
        else:
            assert load_problem(path.stem).fingerprint == load_problem(path).fingerprint


def test_one_sided_limits_and_constant_expressions():
    problem = cart(safety={"limits": {"x": ["-pi/2", math.inf]}})
    assert problem.safety.limits["x"] == (-math.pi / 2, math.inf)


@pytest.mark.parametrize("words", [["check", "go2"], ["plan", "--help"]])
def test_check_and_help_never_load_jax(words):
    command = [sys.executable, "-X", "importtime", "-m", "afd_ros.cli", *words]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"jax", "immrax", "rclpy", "matplotlib"}


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "plan.json").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(InputError, match="No space"):
        write_atomically(path, "new")
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("plan.json", "old")]
