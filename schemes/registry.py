"""Finds schemes by name."""

from trilemma.schemes.base import Scheme
from trilemma.schemes.frequency.rhr import RHR
from trilemma.schemes.mean.sqkr import SQKR

_DEPLOYABLE: list[type[Scheme]] = [
    RHR,
    SQKR,
]

SCHEMES = {scheme.name: scheme for scheme in _DEPLOYABLE}
DEFAULTS = {"frequency": RHR.name, "mean": SQKR.name}


def create(
    name: str,
    size: int,
    epsilon: float,
    bits: int | None = None,
    coin: str = "public",
    *,
    public_seed: int | None = None,
    k: int | None = None,
) -> Scheme:
    """Makes the scheme of this name. See `Scheme` for the arguments."""
    if name not in SCHEMES:
        raise ValueError(f"unknown scheme {name!r}; the schemes are {', '.join(SCHEMES)}")
    return SCHEMES[name](size, epsilon, bits, coin, public_seed=public_seed, k=k)


def scheme_names(task: str) -> list[str]:
    """The schemes that can run in a job for this task."""
    return [scheme.name for scheme in _DEPLOYABLE if scheme.task == task]


def create_for(
    task: str,
    name: str | None,
    size: int,
    epsilon: float,
    bits: int | None,
    coin: str,
    public_seed: int | None,
) -> Scheme:
    """Makes a scheme for a job: the named one, or the task's default."""
    name = name or DEFAULTS[task]
    if name not in scheme_names(task):
        raise ValueError(
            f"{name!r} is not a {task} scheme; choose from {', '.join(scheme_names(task))}"
        )
    return create(name, size, epsilon, bits, coin, public_seed=public_seed)


def require_deployable(scheme: Scheme) -> Scheme:
    """Refuses what is not a scheme that jobs can run."""
    if not isinstance(scheme, Scheme):
        raise TypeError(f"expected a scheme such as RHR(size=100, epsilon=2.0), got {scheme!r}")
    return scheme
