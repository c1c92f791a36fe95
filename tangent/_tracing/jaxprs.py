"""Reading and running traced functions, one operation at a time."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Literal, Var, jaxpr_as_fun, jaxprs_in_params

Step = Callable[[Any, list[Any]], Sequence[Any]]
Run = Callable[[Any, list[Any]], list[Any]]  # of a traced function and its arguments

_JAX_FOLDER = Path(jax.__file__).parent
_MISLEADING = frozenset({"custom_vjp_call", "scan", "stop_gradient", "while"})

# Operations that act on each position by itself.
ELEMENTWISE = frozenset(
    """abs acos acosh add add_any and asin asinh atan atan2 atanh bessel_i0e bessel_i1e cbrt ceil
    convert_element_type copy copy_p cos cosh digamma div eq erf erf_inv erfc exp exp2 expm1 floor
    ge gt igamma igamma_grad_a igammac integer_pow is_finite le lgamma log log1p logistic lt max
    min mul ne neg nextafter not or polygamma pow rem round rsqrt select_n shift_left
    shift_right_arithmetic shift_right_logical sign sin sinh sqrt square stop_gradient sub tan
    tanh xor zeta""".split()
)


@cache
def _empty() -> Any:
    return jax.make_jaxpr(lambda: ())().jaxpr


def apply(equation: Any, arguments: Sequence[Any]) -> list[Any]:
    """The results of one operation."""
    primitive = equation.primitive
    if next(iter(jaxprs_in_params(equation.params)), None) is None:
        results = primitive.bind(*arguments, **equation.params)
        return list(results) if primitive.multiple_results else [results]
    # A call may store its function in another form than it takes, so JAX must run it.
    inputs = [Var(variable.aval) for variable in equation.invars]
    outputs = [Var(variable.aval) for variable in equation.outvars]
    alone = _empty().replace(
        invars=inputs, outvars=outputs, eqns=[equation.replace(invars=inputs, outvars=outputs)]
    )
    return list(jaxpr_as_fun(ClosedJaxpr(alone, ()))(*arguments))


def called(equation: Any, *, custom: bool = False) -> Any:
    """The function behind a plain call; with ``custom``, also one that has its own derivative."""
    name = equation.primitive.name
    if name == "jit":
        return equation.params["jaxpr"]
    if name == "closed_call" or (custom and name in ("custom_jvp_call", "custom_vjp_call")):
        return equation.params.get("call_jaxpr")
    return None


def sealed(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `jax.jit`, for a long function that several programs call. They share its NumPy
    form, and `vmap` does not trace it again unless it maps one of its arguments."""

    def run(closed: Any, leaves: list[Any]) -> Any:
        inner = jaxpr_as_fun(closed)
        outer = jax.custom_batching.custom_vmap(inner)

        @outer.def_vmap
        def mapped(_: int, flags: list[bool], *own: Any) -> Any:
            axes = [0 if flag else None for flag in flags]
            results = (jax.vmap(inner, axes) if any(flags) else inner)(*own)
            return results, [any(flags)] * len(results)

        return outer(*leaves)

    return jax.jit(lambda *arguments: rerun(jax.jit(function), arguments, run))


def is_plain_loop(equation: Any) -> bool:
    """Whether this is a ``while`` with one condition. Under ``vmap`` it may have many."""
    is_loop = equation.primitive.name == "while"
    return is_loop and not equation.params["cond_jaxpr"].out_avals[0].shape


def run_loop(run: Run, params: dict[str, Any], values: list[Any]) -> list[Any]:
    """Such a loop, with ``run`` for its condition and its body."""
    first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
    return jax.lax.while_loop(
        lambda state: run(params["cond_jaxpr"], values[:first] + state)[0],
        lambda state: run(params["body_jaxpr"], values[first:second] + state),
        values[second:],
    )


def scan_arguments(equation: Any) -> tuple[int, int]:
    """Where a scan's constants end, and where its state does. JAX's record of that varies."""
    body = equation.params["jaxpr"]
    whole = sum(v.aval.ndim == a.ndim for v, a in zip(equation.invars, body.in_avals, strict=True))
    pairs = zip(equation.outvars, body.out_avals, strict=True)
    return whole - sum(v.aval.ndim == a.ndim for v, a in pairs), whole


def _run_scan(run: Run, equation: Any, values: list[Any]) -> list[Any]:
    params, (first, second) = equation.params, scan_arguments(equation)

    def turn(state: list[Any], row: list[Any]) -> tuple[list[Any], list[Any]]:
        results = run(params["jaxpr"], values[:first] + state + row)
        return results[: len(state)], results[len(state) :]

    options = {name: params[name] for name in ("length", "reverse", "unroll")}
    state, found = jax.lax.scan(turn, values[first:second], values[second:], **options)
    return state + found


def run_inside(run: Run, equation: Any, values: list[Any]) -> list[Any] | None:
    """If this is a loop or a branch, its results, with ``run`` for the functions in it."""
    name, params = equation.primitive.name, equation.params
    if name == "cond" and not params.get("branches_platforms"):
        branches = [partial(run, branch, values[1:]) for branch in params["branches"]]
        return list(jax.lax.switch(values[0], branches))
    if name == "scan":
        return _run_scan(run, equation, values)
    return run_loop(run, params, values) if is_plain_loop(equation) else None


def interpret(
    closed: Any, arguments: Sequence[Any], step: Step, constant: Callable[[Any], Any] = lambda c: c
) -> list[Any]:
    """Run a traced function, with ``step(equation, arguments)`` for each operation."""
    jaxpr = closed.jaxpr
    known = dict(zip(jaxpr.constvars, map(constant, closed.consts), strict=True))
    known.update(zip(jaxpr.invars, arguments, strict=True))

    def read(variable: Any) -> Any:
        return constant(variable.val) if isinstance(variable, Literal) else known[variable]

    for equation in _needed(jaxpr):
        results = step(equation, [read(variable) for variable in equation.invars])
        known.update(zip(equation.outvars, results, strict=True))
    return [read(variable) for variable in jaxpr.outvars]


def run_plainly(closed: Any, arguments: Sequence[Any]) -> list[Any]:
    """Without the operations that no result needs."""
    return interpret(closed, arguments, apply)


def rerun(function: Callable[..., Any], arguments: tuple[Any, ...], run: Callable[..., Any]) -> Any:
    """``function(*arguments)``, by ``run(jaxpr, leaves)``."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    return jax.tree.unflatten(jax.tree.structure(shapes), run(closed, jax.tree.leaves(arguments)))


def _needed(jaxpr: Any) -> list[Any]:
    wanted, needed = set(map(id, jaxpr.outvars)), []
    for equation in reversed(jaxpr.eqns):
        if not wanted.isdisjoint(map(id, equation.outvars)):
            wanted.update(map(id, equation.invars))
            needed.append(equation)
    return needed[::-1]


def reached(
    closed: Any, flags: Sequence[bool], visit: Callable[[Any], bool] | None = None
) -> list[bool]:
    """Which results may depend on the flagged arguments.

    ``visit`` sees each operation that those reach, and says whether they pass through it. A call
    with its own derivative is then one operation.
    """

    def step(equation: Any, arguments: list[bool]) -> Sequence[bool]:
        if any(arguments) and (inner := called(equation, custom=visit is None)) is not None:
            return reached(inner, arguments, visit)
        return [any(arguments) and (visit is None or visit(equation))] * len(equation.outvars)

    return interpret(closed, flags, step, lambda _: False)


def is_elementwise_in_first(function: Callable[..., Any], *arguments: Any) -> bool:
    """Whether its first array visibly passes through nothing but elementwise operations."""

    def step(equation: Any, flags: list[bool]) -> list[bool]:
        if any(flags) and (inner := called(equation)) is not None:
            return interpret(inner, flags, step, lambda _: False)
        sizes = {v.aval.size for v, flag in zip(equation.invars, flags, strict=True) if flag}
        if any(flags) and (
            equation.primitive.name not in ELEMENTWISE or sizes != {equation.outvars[0].aval.size}
        ):
            others.append(equation)
        return [any(flags)] * len(equation.outvars)

    closed, others = jax.make_jaxpr(function)(*arguments), list[Any]()
    interpret(closed, [place == 0 for place in range(len(closed.in_avals))], step, lambda _: False)
    return not others


def holds_tracers(closed: Any) -> bool:
    """Whether it read a value of some trace around it."""
    return any(isinstance(constant, jax.core.Tracer) for constant in closed.consts)


def equations_of(traced: Any) -> Iterator[Any]:
    """The operations of a traced function, at any depth."""
    seen, pending = set(), [traced]
    while pending:
        for equation in pending.pop().eqns:
            yield equation
            for inner in jaxprs_in_params(equation.params):
                if id(inner) not in seen:
                    seen.add(id(inner))
                    pending.append(inner)


def may_mislead(jaxpr: Any) -> bool:
    """Whether its derivatives may not be its slopes: by a loop, a stop or someone's own rule."""

    def is_doubtful(equation: Any) -> bool:
        if equation.primitive.name != "custom_jvp_call":
            return equation.primitive.name in _MISLEADING
        origin = Path(equation.params["call_jaxpr"].jaxpr.debug_info.func_filename or "")
        return {_JAX_FOLDER, Path(__file__).parent}.isdisjoint(origin.parents)

    return any(map(is_doubtful, equations_of(jaxpr)))


def primitives_of(jaxpr: Any) -> set[str]:
    """The names of those operations."""
    return {equation.primitive.name for equation in equations_of(jaxpr)}


def primitives_within(equation: Any) -> set[str]:
    """Those of the functions that one operation runs."""
    return {name for body in jaxprs_in_params(equation.params) for name in primitives_of(body)}


def length_of(jaxpr: Any) -> int:
    """The number of operations once every call is written out."""
    inner = (jaxpr for equation in jaxpr.eqns for jaxpr in jaxprs_in_params(equation.params))
    return len(jaxpr.eqns) + sum(map(length_of, inner))
