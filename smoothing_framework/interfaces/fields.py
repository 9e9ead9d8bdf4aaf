"""Validated `attrs` fields for components."""

import math
import numbers
from typing import Any, Literal, TypeAlias, get_args

import attrs
import numpy as np

from smoothing_framework.errors import InputError
from smoothing_framework.interfaces.covariance import Covariance, split_diffuse, widened
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.spelling import unknown_name

Structure: TypeAlias = Literal[
    "covariance", "diagonal", "probabilities", "ordered", "stationary", "invertible"
]
DOMAIN_KEY = "smoothing_framework.domain"
INLINE_KEY = "smoothing_framework.inline"
LAG_SIGNS = {"stationary": 1.0, "invertible": -1.0}
"""What turns such coefficients into those of an autoregression."""
_SUM_ERROR = 1e-8  # in a row of probabilities: far above rounding, far below a typing mistake


@attrs.frozen(kw_only=True)
class Domain:
    """The values that a numeric field may take."""

    lower: float = -math.inf
    upper: float = math.inf
    closed: bool = False
    structure: Structure | None = attrs.field(default=None)
    array: bool | None = None
    fitted: bool = False
    infinite: bool = False

    @structure.validator
    def _check_structure(self, _: Any, value: str | None) -> None:
        if value is not None and value not in get_args(Structure):
            raise InputError(unknown_name("structure", value, get_args(Structure)))

    def convert(self, name: str, value: Any) -> float | Array:
        """`value` as a float or a read-only array, or an error that says what is wrong with it."""
        plain = type(value) is float and not (self.array or self.structure)
        if plain and self.lower < value < self.upper:  # a fit builds thousands of models
            return float(value)
        try:
            given = np.asarray(value)
            if given.dtype.kind not in "iuf":
                raise TypeError
        except (TypeError, ValueError):
            raise InputError(f"{name} must be numeric; got {value!r}.") from None
        values = given.astype(float, order="C")
        if self.array is not None and self.array != (values.ndim > 0):
            wanted = "an array" if self.array else "one number"
            raise InputError(f"{name} must be {wanted}; got {value!r}.")
        if self.infinite and (values == math.inf).any():
            if self.structure:
                Covariance.of(split_diffuse(values, name)[0], name)
            values.flags.writeable = False
            return values if values.ndim else math.inf
        if values.size == 0 or not np.isfinite(values).all():
            raise InputError(f"{name} must be finite and not empty; got {value!r}.")
        diagonal = self.structure == "diagonal" and values.size > 1
        if diagonal and (values.ndim < 2 or np.triu(values, 1).any() or np.tril(values, -1).any()):
            raise InputError(f"{name} must be a diagonal matrix, as from np.diag; got {value}.")
        self._check_bounds(name, values.diagonal(0, -2, -1) if diagonal else values)
        if self.structure == "ordered" and (values.ndim == 0 or (np.diff(values) <= 0).any()):
            raise InputError(f"{name} must be an array whose entries increase; got {value}.")
        if (
            self.structure in LAG_SIGNS
            and not np.abs(partial_correlations(LAG_SIGNS[self.structure] * values.ravel())).max()
            < 1
        ):
            raise InputError(
                f"{name} must be {self.structure}, with every root of its lag polynomial outside "
                f"the unit circle; got {value}."
            )
        if self.structure in ("covariance", "diagonal"):
            stack = values.ndim == 3
            for matrix, own in zip(values, given, strict=True) if stack else [(values, given)]:
                matrix[...] = widened(own)
                Covariance.of(matrix, name)
        if self.structure == "probabilities" and given.dtype.kind == "f" and values.ndim:
            totals = values.sum(axis=-1, keepdims=True)
            if given.itemsize < 8 and np.abs(totals - 1).max() < 8 * np.finfo(given.dtype).eps:
                values /= totals
        if self.structure == "probabilities" and (
            values.ndim == 0
            or (values < 0).any()
            or np.abs(values.sum(axis=-1) - 1).max() > _SUM_ERROR
        ):
            raise InputError(f"Each row of {name} must be non-negative and sum to 1; got {value}.")
        values.flags.writeable = False
        return values if values.ndim else float(values)

    def _check_bounds(self, name: str, values: Array) -> None:
        inside = (self.lower < values) & (values < self.upper)
        if self.closed:
            inside |= (values == self.lower) | (values == self.upper)
        if not inside.all():
            above, below = ("at least", "at most") if self.closed else ("greater than", "less than")
            limits = [(above, self.lower), (below, self.upper)]
            wanted = " and ".join(f"{word} {x:g}" for word, x in limits if math.isfinite(x))
            raise InputError(f"{name} must be {wanted}; got {values[~inside].flat[0]:g}.")


@np.errstate(all="ignore")
def partial_correlations(coefficients: Array) -> Array:
    """Those of an autoregression, by the Durbin-Levinson recursion run backward."""
    found = np.array(coefficients, float)
    for k in range(len(found) - 1, 0, -1):
        found[:k] = (found[:k] + found[k] * found[:k][::-1]) / (1 - found[k] ** 2)
    return found


def _numeric_field(domain: Domain, default: Any) -> Any:
    def convert(value: Any, field: "attrs.Attribute[Any]") -> Any:
        optional = default is None or (domain.fitted and domain.closed)
        return None if value is None and optional else domain.convert(field.name, value)

    converter: Any = attrs.Converter(convert, takes_field=True)
    return attrs.field(
        default=default, converter=converter, eq=_comparable, metadata={DOMAIN_KEY: domain}
    )


def _bounds(lower: float | None, upper: float | None) -> dict[str, Any]:
    return {k: bound for k, bound in [("lower", lower), ("upper", upper)] if bound is not None}


def _comparable(value: Any) -> Any:
    return (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value


def parameter(
    lower: float | None = -math.inf,
    upper: float | None = math.inf,
    *,
    default: Any = attrs.NOTHING,
    structure: Structure | None = None,
    array: bool | None = None,
    held_at_bound: bool = False,
) -> Any:
    """Declare a model parameter: a finite number or array, strictly between the bounds.

    `structure` asks for covariance matrices, diagonal ones (whose variances have the bounds), rows
    of probabilities, rows that increase, or the coefficients of a stationary autoregression or of
    an invertible moving average. `array=False` allows only a number, and `array=True` only an
    array. With `default=None` the field is optional. A bound of None is no bound.

    With `held_at_bound`, the field may be None, and an entry may equal a bound and is held there.
    """
    form: dict[str, Any] = {"structure": structure, "array": array, "closed": held_at_bound}
    return _numeric_field(Domain(**_bounds(lower, upper), fitted=True, **form), default)


def constant(
    lower: float | None = -math.inf,
    upper: float | None = math.inf,
    *,
    default: Any = attrs.NOTHING,
    structure: Structure | None = None,
    array: bool | None = None,
    infinite: bool = False,
) -> Any:
    """Declare a known number or array, such as a covariate. It may equal its bounds.

    With `infinite`, a number or a covariance's diagonal may be `np.inf`, as for a diffuse start.
    """
    if infinite and array is not False and structure not in ("covariance", "diagonal"):
        raise InputError("infinite=True is for one number (array=False), or for a covariance.")
    form: dict[str, Any] = {"structure": structure, "array": array, "infinite": infinite}
    return _numeric_field(Domain(**_bounds(lower, upper), closed=True, **form), default)


def as_count(name: str, value: Any, minimum: int = 1) -> int:
    """`value` as an int of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be an integer; got {value!r}.")
    if int(value) < minimum:
        raise InputError(f"{name} must be at least {minimum}; got {value}.")
    return int(value)


def is_parameter(field: "attrs.Attribute[Any]") -> bool:
    """Whether it was declared with `sf.parameter`."""
    return DOMAIN_KEY in field.metadata and field.metadata[DOMAIN_KEY].fitted


def count(*, default: Any = attrs.NOTHING, minimum: int = 1) -> Any:
    """Declare a whole-number option. With `default=None` the field is optional."""

    def convert(value: Any, field: "attrs.Attribute[Any]") -> int | None:
        return None if value is None and default is None else as_count(field.name, value, minimum)

    converter: Any = attrs.Converter(convert, takes_field=True)
    return attrs.field(default=default, converter=converter)


def named_parts(converter: Any = None) -> Any:
    """Declare a dict of values that go by their keys alone, as in "trend.sigma"."""
    return attrs.field(converter=converter, hash=False, metadata={INLINE_KEY: True})


def choice(*names: str, default: str) -> Any:
    """Declare an option that is one of `names`."""

    def check(_: object, field: "attrs.Attribute[str]", value: str) -> None:
        if value not in names:
            raise InputError(unknown_name(field.name, value, names))

    return attrs.field(default=default, validator=check)
