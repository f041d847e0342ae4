"""A kind's file is read whole, and a wrong one is refused with its place and a remedy."""

import re
from pathlib import Path

import numpy as np
import pytest

from afd_ros import InputError
from afd_ros.calibration.kinematics import Kinematics
from afd_ros.calibration.rendering import text_of
from afd_ros.kinds.loader import load_kind, shipped_kinds
from afd_ros.kinds.priors import Priors
from afd_ros.problem.cascade import cascade_of
from afd_ros.problem.expression import PointFunction, number, variable
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import config_folder, load_problem, parse_problem
from afd_ros.problem.parser import parse, tokens_of
from support.owner import TICK, calibrated, record

OMNI = Path(__file__).with_name("omni.yaml")
PAGE = (Path(__file__).resolve().parents[2] / "docs/kinds.md").read_text()


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("format: 1", "format: 2", "format: this release reads format 1"),
        ("vy: sideways", "vy: sidewise", "inputs.vy: unknown axis 'sidewise'. Did you mean"),
        ("vx: forward, vy: sideways", "vy: sideways, vx: forward", "in that order"),
        ("[0, -1, 1]", "[0, -1]", "matrix.rear: must be one number for each of [vx, vy, wz]"),
        ("[0, -1, 1]", "[0, 1/2, 1]", "some motion would move no actuator"),
        ("    rear: [", "    fourth: [1, 1, 1]\n    rear: [", "`uneven_slip` is missing"),
        ("    rear: [0, -1, 1]\n", "", "must have 3 to 8 rows, got 2"),
        ("type: wheels", "type: steered", "Remove `sideways`"),
        ("acts_on: speed_limit", "acts_on: steering_gain", "only a steered base has this"),
        ("    rear: [", "    vx: [", "the name 'vx' is taken"),
        ("type: wheels", "type: gait", "Write the identity matrix"),
        ("usual: {vx: 0.2", "usual: {vx: 2", "usual.vx: must be more than 0, and no more than"),
        ("actuators: [left]", "actuators: [lft]", "Did you mean 'left'?"),
        ("actuators: [left]", "axes: [turn]", "takes one list, `actuators`"),
        ("speed_limit, ", "speed_limit, axes: [turn], ", "Remove `axes` and `actuators`"),
        ("[left], healthy: 1", "[left], healthy: 0", "is a factor. Write 1."),
        ("weak_drive:", "slow_drive:", "faults.slow_drive: `size` is missing"),
        ("weak_drive:", "turn_scale:", "can only weaken"),
        ("rear_wheel_scale:", "weak_rear:", "would not tell it from weak_rear_wheel"),
        ("sizes: [0, 1]", "sizes: [0, 2]", "can only weaken"),
        ("sizes: [0, 1]", "sizes: [0, 0.5]", "Widen the range"),
        ("size: rear_wheel", "size: left_wheel", "the name 'left_wheel' is taken"),
        ("turns at {} of", "turns at some of", "Write {} where the percentage goes"),
        ("priors_from: diffdrive", "", "`radius` is missing. Add it, in m,"),
        ("priors_from: diffdrive", "priors_from: go2", "`guessed_track` is missing"),
        ("test_seconds:", "test_second:", "Did you mean 'test_seconds'?"),
        ("unit: s", "unit: min", "test_seconds.unit: must be s"),
        ("value: 42", "value: 0", "must be more than 0"),
        ("test_seconds: {value: 42, unit: s", "least_track: {value: 1, unit: m", "is above"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, old, new, said):
    (path := tmp_path / "mine.yaml").write_text(OMNI.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"^{re.escape(str(path))}:\d+: .*{re.escape(said)}"):
        load_kind(path)


@pytest.mark.parametrize(
    ("like", "said"),
    [("difdrive", "Did you mean 'diffdrive'?"), (config_folder() / "go2.yaml", "a problem file")],
)
def test_like_refuses_what_is_no_kind(afd, tmp_path, like, said):
    status, _, printed = afd("calibrate", tmp_path, "--like", like, "-o", tmp_path / "robot.yaml")
    assert status == 2 and said in printed


class Obedient:
    def __init__(self):
        self.pose = Pose()

    def step(self, command):
        self.pose = self.pose.compose(Pose(TICK * command[0], 0, TICK * command[1]))
        return {"odometry": self.pose}


def test_a_name_that_the_equations_use_is_refused(tmp_path):
    text = shipped_kinds()["diffdrive"].read_text()
    (path := tmp_path / "mine.yaml").write_text(re.sub(r"\bv:", "pace:", text))
    bag = record(tmp_path / "bag", Obedient(), np.tile([0.2, 0.5], (500, 1)), ["odometry"])
    with pytest.raises(InputError, match=r"mine.yaml: .* the name 'pace' twice. Rename"):
        calibrated(bag, path, 0.2)


def test_a_response_may_have_a_lag_of_exactly_one_second():
    text = load_problem("rover_checkup").text.replace("/ 0.425", "/ 1")
    assert cascade_of(parse_problem(text)).responses["left_late"].lag == 1


@pytest.mark.parametrize("like", [*shipped_kinds(), OMNI], ids=lambda like: Path(like).stem)
def test_the_written_kinematics_are_those_of_the_matrix(like):
    kind, rng, track = load_kind(like), np.random.default_rng(0), 0.3
    count = len(kind.inputs)
    speeds, factors = rng.normal(size=count), rng.normal(size=len(kind.actuators))
    names = [*(f"u{k}" for k in range(count)), *(f"s{k}" for k in range(len(factors)))]
    u, s = [*map(variable, names[:count])], [[*map(variable, names[count:])]] * count
    kinematics, tracks = Kinematics(kind, number(track / 2)), (number(track), number(1 / track))
    roots = [
        *(kinematics.with_factors(s, u, k, *tracks) for k in range(count)),
        *(kinematics.to_body(kinematics.to_actuators(u), k) for k in range(count)),
        kinematics.fastest(u),
        *kinematics.mismatches(s, u),
    ]
    assert [parse(tokens_of(text_of(root)), variable) for root in roots] == roots
    matrix = kind.matrix * [*[1] * (count - 1), track / 2]
    damaged = np.linalg.lstsq(matrix, rims := factors * (matrix @ speeds))[0]
    expected = [*damaged, *speeds, abs(matrix @ speeds).max(), *kind.checks @ rims]
    assert len(kind.checks) == len(factors) - count and np.allclose(kind.checks @ matrix, 0)
    assert PointFunction(roots, names)([*speeds, *factors]) == pytest.approx(expected, abs=1e-8)


def test_the_docs_example_is_a_kind(tmp_path):
    (path := tmp_path / "omni.yaml").write_text(re.search(r"```yaml\n(.*?)```", PAGE, re.S)[1])
    assert (load_kind(path).matrix == load_kind(OMNI).matrix).all()


def test_the_docs_list_every_prior_with_its_shipped_values():
    shipped = [vars(load_kind(name).priors) for name in shipped_kinds()]
    for name, prior in Priors.__dataclass_fields__.items():
        values = [f"{own[name]:g}" if own[name] else "none" for own in shipped]
        assert f"| `{name}` | {' | '.join(values)} | {prior.metadata['unit']} |" in PAGE
