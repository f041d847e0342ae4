"""The priors of a kind, which are all that is assumed of a robot and not measured."""

from dataclasses import MISSING, dataclass, field, fields
from typing import Any

from afd_ros.problem.yaml_document import Entry


def _prior(unit: str, default: Any = MISSING, positive: bool = False) -> Any:
    return field(default=default, metadata={"unit": unit, "positive": positive})


@dataclass(frozen=True, kw_only=True)
class Priors:
    """docs/kinds.md explains each prior. One that defaults to 0 is an effect that a kind may lack.

    A unit of "1" marks a ratio.
    """

    radius: float = _prior("m", positive=True)
    room: float = _prior("m", positive=True)
    test_seconds: float = _prior("s", positive=True)
    guessed_track: float = _prior("m", 0.0, positive=True)
    least_track: float = _prior("m", 0.0, positive=True)
    most_track: float = _prior("m", 0.0, positive=True)
    turning_lever: float = _prior("m", 0.0, positive=True)

    gain_allowance: float = _prior("1")
    command_step: float = _prior("m/s or rad/s", 0.0)
    leak_change: float = _prior("1")
    pivot_shift: float = _prior("1", 0.0)
    cross_drift: float = _prior("1", 0.0)
    stumble: float = _prior("m", 0.0)
    gyro_bias: float = _prior("rad/s")
    least_position_noise: float = _prior("m", positive=True)
    least_heading_noise: float = _prior("rad", positive=True)
    spare_wander: float = _prior("1")
    most_spare_position: float = _prior("m")
    most_spare_heading: float = _prior("rad")
    least_linear_slip: float = _prior("m/s")
    least_angular_slip: float = _prior("rad/s")
    least_slip_share: float = _prior("1")
    least_skid: float = _prior("1", 0.0, positive=True)
    most_skid: float = _prior("1", 0.0, positive=True)
    floor_change: float = _prior("1", 0.0)

    straying: float = _prior("1")
    worst_damage: float = _prior("1")
    own_axis_transient: float = _prior("1")
    cross_axis_transient: float = _prior("1", 0.0)
    carried_transient: float = _prior("1", 0.0)
    tyre_width: float = _prior("1", 0.0)
    full_lean: float = _prior("1", 0.0)
    crawling_from: float = _prior("1", 0.0)
    stalling: float = _prior("1", 0.0)
    uneven_slip: float = _prior("1", 0.0)
    uneven_drag: float = _prior("1", 0.0)
    most_drag: float = _prior("1", 0.0)
    unsteady_drag: float = _prior("1", 0.0)
    most_unsteady_drag: float = _prior("1", 0.0)
    steering_straying: float = _prior("1", 0.0)

    baseline_least_gain: float = _prior("1")
    baseline_most_gain: float = _prior("1", positive=True)
    baseline_delay: float = _prior("s")
    baseline_least_lag: float = _prior("s", positive=True)
    baseline_most_lag: float = _prior("s", positive=True)
    baseline_veer: float = _prior("rad/m")
    baseline_crab: float = _prior("1")
    baseline_linear_slip: float = _prior("m/s")
    baseline_angular_slip: float = _prior("rad/s")
    baseline_position_noise: float = _prior("m", positive=True)
    baseline_heading_noise: float = _prior("rad", positive=True)
    baseline_gyro_bias: float = _prior("rad/s")


_FIELDS = {prior.name: prior for prior in fields(Priors)}
_NEEDED = {
    "wheels": ("guessed_track", "least_track", "most_track"),
    "gait": ("turning_lever",),
    "steered": ("steering_straying",),
}
_ORDERED = (
    ("least_track", "guessed_track"),
    ("guessed_track", "most_track"),
    ("least_skid", "most_skid"),
    ("baseline_least_gain", "baseline_most_gain"),
    ("baseline_least_lag", "baseline_most_lag"),
)


def read_priors(section: Entry, inherited: Priors | None, build: str, spare: bool) -> Priors:
    """Returns the priors of a file's section, with `inherited` ones for those it leaves out.

    `build` is the actuators' type, and with `spare` there are more of them than inputs.
    """
    values = dict(vars(inherited)) if inherited else {}
    given = section.fields(optional=_FIELDS)
    values |= {name: _value(name, entry) for name, entry in given.items()}
    needed = [*_NEEDED[build], *["uneven_slip"] * spare, *["least_skid"] * ("most_skid" in given)]
    for name, prior in _FIELDS.items():
        lacking = name not in values and prior.default is MISSING
        if lacking or (name in needed and not values.get(name)):
            section.fail(
                f"`{name}` is missing. Add it, in {prior.metadata['unit']}, or name a shipped kind "
                "that has it as `priors_from`."
            )
    priors = Priors(**values)
    for low, high in _ORDERED:
        if getattr(priors, low) > getattr(priors, high):
            given[low if low in given else high].fail(f"{low} is above {high}. Change one of them.")
    return priors


def _value(name: str, entry: Entry) -> float:
    parts, about = entry.fields(("value", "unit", "origin")), _FIELDS[name].metadata
    if parts["unit"].text() != about["unit"]:
        parts["unit"].fail(f"must be {about['unit']}. Convert the value to that.")
    parts["origin"].text()
    value = parts["value"].number(least=0)
    if about["positive"] and not value:
        parts["value"].fail("must be more than 0.")
    return value
