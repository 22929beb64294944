"""Evaluate a formula at fixed points, so that two can be compared by value.

latex2sympy2_extended parses it, without simplifying. Nothing reaches eval, and every step has a bounded cost.
"""

import cmath
import math
import re
import threading
import zlib
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

Number = Fraction | complex

_LONGEST, _DEEPEST, _MOST_BITS, _POINTS = 160, 5, 20_000, 3
_FUNCTIONS = "sqrt|arcsin|arccos|arctan|sin|cos|tan|cot|sec|csc|ln|log|exp"
_NAMES = "pi|infty|alpha|beta|[dD]elta|[tT]heta|[pP]hi|[lL]ambda|mu|[sS]igma|[oO]mega|rho|tau"
_ALLOWED = re.compile(rf"(?:\\(?:frac|cdot|{_FUNCTIONS}|{_NAMES})(?![a-z])|[-+/^_!|.()\[\]{{}} \da-zA-Z])+")
_PROSE = re.compile(r"(?<![\\a-zA-Z])(?:[a-zA-Z]{4}|[a-zA-Z]{2,} +[a-zA-Z\d])|[\d)] +[a-zA-Z]{2}|\d +\d")
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in [
        (r"\*\*", "^"),
        (r"[*×·⋅]|\\times", r"\\cdot "),
        (r"÷|\\div", "/"),
        ("π", r"\\pi "),
        (r"∞|\binf(?:inity)?\b", r"\\infty "),
        ("√", r"\\sqrt"),
        ("²", "^2"),
        ("³", "^3"),
        (rf"(?<![\\a-zA-Z])({_FUNCTIONS}|pi)(?![a-z])", r"\\\1"),
        (r"\\sqrt ?(?:\(((?:[^()]|\([^()]*\))*)\)|([\d.]+|[a-z]))", r"\\sqrt{\1\2}"),
        (r"\\frac ?(\d)", r"\\frac{\1}"),
        (r"(\\frac\{[^{}]*\}) ?(\d|[a-z])", r"\1{\2}"),
        (r"\^ ?(?:\(([^()]*)\)|(-?[\d.]+|-[a-z]))", r"^{\1\2}"),
        # The parser would add a number to the one before it, as in the mixed fraction 2\frac{1}{2}.
        (r"((?<![\d._])\d[\d.]*|\)) ?(?=[(\[]|\\sqrt)|(\)) ?(?=\d|\\frac)", r"\1\2\\cdot "),
    ]
]
_APPLY: dict[str, Any] = {
    **{name: getattr(cmath, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "exp", "log")},
    "cot": lambda x: 1 / cmath.tan(x),
    "sec": lambda x: 1 / cmath.cos(x),
    "csc": lambda x: 1 / cmath.sin(x),
    "Abs": abs,
    "UnevaluatedExpr": lambda x: x,
}
_CONSTANTS = {
    "Pi": math.pi,
    "Exp1": math.e,
    "Infinity": 1e300,
    "NegativeInfinity": -1e300,
    "ImaginaryUnit": 1j,
}
_lock = threading.Lock()  # the parser shares its tables between threads


def as_latex(text: str) -> str:
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    return text


def is_formula(latex: str) -> bool:
    return len(latex) <= _LONGEST and bool(_ALLOWED.fullmatch(latex)) and not _PROSE.search(latex)


@lru_cache(maxsize=4096)
def evaluate_formula(latex: str) -> tuple[Number, ...] | None:
    """Return its value at each of a few points; None if it cannot be parsed, or is too large to work out."""
    if not is_formula(latex) or not _is_shallow(latex):
        return None
    try:
        with _lock:
            tree = _parser().parse(latex)
        values = tuple(_value(tree, point) for point in range(_POINTS))
        return values if all(isinstance(v, Fraction) or cmath.isfinite(v) for v in values) else None
    except Exception:  # the parser raises plain Exception, and arithmetic has its own errors
        return None


def close(first: Number, second: Number) -> bool:
    if isinstance(first, Fraction) and isinstance(second, Fraction):
        return first == second
    try:
        return cmath.isclose(first, second, rel_tol=1e-10, abs_tol=1e-14)
    except OverflowError:
        return False


def _is_shallow(latex: str) -> bool:
    """Say whether a formula is simple enough to parse.

    The parser's time grows steeply with nesting, and a tower of powers is never worked out.
    """
    depth = 0
    for sign in latex:
        depth += (sign in "([{") - (sign in ")]}")
        if depth > _DEEPEST:
            return False
    return latex.count("|") <= 4 and not re.search(r"\^\{[^}]*[\^!]|\^\{[^{}]*\}\^|!.*!.*!", latex)


@cache
def _parser() -> Any:
    import sympy
    from latex2sympy2_extended.latex2sympy2 import ConversionConfig, _Latex2Sympy

    def exactly(text: str) -> Any:  # its own way goes through sympify, and so through eval
        if abs(int(text.upper().partition("E")[2] or 0)) > _MOST_BITS // 4:
            raise OverflowError
        return sympy.Rational(*Fraction(text).as_integer_ratio())

    parser = _Latex2Sympy(config=ConversionConfig(lowercase_symbols=False))
    parser.parse_number = exactly
    return parser


def _value(node: Any, point: int) -> Any:
    kind = type(node).__name__
    if node.is_Rational:
        return Fraction(int(node.p), int(node.q))
    if node.is_Symbol:  # each variable gets its own positive value at each point
        return (
            1j
            if node.name == "i"
            else Fraction(zlib.crc32(f"{point}{node.name}".encode()) % 9973 + 500, 2003)
        )
    if kind in _CONSTANTS:
        return complex(_CONSTANTS[kind])
    parts = [_value(part, point) for part in node.args]
    if node.is_Add or node.is_Mul:
        return sum(parts) if node.is_Add else math.prod(parts)
    if node.is_Pow:
        return _power(*parts)
    if kind == "factorial":
        return Fraction(math.factorial(int(parts[0]))) if parts[0] in range(500) else math.gamma(parts[0] + 1)
    return _APPLY[kind](*parts)


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(base, Fraction) and isinstance(exponent, Fraction):
        bits = max(base.numerator.bit_length(), base.denominator.bit_length()) * abs(exponent)
        if exponent.denominator == 1 and bits <= _MOST_BITS:
            return base**exponent.numerator
        if base < 0 and exponent.denominator % 2:  # an odd root is real
            return (-1) ** (exponent.numerator % 2) * complex(-base) ** complex(exponent)
    result = complex(base) ** complex(exponent)
    if base and not result:
        raise OverflowError
    return result
