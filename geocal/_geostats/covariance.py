"""Covariance models. Each is defined by one correlation function."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from geocal._support.checks import as_choice, as_number, as_positive
from geocal._support.figures import label_lengths, panels
from geocal._support.types import Floats
from geocal.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, repr=False)
class Covariance(ABC):
    """An isotropic covariance with measurement noise: the base of the four models.

    Attributes:
        nugget: Variance of the noise, in the squared units of the values.
        partial_sill: Variance of the spatially correlated part.
        range: Distance scale in metres, as in geoR and gstat.

    Examples:
        >>> model = geocal.Exponential(nugget=1, partial_sill=4, range=1000)
        >>> model.semivariance([0, 1000]).round(3), round(model.practical_range)
        (array([1.   , 3.528]), 2996)
    """

    name: ClassVar[str]

    nugget: float = 0.0
    partial_sill: float
    range: float

    def __post_init__(self) -> None:
        for field in fields(self):
            check = as_number if field.name in ("nugget", "partial_sill") else as_positive
            object.__setattr__(self, field.name, check(getattr(self, field.name), field.name))
        if min(self.nugget, self.partial_sill) < 0 or self.sill == 0:
            raise InputError(
                f"nugget ({self.nugget:g}) and partial_sill ({self.partial_sill:g}) are variances: "
                "neither can be negative, and one must be above 0."
            )

    @abstractmethod
    def _correlation(self, scaled: Floats) -> Floats:
        """The correlation at distances given in multiples of the range."""

    @property
    def sill(self) -> float:
        """The variance of one observation: nugget plus partial sill."""
        return self.nugget + self.partial_sill

    @property
    def practical_range(self) -> float:
        """The distance in metres at which the correlation has fallen to 0.05."""
        scaled = optimize.brentq(
            lambda s: float(self._correlation(np.asarray(s))) - 0.05, 0, 1e3, xtol=1e-14
        )
        return self.range * float(scaled)

    def correlation(self, h: ArrayLike) -> Floats:
        """The correlation of the field, without the noise, at distances `h` in metres."""
        return self._correlation(np.abs(np.asarray(h, dtype=np.float64)) / self.range)

    def semivariance(self, h: ArrayLike) -> Floats:
        """The semivariance of two different observations `h` metres apart: the nugget at 0."""
        return self.nugget + self.partial_sill * (1 - self.correlation(h))

    def plot(self, ax: Axes | None = None, *, max_lag: float | None = None) -> Axes:
        """Draw the semivariance up to `max_lag` metres, by default 1.5 practical ranges."""
        [ax] = panels(ax, 1)
        lags = np.linspace(0, max_lag or 1.5 * self.practical_range, 300)
        ax.plot(lags, self.semivariance(lags), label=self._label)
        ax.set(ylabel="semivariance", xlim=(0, lags[-1]))
        label_lengths(ax.xaxis, "distance", "m", lags[-1])
        ax.set_ylim(0, 1.08 * ax.dataLim.y1)
        ax.legend(loc="lower right")
        return ax

    @property
    def _label(self) -> str:
        return type(self).__name__

    @property
    def _shape(self) -> Self:
        """The model with every scale set to 1."""
        return replace(self, nugget=0.0, partial_sill=1.0, range=1.0)

    def __repr__(self) -> str:
        values = (f"{field.name}={getattr(self, field.name):.5g}" for field in fields(self))
        return f"{type(self).__name__}({', '.join(values)})"


@dataclass(frozen=True, kw_only=True, repr=False)
class Matern(Covariance):
    """The Matérn model: correlation 2^(1−κ) / Γ(κ) · s^κ · K_κ(s), with s = h / range.

    Attributes:
        smoothness: κ. At ½ this is the exponential model; large values tend to the Gaussian.

    Examples:
        >>> round(geocal.Matern(nugget=1, partial_sill=4, range=2500).practical_range)
        9996
    """

    name: ClassVar[str] = "matern"

    smoothness: float = 1.0

    def _correlation(self, scaled: Floats) -> Floats:
        kappa = self.smoothness
        scaled = np.minimum(scaled, 1e8)
        if kappa > 30:
            return _smooth_matern(kappa, scaled)
        with np.errstate(all="ignore"):
            logarithm = (1 - kappa) * np.log(2) - special.gammaln(kappa) - scaled
            rho = np.exp(logarithm + kappa * np.log(scaled)) * special.kve(kappa, scaled)
        # The Bessel function overflows only where the correlation is 1 to the last digit.
        return np.where(np.isfinite(rho) | np.isnan(scaled), np.minimum(rho, 1.0), 1.0)

    @property
    def _label(self) -> str:
        return f"Matérn, κ = {self.smoothness:g}"


def _smooth_matern(kappa: float, scaled: Floats) -> Floats:
    """The Matérn as a mean of Gaussians over a Gamma(κ) variable, which cannot overflow."""
    logs = np.linspace(-12, 8, 81) / np.sqrt(kappa)
    weights = special.softmax(kappa * (logs - np.expm1(logs)))
    rates = np.exp(-logs) / (4 * kappa)
    rho = np.zeros_like(scaled)
    for weight, rate in zip(weights, rates, strict=True):
        rho = rho + weight * np.exp(-rate * scaled**2)
    return np.minimum(rho, 1.0)


@dataclass(frozen=True, kw_only=True, repr=False)
class Exponential(Covariance):
    """The exponential model: correlation exp(−h / range).

    Examples:
        >>> geocal.Exponential(partial_sill=1, range=100).correlation([100]).round(4)
        array([0.3679])
    """

    name: ClassVar[str] = "exponential"

    def _correlation(self, scaled: Floats) -> Floats:
        return np.exp(-scaled)


@dataclass(frozen=True, kw_only=True, repr=False)
class Gaussian(Covariance):
    """The Gaussian model: correlation exp(−(h / range)²).

    Examples:
        >>> geocal.Gaussian(partial_sill=1, range=100).correlation([200]).round(4)
        array([0.0183])
    """

    name: ClassVar[str] = "gaussian"

    def _correlation(self, scaled: Floats) -> Floats:
        return np.exp(-(scaled**2))


@dataclass(frozen=True, kw_only=True, repr=False)
class Spherical(Covariance):
    """The spherical model: correlation 1 − 1.5 s + 0.5 s³ up to s = h / range = 1, then 0.

    Examples:
        >>> geocal.Spherical(partial_sill=1, range=100).correlation([50, 150])
        array([0.3125, 0.    ])
    """

    name: ClassVar[str] = "spherical"

    def _correlation(self, scaled: Floats) -> Floats:
        within = np.minimum(scaled, 1.0)
        return np.asarray(1 - 1.5 * within + 0.5 * within**3)


FAMILIES: dict[str, type[Covariance]] = {
    family.name: family for family in (Matern, Exponential, Gaussian, Spherical)
}


def covariance_shape(name: str, smoothness: float) -> Covariance:
    """The named model with every scale set to 1, ready to be fitted."""
    family = FAMILIES[as_choice(name, FAMILIES, "The variogram model")]
    if family is Matern:
        return Matern(partial_sill=1, range=1, smoothness=smoothness)
    if smoothness != 1:
        raise InputError(f"The {name} model has no smoothness. Leave it out, or use 'matern'.")
    return family(partial_sill=1, range=1)
