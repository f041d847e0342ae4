"""Builds derivatives and contractors as expressions, so that the tape can enclose them too."""

from collections.abc import Collection, Mapping, Sequence

from afd_ros.problem.expression import ONE, ZERO, Expr, apply, fold, number, sign, walk

_TWO = number(2)


def _partial(node: Expr, k: int) -> Expr:
    """Returns the slope of `node` in its argument `k`.

    It is unbounded across any jump or pole, and covers both sides of a kink, so the mean value
    theorem holds with it.
    """
    a, b = node.args[0], node.args[-1]
    match node.op:
        case "add":
            return ONE
        case "sub":
            return -ONE if k else ONE
        case "neg":
            return -ONE
        case "mul":
            return a if k else b
        case "div":
            return -(node / b) if k else ONE / b
        case "sqr":
            return _TWO * a
        case "ipow":
            return b * apply("ipow", a, b - ONE)
        case "pow":
            if k:
                return node * apply("log", a)
            return b * apply("pow", a, b - ONE) * apply("step", a)
        case "sqrt":
            return number(0.5) / node
        case "exp":
            return node
        case "log":
            return ONE / a
        case "sin":
            return apply("cos", a)
        case "cos":
            return -apply("sin", a)
        case "tan":
            return ONE / apply("sqr", apply("cos", a))
        case "atan":
            return ONE / (ONE + a * a)
        case "tanh":
            return ONE - node * node
        case "atan2":
            return (-a if k else b) / (a * a + b * b) + apply(
                "jump", apply("max", apply("abs", a), b)
            )
        case "abs":
            return sign(a)
        case "min":
            return apply("step", a - b if k else b - a)
        case "max":
            return apply("step", b - a if k else a - b)
        case "step" | "jump":
            return apply("jump", a)
    raise NotImplementedError(node.op)


def tangents(roots: Sequence[Expr], directions: Mapping[Expr, Expr]) -> list[Expr]:
    """Returns the derivative of each root when each variable in `directions` moves that way."""

    def visit(node: Expr, moves: list[Expr]) -> Expr:
        if not moves:
            return directions.get(node, ZERO)
        if node.op in ("add", "sub", "neg"):
            return apply(node.op, *moves)
        if node.op == "gate":
            return ZERO if moves[1] is ZERO else apply("gate", node.args[0], moves[1])
        if node.op == "where":
            same = moves[1] if moves[1] is moves[2] else apply("where", node.args[0], *moves[1:])
            return same + apply("jump", node.args[0]) * moves[0]
        terms = (_partial(node, k) * move for k, move in enumerate(moves) if move is not ZERO)
        return sum(terms, ZERO)

    found = fold(roots, visit)
    return [found[root] for root in roots]


def dependents(roots: Sequence[Expr], variables: Collection[Expr]) -> set[Expr]:
    """Returns the nodes under `roots` that use any of `variables`."""
    uses = fold(roots, lambda node, below: node in variables or any(below))
    return {node for node, used in uses.items() if used}


def gather_steady_terms(roots: Sequence[Expr], moving: Collection[Expr]) -> list[Expr]:
    """Returns the same sums, with the terms that use nothing in `moving` added up on their own."""
    changing = dependents(roots, moving)

    def visit(node: Expr, parts: list[tuple[Expr, Expr]]) -> tuple[Expr, Expr]:
        if node not in changing:
            return ZERO, node
        if node.op in ("add", "sub"):
            (a, c), (b, d) = parts
            return apply(node.op, a, b), apply(node.op, c, d)
        return (apply(node.op, *(a + c for a, c in parts)) if parts else node), ZERO

    split = fold(roots, visit)
    return [split[root][0] + split[root][1] for root in roots]


def steady_parts(roots: Sequence[Expr], moving: Collection[Expr]) -> list[Expr]:
    """Returns the largest subexpressions that use nothing in `moving`."""
    changing = dependents(roots, moving)
    below = (arg for node in walk(roots) if node in changing for arg in node.args)
    return [node for node in dict.fromkeys([*roots, *below]) if node not in changing]


def _preimage(node: Expr, k: int, z: Expr, a: Expr, b: Expr) -> Expr:
    """Encloses argument `k` of `node`, given that its value is in z and its arguments in a, b."""
    mine, other = (b, a) if k else (a, b)
    match node.op:
        case "add":
            return z - other
        case "sub":
            return a - z if k else z + b
        case "neg":
            return -z
        case "mul":
            return z / other
        case "div":
            return a / z if k else z * b
        case "sqr":
            return apply("unabs", a, apply("sqrt", z))
        case "abs":
            return apply("unabs", a, z)
        case "sqrt":
            return apply("unclip", z * z)
        case "log":
            return apply("unclip", apply("exp", z))
        case "exp":
            return apply("log", z)
        case "atan":
            return apply("tan", z)
        case "tanh":
            return number(0.5) * (apply("log", ONE + z) - apply("log", ONE - z))
        case "min" | "max":  # If the other argument is surely beyond z, this one is z.
            opposite, beyond = ("max", other - z) if node.op == "min" else ("min", z - other)
            return apply(
                "meet", apply(opposite, mine, z), apply("ungate", apply("step", beyond), z)
            )
        case "where":  # Only a branch that is surely taken must have the value.
            taken = apply("step", a if k == 1 else -a)
            return apply("ungate", taken, z) if k else a
        case "step":
            return a
        case "atan2" | "angle":
            if other is ZERO:  # the product below would be simplified to 0, at an infinite slope
                return mine
            sin, cos = apply("sin", z), apply("cos", z)
            return a * (cos / sin) if k else b * (sin / cos)
    # No closed form: one step of the interval Newton method.
    middle = apply("middle", mine)
    args = [a, b][: len(node.args)]
    slope = _partial(apply(node.op, *args), k)
    args[k] = middle
    return middle + (z - apply(node.op, *args)) / slope


def contract(root: Expr, target: Expr, unknowns: Collection[Expr]) -> dict[Expr, Expr]:
    """Narrows each of `unknowns` under `root` to where `root` is in `target`.

    This is the forward-backward contractor. It never drops a value that fits.
    """
    involved = dependents([root], unknowns)
    narrowed = {root: apply("meet", root, target)} if root in involved else {}
    for node in reversed(walk([root], stop=unknowns)):
        if node not in involved:
            continue
        for k, arg in enumerate(node.args):
            if arg in involved:
                a, b = (narrowed.get(side, side) for side in (node.args[0], node.args[-1]))
                allowed = _preimage(node, k, narrowed[node], a, b)
                narrowed[arg] = apply("meet", narrowed.get(arg, arg), allowed)
    return {node: found for node, found in narrowed.items() if node in unknowns}
