"""Checks on what users pass in, with messages in their terms."""

import math
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real

from jaxport.errors import InputError, listed

MAX_ASSETS = 20_000
MAX_FACTOR_ASSETS = 100_000
MAX_CELLS = 200_000_000

_most_assets = ContextVar("most_assets", default=MAX_ASSETS)


def check_not_traced(what: str, values: object) -> None:
    """Refuse JAX's tracers, which have no values yet. There can be none unless JAX has been imported."""
    jax = sys.modules.get("jax")
    if jax is not None and any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values)):
        raise InputError(
            f"{what} is traced by jax.jit, vmap or grad, and here it needs a value. Make solve = "
            "jaxport.extend.solver(problem) once, outside, and pass what is traced to solve(mean, covariance, ...)."
        )


def _scalar(name: str, value: object) -> object:
    """Return the number in a NumPy or JAX array with no axes, or any other value as it is."""
    if isinstance(value, Real) or getattr(value, "shape", None) != () or not hasattr(value, "item"):
        return value
    check_not_traced(name, value)
    return value.item()


def whole(name: str, value: object, least: int, most: float = math.inf) -> int:
    value = _scalar(name, value)
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        check_not_traced(name, value)
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def number(name: str, value: object, least: float = -math.inf, most: float = math.inf) -> float:
    value = _scalar(name, value)
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if not least <= float(value) <= most:
        span = f"at least {least:g}" if most == math.inf else f"between {least:g} and {most:g}"
        raise InputError(f"{name} must be {span}, not {float(value):g}.")
    return float(value)


def positive(name: str, value: object) -> float:
    if (checked := number(name, value)) <= 0:
        raise InputError(f"{name} must be above 0, not {checked:g}.")
    return checked


def not_negative(name: str, value: object) -> float:
    return number(name, value, 0)


def fraction(name: str, value: object) -> float:
    if 1 < (checked := number(name, value)) <= 100:
        raise InputError(f"{name} is a fraction, not a percentage: write {checked / 100:g} for {checked:g}%.")
    return number(name, value, 0, 1)


def names(what: str, values: object) -> tuple[str, ...]:
    """Return asset names as text, each once. A lone string is one name."""
    if isinstance(values, str):
        return (values,)
    if not isinstance(values, Iterable):
        raise InputError(f"{what} must be a list of asset names, not {values!r}.")
    return tuple(dict.fromkeys(str(value) for value in values))


def by_name(what: str, values: object) -> dict[str, object]:
    """Return a dict or a pandas Series as a dict with text keys."""
    if not hasattr(values, "items"):
        raise InputError(f"{what} must map asset names to values, as a dict or a pandas Series does.")
    return {str(name): value for name, value in values.items()}


def numbers_by_name(
    what: str, values: object, check: Callable[[str, object], float] = number, *, each: str | None = None
) -> dict[str, float]:
    """Return a number for each asset, checked. `each` names one of them in a message, where `what` does not."""
    return {
        name: check(f"The {what if each is None else each} of {name}", x) for name, x in by_name(what, values).items()
    }


def percent(value: float) -> str:
    return f"{100 * value:.6g}%"


@contextmanager
def asset_limit(is_factor_form: bool) -> Iterator[None]:
    """Make `check_size` apply the limit for this form of covariance, even in readers that know nothing of it."""
    token = _most_assets.set(MAX_FACTOR_ASSETS if is_factor_form else MAX_ASSETS)
    try:
        yield
    finally:
        _most_assets.reset(token)


def check_size(assets: int, periods: int = 0) -> None:
    if assets == 0:
        raise InputError("The market has no assets. Give at least one.")
    if assets > (most := _most_assets.get()):
        other_form = ", or use a factor model" * (assets <= MAX_FACTOR_ASSETS)
        raise InputError(
            f"{assets:,} assets are more than the limit of {most:,}. Screen the universe first{other_form}."
        )
    if assets * periods > MAX_CELLS:
        raise InputError(
            f"{periods:,} periods of {assets:,} assets are more than the limit of {MAX_CELLS:,} values. Use fewer."
        )


def check_distinct(names: Iterable[str], where: str) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"Repeated asset names in {where}: {listed(repeated)}. Rename or remove the duplicates.")
