"""What each JAX operation does to an expansion. One with no rule here runs as it is."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from jax import lax
from jax.scipy.special import xlog1py, xlogy

from ..._tracing.jaxprs import ELEMENTWISE, apply, called, interpret
from ..._tracing.recognition import is_call_of
from ..._tracing.special import (
    log_beta,
    log_gamma,
    moderate_log_beta,
    positive_log_gamma,
    special_of,
)
from .algebra import MOST_TERMS, Algebra, Expansion, Monomial
from .graph import Node

_MOST_ENTRIES = 6
# Operations that are linear in some of their arguments, and which those are.
_REARRANGING = {"broadcast_in_dim", "reshape", "rev", "slice", "squeeze", "transpose"}
_LINEAR = dict.fromkeys(
    [*_REARRANGING, "cumsum", "dynamic_slice", "gather", "reduce_sum"], slice(0, 1)
)
_PIECEWISE = {
    "concatenate": slice(None),
    "dynamic_update_slice": slice(0, 2),
    "pad": slice(None),
    "scatter": slice(0, None, 2),
    "select_n": slice(1, None),
    "stack": slice(None),
}
_CHEAPER: dict[Any, Any] = {log_gamma: positive_log_gamma, log_beta: moderate_log_beta}
_MULTIPLICATIVE = {"abs": lax.abs, "rsqrt": lax.rsqrt, "sqrt": lax.sqrt}


class Value(NamedTuple):
    """A node, and its expansion if it has one. A choice made by the data keeps its branches,
    and an exponential its argument."""

    node: Node
    expansion: Expansion | None = None
    choice: tuple[Any, Sequence["Value"]] | None = None
    logarithm: "Value | None" = None


def _first_result(equation: Any, *arguments: Any) -> Any:
    return apply(equation, arguments)[0]


def _name(equation: Any) -> Any:
    """Equal for operations that do the same."""
    name = (equation.primitive, tuple(equation.params.items()))
    try:
        hash(name)
    except TypeError:
        return id(equation)
    return name


def _reciprocal(array: Any) -> Any:
    return 1 / array


class Expander(Algebra):
    """Follows a traced function, and rewrites each total of an array that separates."""

    def run(self, closed: Any, values: Sequence[Value]) -> list[Value]:
        """The function's results."""
        return interpret(closed, values, self._step, lambda c: Value(self.constant(c)))

    def expanded(self, value: Value) -> Expansion:
        """The value's expansion, in which it may be the only atom or the whole rest."""
        node = value.node
        if value.expansion is not None:
            return value.expansion
        if not node.shape:
            return Expansion({(): node})
        if not node.has_theta:
            return Expansion({(node,): self.one})
        if node.source == node.source.THETA and np.prod(node.shape) <= _MOST_ENTRIES:
            return self.entries(node)
        return Expansion({}, node)

    def _plain(self, equation: Any, arguments: Sequence[Node]) -> list[Node]:
        results = [variable.aval for variable in equation.outvars]
        name = _name(equation)
        if len(results) == 1:
            functions, name = [partial(_first_result, equation)], [name]
        else:
            arguments = [self.node(lambda *a: apply(equation, a), *arguments, name=name)]
            functions = [partial(lambda i, found: found[i], i) for i in range(len(results))]
            name = list(range(len(results)))
        return [
            self.node(
                function,
                *arguments,
                shape=result.shape,
                name=own,
                dtype=result.dtype,
                smooth=result.dtype == np.float64,
            )
            for function, own, result in zip(functions, name, results, strict=True)
        ]

    def _step(self, equation: Any, values: list[Value]) -> list[Value]:
        if special := special_of(equation):
            return [self._special(equation, values, _CHEAPER[special])]
        if (inner := called(equation)) is not None:
            return self.run(inner, values)
        name, first = equation.primitive.name, values[0].node if values else None
        nodes = self._plain(equation, [value.node for value in values])
        node = nodes[0]
        if name == "broadcast_in_dim" and first is not None and not first.shape:
            return [Value(node, Expansion({(): first}))]
        if len(nodes) > 1 or node.dtype != np.float64 or first is None:
            return list(map(Value, nodes))
        if name in ("convert_element_type", "copy", "copy_p") and first.dtype == node.dtype:
            return values
        if name == "reduce_sum" and node.has_theta and not node.shape:
            whole = self.expanded(values[0])
            return [Value(self.total(whole, first.shape) if whole.terms else node)]
        found = self._expansion(equation, values, node)
        if found is not None and not node.shape:
            return [Value(self.total(found, ()))]
        if found is None or len(found.terms) > MOST_TERMS:
            return [Value(node, logarithm=values[0] if name == "exp" else None)]
        chosen = name == "select_n" and not first.has_theta
        return [Value(node, found, (equation, values) if chosen else None)]

    def _expansion(self, equation: Any, values: list[Value], node: Node) -> Expansion | None:
        name = equation.primitive.name
        if not any(value.node.shape for value in values) and not node.shape:
            return None
        parts = [self.expanded(value) for value in values]
        if all(part.is_uniform for part in parts):
            scalars = [part.terms[()] for part in parts]
            if name in _REARRANGING:
                return parts[0]
            if name in ELEMENTWISE:
                function = partial(_first_result, equation)
                return Expansion({(): self.node(function, *scalars, name=_name(equation))})
        if not node.has_theta:
            return None
        if name == "dot_general":
            return self._product_of_matrices(equation, values, node)
        if not node.shape:
            return None
        if name == "select_n" and values[0].node.has_theta and parts[0].is_uniform:
            return self._switched(parts[0].terms[()], parts[1:])
        if name in _LINEAR or name in _PIECEWISE:
            return self._linear(equation, values, node)
        if any(value.node.dtype != node.dtype for value in values):
            return None
        if name == "custom_jvp_call":
            return self._x_log_y(equation, values)
        return self._arithmetic(name, equation.params, values, parts)

    def _switched(self, test: Node, cases: list[Expansion]) -> Expansion | None:
        """One of several arrays, as the parameters decide."""
        if any(case.rest for case in cases):
            return None
        monomials = dict.fromkeys(monomial for case in cases for monomial in case.terms)
        choices = {m: [case.terms.get(m, self.zero) for case in cases] for m in monomials}
        return Expansion({m: self.node(lax.select_n, test, *own) for m, own in choices.items()})

    def _arithmetic(
        self, name: str, params: dict[str, Any], values: list[Value], parts: list[Expansion]
    ) -> Expansion | None:
        minus = self.number(-1.0)
        if name in ("add", "add_any"):
            return self.add(*parts)
        if name == "sub":
            return self.add(parts[0], self.scale(parts[1], minus))
        if name == "neg":
            return self.scale(parts[0], minus)
        if name == "mul":
            return self.multiply(*parts)
        if name == "div":
            inverse = self._of_product(_reciprocal, values[1])
            return inverse and self.multiply(parts[0], inverse)
        if name in ("square", "integer_pow", "pow"):
            return self._power(values[0], self._exponent(params, values))
        if name in ("sin", "cos"):
            return self._of_angle(name, parts[0])
        function = lax.log if name == "log" else _MULTIPLICATIVE.get(name)
        return function and self._of_product(function, values[0])

    def _exponent(self, params: dict[str, Any], values: list[Value]) -> float | None:
        if len(values) == 1:
            return params.get("y", 2)
        return next((k for k in (2, 3, 4) if values[1].node is self.number(k)), None)

    def _power(self, base: Value, exponent: Any) -> Expansion | None:
        if not exponent or abs(exponent) > 4:
            return None
        factor = self._of_product(_reciprocal, base) if exponent < 0 else self.expanded(base)
        return reduce(lambda a, b: a and b and self.multiply(a, b), [factor] * abs(exponent))

    def _of_product(self, function: Callable[..., Any], value: Value) -> Expansion | None:
        """A function that takes a product to a product, or for the logarithm, to a sum."""
        if function is lax.log and value.logarithm is not None:
            return self.expanded(value.logarithm)
        if value.choice is not None:
            equation, (test, *cases) = value.choice
            mapped = [
                Value(
                    self.node(function, case.node, shape=case.node.shape),
                    self._of_product(function, case),
                )
                for case in cases
            ]
            if any(case.expansion is None for case in mapped):
                return None
            return self._step(equation, [test, *mapped])[0].expansion
        whole = self.expanded(value)
        if whole.rest or len(whole.terms) != 1:
            return None
        ((monomial, coefficient),) = whole.terms.items()
        unchanged = coefficient is self.one and function is not lax.log
        factor = coefficient if unchanged else self.node(function, coefficient)
        if not monomial:
            return Expansion({(): factor})
        data = reduce(self.times, monomial)
        atom = self.node(function, data, shape=data.shape)
        return Expansion(
            {(): factor, (atom,): self.one} if function is lax.log else {(atom,): factor}
        )

    def _special(self, equation: Any, values: list[Value], cheaper: Callable[..., Any]) -> Value:
        """A gamma or beta function. Of parameters alone it takes a cheaper form, which the plain
        likelihood replaces wherever that is not finite."""
        (node,) = self._plain(equation, [value.node for value in values])
        parts = [self.expanded(value) for value in values]
        if not all(part.is_uniform for part in parts):
            return Value(node)
        constant_term = self.node(cheaper, *(part.terms[()] for part in parts))
        return Value(node, Expansion({(): constant_term})) if node.shape else Value(constant_term)

    def _x_log_y(self, equation: Any, values: list[Value]) -> Expansion | None:
        is_plain = is_call_of(equation, xlogy, 2)
        if not (is_plain or is_call_of(equation, xlog1py, 2)):
            return None
        factor, argument = values
        if is_plain:
            logarithm = self._of_product(lax.log, argument)
        elif (whole := self.expanded(argument)).is_uniform:
            logarithm = Expansion({(): self.node(lax.log1p, whole.terms[()])})
        elif not argument.node.has_theta:
            atom = self.node(lax.log1p, argument.node, shape=argument.node.shape)
            logarithm = Expansion({(atom,): self.one})
        else:
            return None
        return logarithm and self.multiply(self.expanded(factor), logarithm)

    def _of_angle(self, name: str, angle: Expansion) -> Expansion | None:
        """The sine or cosine of data plus a parameter."""
        data = [(m, c) for m, c in angle.terms.items() if m]
        if angle.rest or () not in angle.terms or any(c.has_theta for _, c in data):
            return None
        turns = (reduce(self.times, m, c) for m, c in data)
        turn, shift = reduce(partial(self.binary, lax.add), turns), angle.terms[()]
        cos, sin = (self.node(f, turn, shape=turn.shape) for f in (lax.cos, lax.sin))
        a, b = self.node(lax.cos, shift), self.node(lax.sin, shift)
        if name == "sin":
            return Expansion({(sin,): a, (cos,): b})
        return Expansion({(cos,): a, (sin,): self.times(b, self.number(-1.0))})

    def _linear(self, equation: Any, values: list[Value], node: Node) -> Expansion | None:
        name = equation.primitive.name
        fill = equation.params.get("fill_value")
        if fill and not np.isnan(fill):  # a gather that fills with a number is not linear
            return None
        if equation.params.get("update_jaxpr"):  # nor is a scatter that applies a function
            return None
        places = range(len(values))[(_LINEAR | _PIECEWISE)[name]]
        if any(value.node.has_theta for i, value in enumerate(values) if i not in places):
            return None
        # As data, a constant branch may be infinite where it is not taken.
        parts = {
            i: self.expanded(values[i])
            if values[i].node.has_theta
            else Expansion({(values[i].node,): self.one})
            for i in places
        }
        if not any(part.terms for i, part in parts.items() if values[i].node.has_theta):
            return None

        def through(given: dict[int, Node]) -> Node:
            blank = {i: self.filled(self.zero, values[i].node.shape) for i in places} | given
            return self._plain(equation, [blank.get(i, v.node) for i, v in enumerate(values)])[0]

        def image(i: int, monomial: Monomial) -> Monomial:
            if not monomial and name in _REARRANGING:
                return ()
            atom = through({i: self.array(monomial, values[i].node.shape)})
            if name in _PIECEWISE:
                # Choices by one test, and joins of parts of the same sizes, split alike.
                others = [v.node.shape if j in places else v.node for j, v in enumerate(values)]
                return (self.part(atom, (_name(equation), *others), i),)
            return (self.moved(atom, monomial),)

        terms = ((image(i, m), c) for i, part in parts.items() for m, c in part.terms.items())
        rests = {i: self.filled(p.rest, values[i].node.shape) for i, p in parts.items() if p.rest}
        return Expansion(self.collect(terms), through(rests) if rests else None)

    def _product_of_matrices(
        self, equation: Any, values: list[Value], node: Node
    ) -> Expansion | None:
        parts = [self.expanded(value) for value in values]
        if any(p.rest or v.node.dtype != node.dtype for p, v in zip(parts, values, strict=True)):
            return None
        shapes, terms = [value.node.shape for value in values], []
        for (j, c), (k, d) in product(parts[0].terms.items(), parts[1].terms.items()):
            (atom,) = self._plain(equation, [self.array(j, shapes[0]), self.array(k, shapes[1])])
            terms.append(((atom,), self.times(c, d)))
        return Expansion(self.collect(terms))
