"""Removes one safeguard at a time from a copy of the source, and checks that the tests notice.

Words on the command line choose the safeguards whose names have them.
"""

import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from common import print_markdown

ROOT = Path(__file__).resolve().parents[1]
# What is removed, from which file, how, and which tests are run.
MUTATIONS = [
    (
        "the step's remainder",
        "engines/general/reach/flow.py",
        "return low_bend.lower * step / 2, high_bend.upper * step / 2",
        "return 0 * step, 0 * step",
        "engines/general/test_flow.py",
    ),
    (
        "the outward padding",
        "engines/general/reach/box.py",
        "ROUNDING = 2.0**-50",
        "ROUNDING = 0.0",
        "engines/general/test_intervals.py",
    ),
    (
        "the between-sample check",
        "engines/general/proof/rollout.py",
        "_Pieces(span.swept, span.rates, inputs)",
        "_Pieces(span.end, span.rates, inputs)",
        "engines/general/test_certificate.py",
    ),
    (
        "the pruner's pair boxes",
        "engines/plan_conformance.py",
        "if s.boxes is not None]",
        "if False]",
        "engines/general/test_methods.py -k cling",
    ),
    (
        "the pair boxes' condition",
        "engines/plan_conformance.py",
        "[] if broken else [(separation, boxes)]",
        "[(separation, boxes)]",
        "engines/general/test_methods.py -k cling",
    ),
    (
        "the closed loop's sensitivity to the state",
        "engines/general/proof/closed_loop.py",
        "integrated.to_state.plus(product(integrated.to_input, self._law_slopes))",
        "product(integrated.to_input, self._law_slopes)",
        "engines/general/test_methods.py -k closed_loop",
    ),
    (
        "the proof of the stop",
        "engines/general/proof/safety_clearance.py",
        "        if self._stops is None:\n",
        "        if True:\n",
        "engines/general/test_stopping.py",
    ),
    (
        "the travel after the flown part of a stop",
        "engines/general/proof/stop/invariant_set.py",
        "_Fading(np.array([down.T, up.T]),",
        "_Fading(np.zeros_like(start),",
        "engines/general/test_stopping.py",
    ),
    (
        "the pruner's braking",
        "hardware/command_log.py",
        "(self._braking if stops else 0.0)",
        "0.0",
        "engines/general/test_documented_robot.py",
    ),
    (
        "the braking within a plan",
        "engines/general/proof/input_delay.py",
        "    if not spec.brakes:",
        "    if True:",
        "engines/general/test_stopping.py -k braking",
    ),
    (
        "the error of linearising",
        "engines/general/reach/linearisation.py",
        "return offset, error + SUMMING * size + TINY",
        "return offset, SUMMING * size + TINY",
        "engines/general/test_zonotopes.py",
    ),
    (
        "a disturbance's changes within a link",
        "engines/general/reach/transition.py",
        "step.error + left_over",
        "step.error",
        "engines/general/test_zonotopes.py -k keep_step",
    ),
    (
        "the box around merged symbols",
        "engines/general/reach/zonotope.py",
        "self.error + rest + rounding",
        "self.error + rounding",
        "engines/general/test_zonotopes.py",
    ),
    (
        "the pruner's sums",
        "engines/plan_conformance.py",
        "found + self._by_sums(step, time)",
        "found",
        "engines/general/test_sequences.py -k by_themselves",
    ),
    (
        "the check of a size's multipliers",
        "engines/general/reach/smoothing.py",
        "np.abs(cost - y @ matrix).sum()",
        "0",
        "engines/general/test_sequences.py -k size",
    ),
    (
        "the time constant of a state that settles away from 0",
        "engines/general/proof/stop/invariant_set.py",
        "np.where(fades, rates.slopes, rates.settled_slopes)",
        "np.where(fades, rates.slopes, 0.0)",
        "engines/general/test_stopping.py -k slowest",
    ),
    (
        "each input's own lag",
        "engines/general/reach/equations.py",
        'variable(f"lag time {name}")',
        'variable("lag time")',
        "engines/general/test_documented_robot.py -k lag_of_its_own",
    ),
]
LIBERTIES, PROOFS = "engines/checkup/test_checkup_liberties.py", "engines/checkup/test_checkups.py"
TUBE, INCREMENTS = "engines/checkup/proof/tube.py", "engines/checkup/increments.py"
MUTATIONS += [
    (
        "a check-up's wander in its tube",
        TUBE,
        "[lower - wander, upper + wander]",
        "[lower, upper]",
        LIBERTIES,
    ),
    ("the wander at a measured start", TUBE, "low - wander, high + wander", "low, high", LIBERTIES),
    (
        "a check-up's stop",
        TUBE,
        "if self._problem.safety.waive_stop or not",
        "if True or not",
        f"{PROOFS} -k stop",
    ),
    (
        "a check-up's unseen faults",
        TUBE,
        ", *problem.unseen]",
        "]",
        "engines/checkup/test_checkup_liberties.py -k no_verdict_names",
    ),
    (
        "the mild sizes in a check-up's tube",
        TUBE,
        "else whole_family(problem, mode)",
        "else table(mode.parameters.values())",
        "engines/test_adversary.py -k checkup",
    ),
    (
        "the safety margin",
        "engines/clearance.py",
        "np.where(room > safety.margin, room, room - safety.margin)",
        "room",
        LIBERTIES,
    ),
    (
        "the mild sizes in a separation",
        "engines/checkup/proof/certificate.py",
        "if NOMINAL not in pair:",
        "if False:",
        LIBERTIES,
    ),
    (
        "the judge's check of the plan's means",
        "engines/checkup/judge/judge.py",
        "if undecided and conformances",
        "if False and conformances",
        LIBERTIES,
    ),
    (
        "the yaw's error in a chord",
        INCREMENTS,
        "_reading_errors(self.problem, self.channel)[2] + self.channel.misalignment",
        "self.channel.misalignment",
        LIBERTIES,
    ),
    ("a position's error in a turn", INCREMENTS, "self._of_position() * turn", "0.0", LIBERTIES),
    (
        "the age of a split pose's yaw",
        INCREMENTS,
        "(jitter + self.ages[2]) * self.fastest[2]",
        "jitter * self.fastest[2]",
        LIBERTIES,
    ),
    (
        "the bend in a straight line",
        "engines/checkup/straight_line.py",
        "np.maximum(shorter, longer)",
        "0.0",
        LIBERTIES,
    ),
    (
        "the product of two affine forms' slopes",
        "engines/checkup/affine.py",
        "a.spread * b.spread + ",
        "",
        "engines/checkup/test_affine.py",
    ),
    (
        "what follows a command beyond the envelope",
        "engines/checkup/judge/log_window.py",
        ", self._envelope.taken_for(command))",
        ")",
        LIBERTIES,
    ),
    (
        "a gyro's dropout",
        "engines/checkup/judge/log_window.py",
        "spoilt = _touched(times, times, dropouts)",
        "spoilt = _touched(times, times, [])",
        LIBERTIES,
    ),
    (
        "a baseline's allowance for the marker",
        "calibration/baseline.py",
        " + 2 * math.sqrt(2) * self._sensor_offset",
        "",
        "planning/test_baseline.py -k marker",
    ),
    (
        "a baseline's fastest gain",
        "calibration/baseline.py",
        "priors.baseline_least_gain, priors.baseline_most_gain]",
        "priors.baseline_least_gain, 1.0]",
        "planning/test_baseline.py -k fastest",
    ),
    (
        "the certificate of a baseline's pause",
        "engines/checkup/proof/certificate.py",
        "np.vstack([inputs, self._pause])",
        "inputs",
        "engines/checkup/test_rounds.py",
    ),
    (
        "a baseline's shortest lag",
        "problem/cascade.py",
        "most, min(lags))",
        "most, max(lags))",
        "engines/checkup/test_rounds.py",
    ),
    (
        "the coasting in a baseline's forecast",
        "engines/checkup/judge/forecast.py",
        "at_reading + gone + rounding",
        "at_reading + 0 * gone + rounding",
        "engines/checkup/test_rounds.py",
    ),
    (
        "the sway between a split pose's anchors",
        "problem/cascade.py",
        " + 2 * sway",
        "",
        "engines/checkup/test_checkup_liberties.py -k sway",
    ),
]


def first_failure(file: str, old: str, new: str, tests: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        for part in ("afd_ros", "config", "test"):
            shutil.copytree(ROOT / part, Path(folder, part))
        shutil.copy(ROOT / "pyproject.toml", folder)
        target = Path(folder, "afd_ros", file)
        if (text := target.read_text()).count(old) != 1:
            raise SystemExit(f"{file} no longer has exactly one {old!r}. Update this script.")
        target.write_text(text.replace(old, new))
        command = [sys.executable, "-m", "pytest", "-x", "-q", *f"test/{tests}".split()]
        lines = subprocess.run(
            command, cwd=folder, capture_output=True, text=True
        ).stdout.splitlines()
    return next(
        (
            line.split("::")[1].split("[")[0].split()[0]
            for line in lines
            if line.startswith("FAILED")
        ),
        "",
    )


if __name__ == "__main__":
    wanted = [
        m for m in MUTATIONS if not sys.argv[1:] or any(word in m[0] for word in sys.argv[1:])
    ]
    with ThreadPoolExecutor(2) as pool:
        caught = list(pool.map(lambda m: (m[0], first_failure(*m[1:])), wanted))
    print_markdown(
        ["Removed", "First test to fail"],
        ((name, f"`{test}`" if test else "NONE") for name, test in caught),
    )
    raise SystemExit(not all(test for _, test in caught))
