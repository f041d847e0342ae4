"""Defines the verdict: what the measurements say about each mode."""

from collections.abc import Callable
from dataclasses import InitVar, asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from afd_ros.problem.legs import JOINTS

AND = "+"  # joins the names of two faults at once
Sizes = dict[str, dict[str, tuple[float, float]]]  # by mode, and then by parameter


@dataclass(frozen=True)
class Rejection:
    """At `time`, `output` read `measured`, and `mode` allows only `lower` to `upper`.

    With a `span`, these are how far the robot went along that output's axis of its own body, in
    that many seconds up to `time`.
    """

    mode: str
    time: float
    output: str
    measured: float
    lower: float
    upper: float
    span: float = 0.0

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value or key != "span"}


@dataclass(frozen=True)
class Verdict:
    """Holds the modes that still fit, in the file's order, and why each of the others does not.

    A file with families of faults says more. If health fits, `not_ruled_out` has the mild sizes
    that would have looked the same. If nothing fits, `nearest` has the fault that came closest.
    `unseen` names the faults that the file's sensors cannot see. If no single fault fits,
    `observed` says in sentences what the robot did, and a mode may be two joined by `+`.

    A Go2's low-level data gives its motors' last `temperatures`, in °C and in the SDK's order, and
    its `load`: a range for the kg by which it is heavier than at its baseline.

    A check-up's `estimates` have each family's best single size, if it were the only fault, and
    `explained` the share of the robot's departure from its baseline that this accounts for.
    """

    consistent: tuple[str, ...]
    rejections: tuple[Rejection, ...] = ()
    sizer: InitVar[Callable[[], Sizes]] = dict
    not_ruled_out: Sizes = field(default_factory=dict, hash=False)
    nearest: Sizes = field(default_factory=dict, hash=False)
    unseen: tuple[str, ...] = ()
    observed: tuple[str, ...] = ()
    temperatures: tuple[float, ...] = ()
    load: tuple[float, float] | None = None
    estimates: dict[str, float] = field(default_factory=dict, hash=False)
    explained: dict[str, float] = field(default_factory=dict, hash=False)

    def __post_init__(self, sizer: Callable[[], Sizes]) -> None:
        self.__dict__["_sizer"] = sizer

    def __getstate__(self) -> dict[str, Any]:
        state = {**self.__dict__, "sizes": self.sizes}
        del state["_sizer"]
        return state

    @property
    def status(self) -> str:
        return {0: "unexplained", 1: "isolated"}.get(len(self.consistent), "ambiguous")

    @cached_property
    def sizes(self) -> Sizes:
        """Bounds the size of each fault that fits.

        Each parameter in which it differs from the healthy mode gets a range that holds every value
        that fits. It judges the log again, when first asked for.
        """
        return self.__dict__["_sizer"]()

    def but(self, **fields: Any) -> "Verdict":
        """Returns a copy with those fields changed. Unlike `replace`, it keeps the sizes."""
        return replace(self, **{"sizer": lambda: self.sizes, **fields})

    def to_dict(self) -> dict[str, Any]:
        extras = {
            "not_ruled_out": _listed(self.not_ruled_out),
            "nearest": _listed(self.nearest),
            "unseen": list(self.unseen),
            "observed": list(self.observed),
            "temperatures": dict(zip(JOINTS, self.temperatures, strict=False)),
            "load": list(self.load or ()),
            "estimates": self.estimates,
            "explained": self.explained,
        }
        return {
            "status": self.status,
            "consistent": list(self.consistent),
            "sizes": _listed(self.sizes),
            "rejections": [rejection.to_dict() for rejection in self.rejections],
            **{key: value for key, value in extras.items() if value},
        }


def _listed(sizes: Sizes) -> dict[str, dict[str, list[float]]]:
    return {mode: {name: list(span) for name, span in own.items()} for mode, own in sizes.items()}
