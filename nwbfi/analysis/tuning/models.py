"""The shapes that a tuning curve can be fitted with, and their derivatives."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import special

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, check_choice
from nwbfi.core.result import Quantity

RESPONSE, STIMULUS = "{response}", "{stimulus}"  # stand for the units of the data
_BASELINE = Quantity(RESPONSE, "Response far from the preferred stimulus")
_AMPLITUDE = Quantity(RESPONSE, "Height of the tuned part above the baseline")
_MOST_AMPLITUDE = 4  # times the range of the mean responses


class Range(NamedTuple):
    """The default bounds of a nonlinear parameter, and the grid searched between them."""

    low: float
    high: float
    nodes: int
    geometric: bool = False


class Model:
    """A curve h(x). Its first `n_linear` parameters enter linearly, and its methods broadcast."""

    name: str
    formula: str
    parameters: ClassVar[dict[str, Quantity]]
    derived_quantities: ClassVar[dict[str, Quantity]] = {}
    periods: ClassVar[dict[str, float]] = {}  # of the parameters that are angles
    n_linear = 2
    logarithmic = False  # in x
    can_dip = False  # below zero, although its linear parameters are not negative

    def value(self, x: Array, *parameters: Any) -> Array:
        """Return h(x)."""
        return self.gradient(x, *parameters)[0]

    def gradient(self, x: Array, *parameters: Any) -> tuple[Array, list[Any]]:
        """Return h(x), and its derivative by each parameter."""
        raise NotImplementedError

    def slope(self, x: Array, *parameters: Any) -> Array:
        """Return h'(x). Here, for a curve that moves with its parameter mu."""
        return -self.gradient(x, *parameters)[1][list(self.parameters).index("mu")]

    def ranges(self, x: Array) -> dict[str, Range]:
        """Return the nonlinear parameters that are searched, for the sorted stimuli x."""
        raise NotImplementedError

    def linear_bounds(self, spread: Array, least: float) -> dict[str, tuple[Any, Any]]:
        """Return the other bounds, from each curve's range and the lowest possible response."""
        baseline, *heights = list(self.parameters)[: self.n_linear]
        return {baseline: (least, np.inf)} | dict.fromkeys(heights, (0, _MOST_AMPLITUDE * spread))

    def basis(self, x: Array, *nonlinear: Any) -> Sequence[Any]:
        """Return the functions that the linear parameters multiply."""
        return [self.value(x, *unit, *nonlinear) for unit in np.eye(self.n_linear)]

    def from_grid(self, starts: Array) -> Array:
        """Turn the coefficients of `basis` and the grid's values into parameters."""
        return starts

    def canonical(self, parameters: Array) -> Array:
        """Choose one of the parameter vectors, on the last axis, that give the same curve."""
        periods = np.array([self.periods.get(name, np.nan) for name in self.parameters])
        return np.where(np.isnan(periods), parameters, np.round(parameters, 10) % periods)

    def derived(self, *parameters: Any) -> dict[str, Array]:
        """Return the `derived_quantities`."""
        return {}

    def check_domain(self, x: Array) -> None:
        """Refuse stimuli at which the curve is not defined."""

    def check_sampling(self, x: Array) -> None:
        """Refuse stimuli that this model is not meant to be fitted to."""
        self.check_domain(x)


def _finest(x: Array) -> float:
    """Return the least step between stimuli; for nearly continuous ones, 1% of their range."""
    return max(np.diff(x).min(), (x[-1] - x[0]) / 100)


def _place_and_width(x: Array, nodes: int) -> dict[str, Range]:
    """Keep the centre among the stimuli, and the width from half a step to their whole range."""
    return {
        "mu": Range(x[0], x[-1], nodes),
        "sigma": Range(_finest(x) / 2, x[-1] - x[0], 7, geometric=True),
    }


class Gaussian(Model):
    name = "gaussian"
    formula = "baseline + amplitude exp(-(x - mu)^2 / (2 sigma^2))"
    parameters: ClassVar = {
        "baseline": _BASELINE,
        "amplitude": _AMPLITUDE,
        "mu": Quantity(STIMULUS, "Preferred stimulus"),
        "sigma": Quantity(STIMULUS, "Standard deviation of the Gaussian"),
    }

    def gradient(self, x: Array, *parameters: Any) -> tuple[Array, list[Any]]:
        baseline, amplitude, mu, sigma = parameters
        z = (x - mu) / sigma
        bump = np.exp(-0.5 * z**2)
        by_mu = amplitude / sigma * bump * z
        return baseline + amplitude * bump, [1, bump, by_mu, by_mu * z]

    def ranges(self, x: Array) -> dict[str, Range]:
        return _place_and_width(x, 25)


class Gabor(Model):
    name = "gabor"
    formula = (
        "baseline + amplitude exp(-(x - mu)^2 / (2 sigma^2)) cos(2 pi frequency (x - mu) + phase)"
    )
    parameters: ClassVar = {
        "baseline": _BASELINE,
        "amplitude": Quantity(RESPONSE, "Height of the envelope"),
        "mu": Quantity(STIMULUS, "Centre of the envelope"),
        "sigma": Quantity(STIMULUS, "Standard deviation of the envelope"),
        "frequency": Quantity(f"cycles/{STIMULUS}", "Frequency of the carrier"),
        "phase": Quantity("rad", "Phase of the carrier at mu, from -pi to pi"),
    }
    periods: ClassVar = {"phase": 2 * np.pi}
    can_dip = True

    def value(self, x: Array, *parameters: Any) -> Array:
        baseline, amplitude, mu, sigma, frequency, phase = parameters
        offset = x - mu
        envelope = np.exp(-0.5 / sigma**2 * offset**2)
        return baseline + amplitude * envelope * np.cos(2 * np.pi * frequency * offset + phase)

    def gradient(self, x: Array, *parameters: Any) -> tuple[Array, list[Any]]:
        baseline, amplitude, mu, sigma, frequency, phase = parameters
        offset, omega = x - mu, 2 * np.pi * frequency
        z, angle = offset / sigma, omega * offset + phase
        envelope = np.exp(-0.5 * z**2)
        shape, by_phase = envelope * np.cos(angle), -amplitude * envelope * np.sin(angle)
        shift = amplitude / sigma * shape * z
        by_mu, by_frequency = shift - omega * by_phase, 2 * np.pi * offset * by_phase
        return baseline + amplitude * shape, [1, shape, by_mu, shift * z, by_frequency, by_phase]

    def ranges(self, x: Array) -> dict[str, Range]:
        nyquist = 0.5 / max(np.median(np.diff(x)), _finest(x))
        frequency = Range(0.25 / (x[-1] - x[0]), nyquist, 12, geometric=True)
        return _place_and_width(x, 17) | {"frequency": frequency}

    def basis(self, x: Array, *nonlinear: Any) -> Sequence[Any]:
        mu, sigma, frequency = nonlinear
        envelope, angle = np.exp(-0.5 * ((x - mu) / sigma) ** 2), 2 * np.pi * frequency * (x - mu)
        return [1, envelope * np.cos(angle), envelope * -np.sin(angle)]

    def from_grid(self, starts: Array) -> Array:
        baseline, even, odd, *nonlinear = np.moveaxis(starts, -1, 0)
        return np.stack([baseline, np.hypot(even, odd), *nonlinear, np.arctan2(odd, even)], -1)

    def canonical(self, parameters: Array) -> Array:
        phase = (parameters[..., -1:] + np.pi) % (2 * np.pi) - np.pi
        return np.concatenate([parameters[..., :-1], phase], axis=-1)


class _OfMagnitude(Model):
    """A curve of log x, which is at its baseline where x is zero."""

    logarithmic = True

    def check_domain(self, x: Array) -> None:
        if x.min() < 0:
            raise InputError(
                f"The {self.name} model takes no negative stimulus; got {x.min():g}. Use a column "
                "of magnitudes, or keep one sign with --where."
            )

    def slope(self, x: Array, *parameters: Any) -> Array:
        # h depends on x only through x / c, c being the third parameter, so x h' = -c dh/dc.
        x = np.maximum(x, 1e-12 * parameters[2])
        return -parameters[2] / x * self.gradient(x, *parameters)[1][2]

    @staticmethod
    def log_ratio(x: Array, scale: Any) -> Array:
        return np.log(np.maximum(x / scale, 1e-300))


class LogGaussian(_OfMagnitude):
    name = "log_gaussian"
    formula = "baseline + amplitude exp(-log2(x / mu)^2 / (2 sigma^2))"
    parameters: ClassVar = Gaussian.parameters | {
        "sigma": Quantity("octaves", "Standard deviation of the Gaussian")
    }

    def gradient(self, x: Array, *parameters: Any) -> tuple[Array, list[Any]]:
        baseline, amplitude, mu, sigma = parameters
        z = self.log_ratio(x, mu) / (np.log(2) * sigma)
        bump = np.exp(-0.5 * z**2)
        shift = amplitude / sigma * bump * z
        return baseline + amplitude * bump, [1, bump, shift / (np.log(2) * mu), shift * z]

    def ranges(self, x: Array) -> dict[str, Range]:
        x = x[x > 0]
        return _place_and_width(np.log2(x), 0) | {"mu": Range(x[0], x[-1], 25, geometric=True)}


class NakaRushton(_OfMagnitude):
    name = "naka_rushton"
    formula = "baseline + amplitude x^exponent / (x^exponent + c50^exponent)"
    parameters: ClassVar = {
        "baseline": Quantity(RESPONSE, "Response at a stimulus of zero"),
        "amplitude": Quantity(RESPONSE, "Height at saturation above the baseline"),
        "c50": Quantity(STIMULUS, "Stimulus that gives half the amplitude"),
        "exponent": Quantity("", "Steepness"),
    }

    def gradient(self, x: Array, *parameters: Any) -> tuple[Array, list[Any]]:
        baseline, amplitude, c50, exponent = parameters
        log_x = self.log_ratio(x, c50)
        share = special.expit(exponent * log_x)
        rise = amplitude * share * (1 - share)
        return baseline + amplitude * share, [1, share, -rise * exponent / c50, rise * log_x]

    def ranges(self, x: Array) -> dict[str, Range]:
        return {
            "c50": Range(x[x > 0][0] / 2, 2 * x[-1], 15, geometric=True),
            "exponent": Range(0.5, 8, 6, geometric=True),
        }


class VonMises(Model):
    """One peak in 360 degrees."""

    name = "von_mises"
    formula = "baseline + amplitude exp(kappa (cos(x - mu) - 1))"
    period = 360.0
    periods: ClassVar = {"mu": period}
    parameters: ClassVar = {
        "baseline": _BASELINE,
        "amplitude": _AMPLITUDE,
        "mu": Quantity("deg", "Preferred angle"),
        "kappa": Quantity("", "Concentration; larger is narrower"),
    }
    derived_quantities: ClassVar = {
        "half_width": Quantity("deg", "Half width of a peak, halfway from its trough to its top"),
        "osi": Quantity("", "(preferred - orthogonal) / (preferred + orthogonal), of the fit"),
        "dsi": Quantity("", "(preferred - opposite) / (preferred + opposite), of the fit"),
    }

    def peak(self, x: Array, mu: Any, kappa: Any) -> tuple[Array, Array, Array]:
        """Return a peak of height 1, and its derivatives by mu and kappa."""
        radians = 2 * np.pi / self.period
        drop = np.cos(radians * (x - mu)) - 1
        bump = np.exp(kappa * drop)
        return bump, radians * kappa * bump * np.sin(radians * (x - mu)), bump * drop

    def gradient(self, x: Array, *parameters: Any) -> tuple[Array, list[Any]]:
        baseline, amplitude, mu, kappa = parameters
        bump, by_mu, by_kappa = self.peak(x, mu, kappa)
        return baseline + amplitude * bump, [1, bump, amplitude * by_mu, amplitude * by_kappa]

    def ranges(self, x: Array) -> dict[str, Range]:
        half_step = np.pi * _finest(x) / self.period  # in radians: the least SD of a peak
        return {
            "mu": Range(0, self.period * 23 / 24, 24),
            "kappa": Range(0.2, max(1 / half_step**2, 1), 6, geometric=True),
        }

    def derived(self, *parameters: Any) -> dict[str, Array]:
        mu, kappa = parameters[-2:]
        top, right, left, back = (self.value(mu + turn, *parameters) for turn in (0, 90, -90, 180))
        half = np.arccos(np.logaddexp(kappa, -kappa) / kappa - np.log(2) / kappa)
        found = {
            "half_width": half * self.period / (2 * np.pi),
            "osi": _contrast(top, (right + left) / 2),
            "dsi": _contrast(top, back),
        }
        return {name: found[name] for name in self.derived_quantities}

    def check_sampling(self, x: Array) -> None:
        if np.ptp(x) <= 2 * np.pi + 1e-6 or np.ptp(x) > 720:
            raise InputError(
                f"The {self.name} model takes angles in degrees, but the stimuli run from "
                f"{x.min():g} to {x.max():g}. Convert radians or codes to degrees, and leave out "
                "blank trials with --where."
            )


def _contrast(a: Array, b: Array) -> Array:
    """Return (a - b) / (a + b): 0 where both are zero, and NaN where either is negative."""
    return np.where(np.minimum(a, b) < 0, np.nan, (a - b) / np.where(a + b > 0, a + b, 1))


class Orientation(VonMises):
    """One peak in 180 degrees."""

    name = "von_mises_orientation"
    formula = "baseline + amplitude exp(kappa (cos(2 (x - mu)) - 1))"
    period = 180.0
    periods: ClassVar = {"mu": period}
    derived_quantities: ClassVar = {
        name: VonMises.derived_quantities[name] for name in ("half_width", "osi")
    }


class Direction(VonMises):
    """Two peaks of one width, 180 degrees apart."""

    name = "von_mises_direction"
    formula = (
        "baseline + amplitude exp(kappa (cos(x - mu) - 1)) "
        "+ amplitude_opposite exp(kappa (-cos(x - mu) - 1))"
    )
    n_linear = 3
    parameters: ClassVar = {
        "baseline": _BASELINE,
        "amplitude": _AMPLITUDE,
        "amplitude_opposite": Quantity(RESPONSE, "Height of the lower peak, at mu + 180"),
    } | VonMises.parameters

    def gradient(self, x: Array, *parameters: Any) -> tuple[Array, list[Any]]:
        baseline, amplitude, opposite, mu, kappa = parameters
        front, back = self.peak(x, mu, kappa), self.peak(x - 180, mu, kappa)
        both = [amplitude * a + opposite * b for a, b in zip(front, back, strict=True)]
        return baseline + both[0], [1, front[0], back[0], *both[1:]]

    def canonical(self, parameters: Array) -> Array:
        turned = parameters[..., [0, 2, 1, 3, 4]] + [0, 0, 0, 180, 0]
        lower_first = parameters[..., 1:2] < parameters[..., 2:3]
        return super().canonical(np.where(lower_first, turned, parameters))

    def check_sampling(self, x: Array) -> None:
        super().check_sampling(x)
        if np.ptp(x) < 180:
            raise InputError(
                "No two stimuli are 180 degrees apart, so direction cannot be told from "
                "orientation. Use the von_mises_orientation model."
            )


MODELS: dict[str, Model] = {
    kind.name: kind()
    for kind in (Gabor, Gaussian, LogGaussian, VonMises, Orientation, Direction, NakaRushton)
}


def model_named(model: str | Model) -> Model:
    """Return a built-in model by its name, or the user's own as it is."""
    if isinstance(model, Model):
        return model
    name = str(model).lower().replace("-", "_")
    check_choice("model", name, MODELS)
    return MODELS[name]
