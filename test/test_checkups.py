"""Check-ups, against SciPy's integration of their equations and against the rover's physics."""

import json
import math

import jsonschema
import numpy as np
import pytest
import yaml
from matplotlib.figure import Figure

from afd_ros import InputError, NoSafePlan, Planner, Pruner, load_problem
from afd_ros.cli.testing import expected_modes
from afd_ros.planning.proof.checkup.certificate import Certifier
from afd_ros.problem.account import Account
from afd_ros.problem.catalogue import FAMILIES, family_of, modes_meant
from afd_ros.problem.expression import wrapped
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import config_folder, parse_problem
from afd_ros.simulation.plant import Plant
from afd_ros.views.advice import advice, by_family
from afd_ros.views.figures import pictures
from owner import diagnose
from support import edited, slow

BASE = """\
format: 1
states: {px: [-0.003, 0.003], py: [-0.003, 0.003], phi: [-0.01, 0.01], v_now: 0, w_now: 0}
inputs: {v: [-0.3, 0.3], w: [-1, 1]}
envelope: [[0.3, 0], [-0.3, 0], [0, 1], [0, -1]]
parameters: {gain: [0.99, 1.01], drive: 1, turning: 1, left_wheel: 1}
disturbances: {slip: [-0.002, 0.002], spin: [-0.005, 0.005]}
define:
  left: left_wheel * (drive * v_now - 0.1 * turning * w_now)
  right: drive * v_now + 0.1 * turning * w_now
  ahead: gain * (left + right) / 2 + slip
dynamics:
  px: ahead * cos(phi)
  py: ahead * sin(phi)
  phi: (right - left) / 0.2 + spin
  v_now: max(-0.4, min(0.4, (v - v_now) / 0.2))
  w_now: (w - w_now) / 0.1
outputs:
  x: {value: px, noise: 0.003}
  y: {value: py, noise: 0.003}
  yaw: {value: phi, noise: 0.01, wrap: true}
modes:
  nominal: {}
  weak_left_wheel: {parameters: {left_wheel: [0, 0.85]}, and_milder: true}
  weak_drive: {parameters: {drive: [0, 0.7]}, and_milder: true}
  weak_turning: {parameters: {turning: [0, 0.8]}, and_milder: true}
safety:
  position: [px, py]
  robot_radius: 0.15
  obstacles: [{center: [0.95, 0.1], radius: 0.1}]
  limits: {px: [-1.2, 1.2], py: [-1.2, 1.2]}
timing: {delay: [0.05, 0.15], jitter: 0.01, gap: 0.1, stop: 0.2}
horizon: {period: 0.5, steps: 28}
"""
SAMPLES = 10  # a step
OPEN_FLOOR = {"position": ["px", "py"], "limits": {"px": [-3, 3], "py": [-3, 3]}}


def base(**sections):
    return parse_problem(edited(BASE, **sections), "base.yaml")


def plant_with(problem, faults, seed=0):
    """A run for each of `faults`, which gives sizes by parameter. All else is drawn at its ends."""
    plant = Plant(problem, "nominal", seed, runs=len(faults), extreme=0.75)
    for run, sizes in enumerate(faults):
        for name, size in sizes.items():
            plant.parameters[name][run] = size
    return plant


def driven(problem, plant, inputs, change=lambda step: None):
    """Events in order of time: a command, or all runs' readings. It ends with the robot at rest."""
    events, period = [], problem.period
    for step, row in enumerate([*inputs, problem.rest_input]):
        change(step)
        for time in period * (step + np.arange(SAMPLES) / SAMPLES):
            plant.command(time, row, final=step == len(inputs))
            events.append((time, row, None))
            if step < len(inputs):
                events.append((stamp := time + 0.03, None, plant.measure(stamp)))
    plant.advance(period * (len(inputs) + 2))
    plant.calm_down()
    plant.advance(period * len(inputs) + 5)
    return events


def judged(problem, events, run=0, plan=None, **options):
    pruner = Pruner(problem, plan, **options)
    for time, inputs, readings in events:
        if inputs is None:
            pruner.measure(time, readings[:, run])
        else:
            pruner.command(time, inputs)
    return pruner


def assert_sound(problem, faults):
    """`faults` are a family and its size. None may be lost, and a listed size must be named."""
    plan = Planner(problem).plan()
    assert plan.stop_certified
    assert not plan.unseparated
    plant = plant_with(problem, [{FAMILIES[f].size: size} if f else {} for f, size in faults])
    events = driven(problem, plant, plan.inputs)
    assert plant.clearance.min() >= plan.clearance > 0
    last_readings = np.array([y for _, _, y in events if y is not None])[SAMPLES - 1 :: SAMPLES]
    for run, (family, size) in enumerate(faults):
        if family in problem.unseen:
            continue
        verdict = judged(problem, events, run, plan).verdict()
        if not family:
            assert verdict.consistent == ("nominal",)
            continue
        found = by_family(verdict.not_ruled_out) | by_family(verdict.sizes)
        assert found[family][0] <= size <= found[family][1], (family, size, verdict)
        for mode in modes_meant(family, problem.modes):
            low, high = problem.modes[mode].parameters[FAMILIES[family].size]
            if low <= size <= high:
                assert verdict.consistent == (mode,), (family, size)
                lower, upper = plan.boxes[plan.modes.index(mode)]
                off = last_readings[..., run] - (lower + upper) / 2
                assert (
                    abs(np.where(problem.wraps, wrapped(off), off)) <= (upper - lower) / 2
                ).all()


def test_every_size_is_safe_and_kept_and_a_listed_one_is_named():
    problem = base()
    faults = [
        (mode, size)
        for mode, own in problem.modes.items()
        if mode != "nominal"
        for edge in [own.parameters[FAMILIES[mode].size][1]]
        for size in (0, 0.3, edge, edge + 0.02, 0.97, 0.999)
    ]
    assert_sound(problem, [("", 1)] * 6 + faults)


def test_the_same_for_the_whole_catalogue_of_a_calibrated_file(rover_file):
    problem, faults = load_problem(rover_file), [("", 1)] * 2
    for name, mode in problem.modes.items():
        if family := family_of(name):
            ends = mode.parameters[FAMILIES[family].size]
            faults += [(family, end) for end in ends]
    assert_sound(problem, [*faults, ("both_wheels_scale", 2), ("both_wheels_scale", -1)])


def by_wheel(rate, lag):
    """The sections of a base in which it is each wheel that speeds up."""
    own, wheels = yaml.safe_load(BASE), {}
    for wheel, sign in (("left_now", "-"), ("right_now", "+")):
        wheels[wheel] = f"max(-{rate}, min({rate}, (v {sign} 0.1 * w - {wheel}) / {lag}))"
    twist = {"v_now": "(left_now + right_now) / 2", "w_now": "(right_now - left_now) / 0.2"}
    states, dynamics = (
        {name: value for name, value in own[section].items() if name not in twist}
        for section in ("states", "dynamics")
    )
    return {
        "states": states | dict.fromkeys(wheels, 0),
        "define": twist | own["define"],
        "dynamics": dynamics | wheels,
    }


def random_base(rng):
    """Often with so little noise and slip that they cannot hide an error in another bound."""

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    noise, delay = one_of(1e-5, 0.001, 0.01), one_of(0, 0.1)
    odometry = {"topic": "odom", "outputs": {name: name for name in ("x", "y", "yaw")}}
    robot = {"twist": {"forward": "v", "turn": "w"}, "start": [0, 0, 0]}
    return base(
        **one_of({}, by_wheel(one_of(0.2, 0.4, 3), one_of(0.03, 0.2, 0.5))),
        **one_of({}, {"disturbances": {"slip": 0, "spin": 0}}),
        **one_of({}, {"robot": robot | {"sensors": {"odometry": odometry}}}),
        outputs={
            "x": {"value": "px", "noise": noise},
            "y": {"value": "py", "noise": noise * one_of(1, 2)},
            "yaw": {"value": "phi", "noise": one_of(1e-5, 0.003, 0.05), "wrap": True},
        },
        timing={
            "delay": [delay, delay + one_of(0.001, 0.02, 0.2)],
            "jitter": one_of(0, 0.005, 0.03),
            "gap": 0.1,
            "stop": one_of(0, 0.2, 0.6),
        },
        safety=OPEN_FLOOR,
    )


@pytest.mark.parametrize("seed", [*range(4), *slow(*range(4, 40))])
def test_no_promise_breaks_on_a_random_base(seed):
    problem = random_base(rng := np.random.default_rng(seed))
    commands = [*problem.envelope, (0, 0), (0.15, 0.5), (-0.1, 0.6), (0.2, -0.3)]
    inputs = np.repeat(rng.choice(commands, 7), rng.integers(1, 4, 7), 0)
    plan = Certifier(problem).certify(inputs, Pose()) if seed % 2 else Planner(problem).plan()
    faults = [(mode, rng.choice([0, 0.5, 0.7, 0.9, 0.99])) for mode in [*problem.modes][1:] * 2]
    plant = plant_with(problem, [{FAMILIES[f].size: size} for f, size in faults] + [{}] * 4, seed)
    events = driven(problem, plant, plan.inputs)
    assert plant.clearance.min() >= plan.clearance
    for run, (mode, size) in enumerate([*faults, *[("nominal", 1)] * 4]):
        verdict = judged(problem, events, run, plan).verdict()
        if mode != "nominal":
            low, high = (by_family(verdict.not_ruled_out) | by_family(verdict.sizes))[mode]
            assert low <= size <= high
        if all(size <= highest for _, highest in problem.faulty_parameters(mode).values()):
            assert mode in verdict.consistent
            assert not any({*s.modes} <= {*verdict.consistent} for s in plan.separations)


def test_wheels_that_speed_up_together_leave_the_heading_known():
    problem = base(**by_wheel(0.4, 0.2), modes={"nominal": {}}, safety=OPEN_FLOOR)
    inputs = np.repeat([[0.3, 0], [-0.3, 0], [0, 1], [0.1, -0.6], [0, -1], [-0.3, 0]], 3, 0)
    plan = Certifier(problem).certify(inputs, Pose())
    events = driven(problem, plant := plant_with(problem, [{}] * 40), inputs)
    readings = np.array([y for _, _, y in events if y is not None])[SAMPLES - 1 :: SAMPLES]
    lower, upper = plan.boxes[0][..., None]
    assert ((lower <= readings) & (readings <= upper)).all()
    assert plant.clearance.min() >= plan.clearance
    assert (upper - lower)[5, 2] < 0.08  # the start, the noise and 3 s of spin make 0.07
    assert all(judged(problem, events, run).verdict().consistent for run in range(40))


def test_a_pose_whose_outputs_are_each_of_their_own_instant_rejects_no_healthy_robot():
    """On a diagonal, a late x with an early y looks like a step sideways."""
    timing = yaml.safe_load(BASE)["timing"] | {"jitter": 0.03}
    problem = base(modes={"nominal": {}}, timing=timing)
    inputs = np.repeat([[0, 0.5], [0.3, 0], [-0.3, 0]], [3, 5, 5], 0)
    events = driven(problem, plant_with(problem, [{}] * 20), inputs)
    assert all(judged(problem, events, run).verdict().consistent for run in range(20))


@pytest.mark.parametrize("steps", [1, 3, 6, 11])
def test_a_plan_that_is_cut_off_stops_within_its_clearance(steps):
    problem = base()
    plan = Planner(problem).plan()
    plant = plant_with(problem, [{}] * 20 + [{"left_wheel": s} for s in np.linspace(0, 1, 20)])
    driven(problem, plant, plan.inputs[:steps])
    assert plant.clearance.min() >= plan.clearance


def test_the_certificate_refuses_a_move_whose_stop_alone_hits_the_wall():
    inputs, healthy = np.array([[0.3, 0.0]] * 4), {"nominal": {}}
    free = base(modes=healthy, safety={"limits": {"px": [-9, 9]}})
    driven(free, plant := plant_with(free, [{}] * 50), inputs)
    furthest = float(9 - plant.clearance.min())
    assert furthest > 0.6  # what the commands ask for
    for wall, safe in ((furthest, False), (furthest + 0.25, True)):
        certifier = Certifier(base(modes=healthy, safety={"limits": {"px": [-9, wall]}}))
        assert (certifier.certify(inputs, Pose()) is not None) == safe


def test_a_certificate_owes_nothing_to_the_one_before():
    certifier, plan = Certifier(problem := base()), Planner(problem).plan()
    assert not certifier.certify(plan.inputs, Pose()).unseparated
    assert len(certifier.certify(0 * plan.inputs, Pose()).unseparated) == 6


def test_a_plan_keeps_to_the_envelope_and_a_start_in_an_obstacle_gets_none():
    plan = Planner(base(envelope=[[0.2, 0], [0.1, 0.5], [0.1, -0.5]])).plan()
    v, w = plan.inputs.T
    assert w.any()
    assert (abs(w) <= 5 * np.minimum(v, 0.2 - v) + 1e-9).all()
    blocked = {"position": ["px", "py"], "obstacles": [{"center": [0, 0], "radius": 0.1}]}
    with pytest.raises(NoSafePlan, match="not even standing still"):
        Planner(base(safety=blocked)).plan()


def test_a_command_that_was_never_shown_convicts_nobody():
    """This base gives up half of its speed when it is told to drive and turn at once."""
    problem = base()
    truth = base(
        dynamics={**yaml.safe_load(BASE)["dynamics"], "v_now": "(v - v * abs(w) / 2 - v_now) / 0.2"}
    )
    inputs = np.repeat([[0, 1], [0.3, 1], [0, 0], [0, -1]], [4, 6, 4, 4], 0)
    events = driven(problem, plant_with(truth, [{}]), inputs)
    pruner = judged(problem, events)
    assert "nominal" in pruner.verdict().consistent
    assert "for 3 s the commands went beyond" in pruner.notes[0]
    assert "nominal" not in judged(base(envelope=None), events).verdict().consistent


def test_two_faults_at_once_are_unexplained_and_the_nearest_is_named():
    problem = base()
    plan = Planner(problem).plan()
    events = driven(problem, plant_with(problem, [{"drive": 0.5, "turning": 0.9}]), plan.inputs)
    verdict = judged(problem, events, 0, plan).verdict()
    assert (verdict.status, list(verdict.nearest)) == ("unexplained", ["weak_drive"])
    assert "Nearest came weak_drive" in advice(verdict)[0]


def test_a_monitor_finds_a_fault_that_begins_after_its_first_stretch():
    problem = base()
    plant = plant_with(problem, [{}])
    inputs = np.tile(np.repeat([[0.3, 0], [0, 1], [-0.2, 0], [0, -1]], 6, 0), (7, 1))

    def change(step):
        plant.parameters["left_wheel"][0] = 0.6 if step >= 132 else 1

    verdict = judged(problem, driven(problem, plant, inputs, change), monitor=True).verdict()
    assert verdict.consistent == ("weak_left_wheel",)
    assert 66 < next(r.time for r in verdict.rejections if r.mode == "nominal") < 67.5
    low, high = verdict.sizes["weak_left_wheel"]["left_wheel"]
    assert 0.55 < low < 0.6 < high < 0.65


@pytest.mark.parametrize(("sway", "healthy"), [(0.02, True), (0.06, False)])
def test_wander_excuses_a_sway_up_to_its_size(sway, healthy):
    outputs = yaml.safe_load(BASE)["outputs"]
    problem = base(outputs={**outputs, "x": {**outputs["x"], "wander": 0.02}})
    plan = Planner(problem).plan()
    events, ahead, shift = driven(problem, plant_with(problem, [{}]), plan.inputs), 0.0, 0j
    for time, _, readings in events:
        if readings is not None:
            step = sway * math.sin(3 * time) - ahead
            ahead, shift = ahead + step, shift + step * np.exp(1j * readings[2, 0])
            readings[:2, 0] += shift.real, shift.imag
    assert ("nominal" in judged(problem, events, 0, plan).verdict().consistent) == healthy


@pytest.mark.parametrize(
    ("fault", "family", "size", "words"),
    [
        ("", "nominal", None, "These sensors cannot see both_wheels_scale"),
        ("right_weak_motor=0.93", "weak_right_wheel", 0.93, "Usual causes: hair"),
        ("left_wrong_radius=0.93", "left_wheel_scale", 0.93, "left_wheel_radius_multiplier by 0.9"),
        ("wrong_track=1.15", "turn_scale", 1 / 1.15, "wheel_separation_multiplier by 1.1"),
        ("right_reversed_wheel", "right_wheel_scale", -1, "runs backwards"),
    ],
)
def test_the_rover_on_another_floor_with_a_load(rover_file, fault, family, size, words):
    from afd_ros.simulation.rover import Rover

    rover = Rover(fault, seed=3, start=(1, -2, 2.5), delay=0.15, friction=0.7, payload=0.2)
    verdict, seconds, reach = diagnose(load_problem(rover_file), rover)
    assert [mode[: len(family)] for mode in verdict.consistent] == [family]
    assert seconds <= 30
    assert reach <= 1.8
    assert words in " ".join(advice(verdict))
    if size is None:
        assert by_family(verdict.not_ruled_out)["weak_left_wheel"][0] > 0.95
    else:
        low, high = by_family(verdict.sizes)[family]
        assert low - 0.01 <= size <= high + 0.01
        assert high - low <= 0.12


@pytest.mark.slow
def test_a_reversed_wheel_turns_the_jolts_of_driving_into_jolts_of_turning():
    pytest.importorskip("mujoco", reason="the physics extra is not installed")
    from afd_ros.simulation.rover import Rover
    from calibrated_files import SETUPS, rover_file

    rover = Rover("right_reversed_wheel", seed=13, **SETUPS["limited"].rover)
    verdict = diagnose(parse_problem(rover_file("limited"), "limited.yaml"), rover).verdict
    assert verdict.consistent == ("right_wheel_scale_low",)


def test_a_gyro_that_falls_silent_in_a_turn_accuses_nobody(rover_file):
    problem = load_problem(rover_file)
    inputs = np.repeat([[0, 1], [0.2, 0]], 8, 0)
    events = driven(problem, plant_with(problem, [{}]), inputs)
    for time, _, readings in events:
        if readings is not None and time > 1:  # its sum misses what happened meanwhile
            readings[-1] = math.nan if time < 2.5 else readings[-1] - 1.2
    assert "nominal" in judged(problem, events).verdict().consistent


def test_the_commands_take_a_checkup(afd, tmp_path):
    (path := tmp_path / "base.yaml").write_text(BASE)
    assert afd("plan", path, "-o", tmp_path / "plan.json")[0] == 0
    assert afd("verify", path, tmp_path / "plan.json")[0] == 0
    assert "weak_drive" in afd("mildest", path)[1]
    words = "--mode", "weak_drive", "--set", "drive=0.5", "--report", tmp_path / "test.html"
    status, printed, _ = afd("simulate", path, *words)
    assert status == 0
    assert "of its healthy speed" in printed
    assert "weak_drive" in (tmp_path / "test.html").read_text()


def test_a_calibrated_file_matches_the_schema_and_knows_former_names(rover_file):
    schema = json.loads((config_folder() / "problem.schema.json").read_text())
    jsonschema.validate(yaml.safe_load(rover_file.read_text()), schema)
    assert len(rover_file.read_text().splitlines()) < 200
    modes = load_problem(rover_file).modes
    assert modes_meant("odometry_misses_turns", modes) == ["turn_scale_high"]
    assert modes_meant("turn_scale", modes) == ["turn_scale_low", "turn_scale_high"]


def test_a_live_test_expects_by_the_same_names(rover_file):
    problem = load_problem(rover_file)
    assert expected_modes(problem, "odometry_misses_turns") == {"turn_scale_high"}
    assert expected_modes(problem, "turn_scale") == {"turn_scale_low", "turn_scale_high"}
    assert expected_modes(problem, "nominal") == {"nominal"}
    with pytest.raises(InputError, match="cannot see odometry_reads_long"):
        expected_modes(problem, "odometry_reads_long")


def test_the_top_view_is_of_the_manoeuvre_and_not_of_the_room():
    room = [[-20, -20], [20, -20], [20, 20], [-20, 20]]
    problem = base(safety={"position": ["px", "py"], "robot_radius": 0.15, "keep_in": room})
    trail = [(t, [0.05 * t, 0, 0]) for t in range(11)]
    top, *_ = pictures(Account(problem, [(0.0, Planner(problem).plan())], measurements=trail))
    top.draw(figure := Figure())
    figure.draw_without_rendering()
    left, right = figure.axes[0].get_xlim()
    assert -1 < left < -0.15 < 0.65 < right < 1.5


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ("timing: {delay: [0.05, 0.15], jitter: 0.01, gap: 0.1, stop: 0.2}", "", "needs `timing`"),
        ("(w - w_now) / 0.1", "w - w_now * w_now", r"w_now.*uses itself"),
        ("px: ahead * cos(phi)", "px: ahead * tan(phi)", r"px.*uses tan"),
        ("py: ahead * sin(phi)", "py: ahead * phi", "not part of a pose"),
        ("{drive: [0, 0.7]}", "{drive: [0, 0.7], gain: 2}", "in one parameter"),
        ("nominal: {}", "nominal: {}\n  stuck: {dynamics: {phi: 0}}", "equations of its own"),
        ("[0, 1], [0, -1]]", "[0, 1], [0]]", r"envelope.*\[v, w\]"),
        ("format: 1", "format: 1\noutliers: 1", "Set it to 0"),
    ],
)
def test_mistakes_in_the_file(old, new, why):
    assert old in BASE
    with pytest.raises(InputError, match=f"base.yaml.*{why}"):
        parse_problem(BASE.replace(old, new), "base.yaml")
