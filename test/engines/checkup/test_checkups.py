"""What a check-up's plan promises, against SciPy's integration of its equations."""

import numpy as np
import pytest
import yaml

from afd_ros import NoSafePlan, Planner, load_problem
from afd_ros.engines.checkup.proof.certificate import CheckupCertifier
from afd_ros.engines.checkup.search.indistinguishable import are_indistinguishable
from afd_ros.problem.catalogue import FAMILIES, by_family, family_of, modes_meant
from afd_ros.problem.expression import wrapped
from afd_ros.problem.geometry import Pose
from support.checkup_base import BASE, SAMPLES, base, driven, judged, plant_with
from support.problems import slow

OPEN_FLOOR = {"position": ["px", "py"], "limits": {"px": [-3, 3], "py": [-3, 3]}}


def assert_sound(problem, faults):
    """`faults` are a family and its size. None may be lost, and a listed size must be named."""
    plan = Planner(problem).plan()
    assert plan.stop_certified
    assert all(are_indistinguishable(problem, *pair) for pair in plan.unseparated)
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
                twins = [m for m in verdict.consistent if are_indistinguishable(problem, mode, m)]
                assert mode in twins and verdict.consistent == tuple(twins), (family, size)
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


@pytest.mark.slow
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
    plan = (
        CheckupCertifier(problem).certify(inputs, Pose()) if seed % 2 else Planner(problem).plan()
    )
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
    plan = CheckupCertifier(problem).certify(inputs, Pose())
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
    plants = [plant_with(free, [{}] * 50, seed) for seed in range(3)]  # runs share their delays
    for plant in plants:
        driven(free, plant, inputs)
    furthest = max(float(9 - plant.clearance.min()) for plant in plants)
    assert furthest > 0.6  # what the commands ask for
    for wall, safe in ((furthest, False), (furthest + 0.25, True)):
        certifier = CheckupCertifier(base(modes=healthy, safety={"limits": {"px": [-9, wall]}}))
        # A pause's own proof would cover the stop too.
        assert (certifier.certify(inputs, Pose(), pauses=False) is not None) == safe
        assert safe or certifier.certify(inputs, Pose()) is None


def test_a_certificate_owes_nothing_to_the_one_before():
    certifier, plan = CheckupCertifier(problem := base()), Planner(problem).plan()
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
