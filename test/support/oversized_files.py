"""Problem files that are past a limit on size, each with what its refusal must say."""

import json
from typing import Any

ORDINARY: dict[str, Any] = {
    "format": 1,
    "states": {"x": [-0.01, 0.01]},
    "inputs": {"v": [-1, 1]},
    "dynamics": {"x": "v"},
    "outputs": {"seen": {"value": "x", "noise": 0.01}},
    "modes": {"nominal": {}},
    "horizon": {"period": 0.5, "steps": 4},
}


def file_with(**sections: Any) -> str:
    return json.dumps({**ORDINARY, **sections})


def _aliases(levels: int) -> str:
    lines = (f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]" for i in range(1, levels))
    return "a0: &a0 [x]\n" + "\n".join(lines)


def _long_sum(seed: int) -> str:
    return "+".join(f"{seed}.{k}*x" for k in range(2400))


# A problem file, and what its refusal must say.
PAST_THE_LIMITS = {
    "9**9**9**9": (file_with(dynamics={"x": "9**9**9**9"}), "not a finite number"),
    "brackets": (file_with(dynamics={"x": "(" * 2000 + "v" + ")" * 2000}), "nests more"),
    "signs": (file_with(dynamics={"x": "-" * 5000 + "v"}), "nests more"),
    "terms in one": (file_with(dynamics={"x": "v" + "+v" * 50_000}), "more than 10000 terms"),
    "terms in all": (file_with(define={f"d{i}": _long_sum(i) for i in range(15)}), "100000 terms"),
    "YAML nesting": ("safety: " + "[" * 100_000, "nests more"),
    "YAML values": (file_with(safety=[0] * 100_000), "aliases included"),
    "aliases": (_aliases(12), "aliases included"),
    "an alias of itself": ("a: &a [*a]", "alias"),
    "steps": (file_with(horizon={"period": 1, "steps": 1e9}), "from 1 to 1000"),
    "modes": (file_with(modes={f"m{i}": {} for i in range(20_000)}), "to 256 entries"),
    "states": (file_with(states={f"x{i}": 0 for i in range(20_000)}), "to 1000 entries"),
    "file size": (file_with() + "#" * 600_000, "larger than the limit"),
}
