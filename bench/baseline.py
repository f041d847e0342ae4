"""The paper's uninformed method with nothing added, to compare speeds with: baseline.py PROBLEM

immrax's natural embedding, one Euler step a period, float32, the overlap volume plus a penalty,
and Adam from ten starts until one reaches zero. It proves nothing.
"""

import json
import statistics
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

import immrax
import jax
import jax.numpy as jnp
import numpy as np
import optax

from afd_ros import Problem, load_problem
from afd_ros.problem.expression import Expr, fold
from afd_ros.problem.model import Mode, table

STARTS, MOST_ITERATIONS, TIMED_SEEDS = 10, 20, 9
_JNP_NAMES = {
    "sub": "subtract",
    "mul": "multiply",
    "neg": "negative",
    "div": "divide",
    "sqr": "square",
    "ipow": "power",
    "min": "minimum",
    "max": "maximum",
}


def as_jax(problem: Problem, mode: Mode, rows: Mapping[str, Expr]) -> Callable[..., jax.Array]:
    def function(x: jax.Array, u: jax.Array, uncertain: jax.Array) -> jax.Array:
        groups = problem.states, problem.inputs, [*mode.parameters, *mode.disturbances]
        places = {
            n: (v, i)
            for names, v in zip(groups, (x, u, uncertain), strict=True)
            for i, n in enumerate(names)
        }

        def visit(node: Expr, args: list[Any]) -> Any:
            if node.op == "variable":
                vector, index = places[node.name]
                return vector[index]
            return getattr(jnp, _JNP_NAMES.get(node.op, node.op))(*args) if args else node.value

        values = fold(rows.values(), visit)
        return jnp.array([values[row] for row in rows.values()])

    return function


def family_bounds(
    problem: Problem, modes: list[Mode], inputs: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """States and outputs as [mode, step, lower or upper, row], for modes of equal equations."""
    dynamics = as_jax(problem, modes[0], modes[0].dynamics)

    class System(immrax.System):
        evolution, xlen = "continuous", len(problem.states)

        def __init__(self) -> None:
            pass

        def f(self, _: Any, *arguments: jax.Array) -> jax.Array:
            return dynamics(*arguments)

    embedded, observe = (
        immrax.natemb(System()),
        immrax.natif(as_jax(problem, modes[0], modes[0].outputs)),
    )

    def one_mode(ranges: jax.Array) -> tuple[jax.Array, jax.Array]:
        uncertain = immrax.interval(ranges[0], ranges[1])

        def euler(
            corners: jax.Array, u: jax.Array
        ) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
            corners += problem.period * embedded.f(jnp.zeros(()), corners, u, uncertain)
            seen = observe(immrax.ut2i(corners), u, uncertain)
            noisy = jnp.stack([seen.lower - problem.tolerance, seen.upper + problem.tolerance])
            return corners, (corners.reshape(2, -1), noisy)

        return jax.lax.scan(euler, jnp.asarray(table(problem.states.values()).ravel()), inputs)[1]

    return jax.vmap(one_mode)(
        jnp.asarray([table([*m.parameters.values(), *m.disturbances.values()]) for m in modes])
    )


def cost(problem: Problem, shares: jax.Array) -> jax.Array:
    families: dict[tuple[Expr, ...], list[Mode]] = {}
    for mode in problem.modes.values():
        families.setdefault((*mode.dynamics.values(), *mode.outputs.values()), []).append(mode)
    low, high = problem.input_limits
    found = [
        family_bounds(problem, modes, low + shares * (high - low)) for modes in families.values()
    ]
    states, outputs = (jnp.concatenate(arrays) for arrays in zip(*found, strict=True))
    one, other = (outputs[index] for index in np.triu_indices(len(problem.modes), 1))
    shared = jnp.minimum(one[:, :, 1], other[:, :, 1]) - jnp.maximum(one[:, :, 0], other[:, :, 0])
    overlap = (jax.nn.relu(shared) / (10 * problem.tolerance)).prod(2).min(1).sum()

    safety, bounds = problem.safety, dict(zip(problem.states, states.T, strict=True))
    breaches = [jnp.zeros(())]
    for name, (least, most) in safety.limits.items():
        breaches.append(jnp.maximum(least - bounds[name][0], bounds[name][1] - most).max())
    for circle in safety.obstacles:
        centre = zip(safety.position, circle.vertices[0], strict=True)
        squared = sum((jnp.clip(c, *bounds[name]) - c) ** 2 for name, c in centre)
        breaches.append(circle.radius + safety.robot_radius - jnp.sqrt(squared.min() + 1e-18))
    return overlap + 100 * jnp.stack(breaches).max()


def main() -> None:
    problem, adam = load_problem(sys.argv[1]), optax.adam(0.1)
    slope = jax.vmap(jax.value_and_grad(lambda shares: cost(problem, shares)))

    def improve(state: tuple[Any, ...]) -> tuple[Any, ...]:
        costs, gradients = slope(state[2])
        moves, moments = adam.update(jnp.nan_to_num(gradients), state[3])
        return jnp.nanmin(costs), state[1] - 1, (state[2] + moves).clip(0, 1), moments

    @jax.jit
    def search(seed: int) -> jax.Array:
        shares = jax.random.uniform(
            jax.random.key(seed), (STARTS, problem.steps, len(problem.inputs))
        )
        first = jnp.inf, MOST_ITERATIONS, shares, adam.init(shares)
        return jax.lax.while_loop(lambda state: (state[1] > 0) & ~(state[0] <= 0), improve, first)[
            0
        ]

    seconds = []
    for seed in (0, *range(TIMED_SEEDS)):
        began = time.perf_counter()
        search(seed).block_until_ready()
        seconds.append(time.perf_counter() - began)
    print(json.dumps({"compile_s": seconds[0], "median_ms": 1e3 * statistics.median(seconds[1:])}))


if __name__ == "__main__":
    main()
