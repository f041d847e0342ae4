"""Puts an inspection's verdict in words."""

from afd_ros.inspection.car import SERVO_GAIN, SERVO_OFFSET
from afd_ros.inspection.verdict import (
    FAULTY,
    LEFT,
    MEAN,
    RIGHT,
    SOUND,
    TRIM,
    TURN,
    InspectionVerdict,
)
from afd_ros.planning.inspection.routine import SHORT_SECONDS
from afd_ros.problem.catalogue import CORNERS

_SIZES = {
    LEFT: "the left wheel's ground over the counted",
    RIGHT: "the right wheel's",
    **{f"{corner}_wheel_scale": "that wheel's ground over the counted" for corner in CORNERS},
    MEAN: "all wheels' ground over the counted",
    "sideways_scale": "the ground that it covers sideways, over that forward",
    "wheel_ratio": "the left wheel's scale over the right one's",
    TURN: "the firmware's track over the true one",
    "turn_ratio": "a sensor's turn over the counted",
    "steering_gain": "the true steering angle over the commanded one",
    TRIM: "rad to the left on a straight",
    "steering_play": "rad from end to end",
    "gyro_scale": "the gyro's reading over the truth",
    "gyro_bias": "rad/s",
    "scan_yaw": "rad from the lidar's stated heading",
    "scan_x": "m ahead of its stated place",
    "scan_y": "m to the left of it",
}
_HEADLINES = {
    SOUND: "Sound: nothing that the sensors can show is clearly wrong.",
    FAULTY: "Faulty.",
}


def inspection_lines(verdict: InspectionVerdict) -> list[str]:
    early = f"It ended early. {verdict.reason}"
    lines = [_HEADLINES.get(verdict.status, f"No verdict. {verdict.reason}")]
    texts = {each.text: "" for each in verdict.found}
    for each in verdict.found:
        texts[each.text] += ", " * bool(texts[each.text]) + " or ".join(each.names)
    lines += [f"- {names}: {text}" for text, names in texts.items()]
    lines += [early] * bool(verdict.found and verdict.reason)
    if sizes := [name for name in _SIZES if name in verdict.estimates]:
        lines += ["", "Measured:"]
        width = max(19, *(len(name) + 1 for name in sizes))
        lines += [f"  {n:{width}}{verdict.estimates[n]!s:28} {_SIZES[n]}" for n in sizes]
    if fixes := _fixes(verdict):
        lines += ["", *fixes]
    return lines + ([""] + [f"Note: {note}" for note in verdict.notes] if verdict.notes else [])


def _fixes(verdict: InspectionVerdict) -> list[str]:
    lines = []
    if verdict.corrected:
        lines += [f"Wrote {verdict.corrected}. Start the robot with it, in place of the original."]
    elif verdict.multipliers:
        lines += ["Multiply these parameters by these factors, or give --controller FILE:"]
        lines += [f"  {name}: {value}" for name, value in verdict.multipliers.items()]
        if SERVO_GAIN in verdict.multipliers:
            trim = verdict.estimates[TRIM].best
            lines += [
                f"On a VESC, then take {trim:.4f} times the new {SERVO_GAIN} off {SERVO_OFFSET}."
            ]
    if verdict.transform:
        lines += [
            "Publish the lidar's mount so, in place of any other. Its height was not measured:"
        ]
        lines += [f"  {verdict.transform}"]
    if verdict.found:
        file = f" --controller {verdict.corrected}" * bool(verdict.corrected)
        lines += [f"After the repair, inspect it again, with --seconds {SHORT_SECONDS:g}{file}."]
    return lines
