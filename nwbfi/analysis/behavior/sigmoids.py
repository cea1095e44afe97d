"""Psychometric sigmoids, fitted by binomial likelihood to many sets of counts at once.

With u = (x - bias) / scale, every model is symmetric about the bias::

    P = lapse_low + (1 - lapse_low - lapse_high) F(u)

Accuracy against stimulus strength is the right half of the same curve: the bias is zero, P starts
at one half, and the two lapse rates are one.
"""

import itertools
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri, xlogy

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, check_choice, listing, plural
from nwbfi.core.limits import check_size
from nwbfi.core.result import Quantity
from nwbfi.numerics import fitting
from nwbfi.numerics.resampling import batches

Model = Literal["gaussian", "logistic", "weibull"]
NAMES = {"gaussian": "cumulative Gaussian", "logistic": "logistic", "weibull": "Weibull"}
BIAS, LOG_SCALE, SHAPE, LAPSE_LOW, LAPSE_HIGH = range(5)

_LOGISTIC_SD = np.pi / np.sqrt(3)
_REACH = 100.0  # how far beyond the tested stimuli a scale may go
_SHAPES = (0.5, 8.0)
_MAX_LAPSE = 0.4
_TINY = 1e-100


def criterion_of(model: str, criterion: float | None) -> float:
    """Check a model and a criterion, whose default is 81.6% for a Weibull and otherwise 75%."""
    check_choice("model", model, NAMES)
    if criterion is None:
        return 1 - 0.5 / np.e if model == "weibull" else 0.75
    if not 0.5 < criterion < 1:
        raise InputError(f"criterion is a proportion between 0.5 and 1; got {criterion}.")
    return float(criterion)


def _tail(model: str, u: Array, shape: Array) -> tuple[Array, Array, Array | float]:
    """Return 1 - F at u >= 0, and the derivatives of F by u and by the shape."""
    if model == "gaussian":
        return ndtr(-u), np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi), 0.0
    if model == "logistic":
        tail = expit(-_LOGISTIC_SD * u)
        return tail, _LOGISTIC_SD * tail * (1 - tail), 0.0
    u = np.maximum(u, 1e-12)
    log_u = np.log(u)
    power = np.exp(shape * log_u)
    tail = 0.5 * np.exp(-power)
    return tail, tail * power * shape / u, tail * power * log_u


def _curve(model: str, parameters: Array, x: Array) -> tuple[Array, Array, list[Array]]:
    """Return P, 1 - P without cancellation, and the derivative of P by each parameter."""
    bias, log_scale, shape, low, high = parameters.T[:, :, None]
    scale, span = np.exp(log_scale), 1 - low - high
    u = (x - bias) / scale
    tail, by_u, by_shape = _tail(model, np.abs(u), shape)
    rise, rest = np.where(u > 0, 1 - tail, tail), np.where(u > 0, tail, 1 - tail)
    slopes = [-span * by_u / scale, -span * by_u * u, span * np.sign(u) * by_shape, rest, -rise]
    return np.maximum(low + span * rise, _TINY), np.maximum(high + span * rest, _TINY), slopes


def proportion(model: str, parameters: Array, x: Array) -> Array:
    """Return P, shape (curves, points), from parameters of shape (curves, 5)."""
    return np.minimum(_curve(model, parameters, x)[0], 1)


def threshold(model: str, parameters: Array, criterion: float | Array) -> Array:
    """Return how far from the bias F reaches the criterion."""
    if model == "weibull":
        u = (-np.log(2 * (1 - criterion))) ** (1 / parameters[..., SHAPE])
    else:
        u = ndtri(criterion) if model == "gaussian" else logit(criterion) / _LOGISTIC_SD
    return u * np.exp(parameters[..., LOG_SCALE])


def scale_columns(model: str, parameters: Array) -> dict[str, Array]:
    """Name the scale, and a Weibull's shape, as the columns of a result."""
    scale = np.exp(parameters[..., LOG_SCALE])
    if model == "weibull":
        return {"alpha": scale, "beta": parameters[..., SHAPE]}
    return {"sigma": scale}


def quantities(stimulus: str) -> dict[str, Quantity]:
    """Describe the columns that a fit leads to."""
    return {
        "level": Quantity(stimulus, "Stimulus"),
        "bias": Quantity(stimulus, "Stimulus at the middle of the curve"),
        "sigma": Quantity(stimulus, "SD of the distribution whose integral is the curve"),
        "alpha": Quantity(stimulus, "Weibull scale: the 81.6% point"),
        "beta": Quantity("", "Weibull exponent"),
        "lapse": Quantity("", "Errors on the easiest trials"),
        "threshold": Quantity(stimulus, "Distance from chance to the criterion, without lapses"),
        "threshold_in_range": Quantity("", "Whether the tested stimuli bracket the threshold"),
    }


@dataclass(frozen=True)
class Sigmoid:
    """A model, the sorted stimuli `x` that it is fitted at, and which parameters are free."""

    model: str
    x: Array
    accuracy: bool
    lapses: bool

    @property
    def free(self) -> Array:
        """The positions of the fitted parameters."""
        signed, shaped = not self.accuracy, self.model == "weibull"
        return np.flatnonzero([signed, True, shaped, self.lapses, self.lapses and signed])

    def check_levels(self, what: str) -> None:
        """Refuse to fit more parameters than there are stimuli."""
        if len(self.x) < len(self.free):
            simpler = ", or fit --model gaussian without lapses" if len(self.x) > 0 else ""
            raise InputError(
                f"This {NAMES[self.model]} has {plural(len(self.free), 'parameter')}, but {what} "
                f"has {plural(len(self.x), 'usable level')} ({listing(self.x.tolist())}). Select "
                f"more levels{simpler if len(self.x) > (not self.accuracy) else ''}."
            )

    def fit(self, y: Array, n: Array, start: Array | None = None) -> tuple[Array, Array]:
        """Fit proportions `y`, shape (curves, points), of `n` trials; a point with none is ignored.

        Returns the parameters, shape (curves, 5), and each curve's deviance.
        """
        n = np.where(np.isnan(y), 0, n)
        y, free = np.nan_to_num(y), self.free
        saturated = xlogy(y, y) + xlogy(1 - y, 1 - y)

        def residuals(values: Array, rows: Array) -> tuple[Array, list[Array]]:
            p, q, slopes = _curve(self.model, self._expand(values), self.x)
            if self.accuracy:
                slopes[LAPSE_LOW] = slopes[LAPSE_LOW] + slopes[LAPSE_HIGH]
            seen, trials = y[rows], n[rows]
            miss = p * (1 - seen) - q * seen
            divergence = saturated[rows] - seen * np.log(p) - (1 - seen) * np.log(q)
            # Near a perfect fit the divergence is lost to rounding, and its limit stands in.
            close = divergence < 1e-10
            root = np.sqrt(np.where(close, miss**2 / (p * q), 2 * divergence))
            by_p = np.where(close, 1 / np.sqrt(p * q), np.abs(miss) / (p * q * root))
            by_p *= np.sqrt(trials)
            return np.sign(miss) * np.sqrt(trials) * root, [by_p * slopes[i] for i in free]

        starts = self._starts(y, n) if start is None else np.tile(start, (len(y), 1, 1))
        lower, upper = self._bounds()[:, free]
        best = fitting.fit(
            residuals, starts[:, :, free], np.zeros(y.shape), lower=lower, upper=upper
        )
        return self._expand(best.parameters), best.cost

    def draw(self, parameters: Array, n: Array, count: int, rng: np.random.Generator) -> Array:
        """Simulate proportions from one curve, shape (count, points)."""
        check_size("Ask for fewer bootstrap draws.", 10**8, draws=count, levels=len(n))
        p = proportion(self.model, parameters[None], self.x)
        return rng.binomial(n, p, (count, len(n))) / n

    def _expand(self, values: Array) -> Array:
        parameters = np.zeros((len(values), 5))
        parameters[:, self.free] = values
        if self.accuracy:
            parameters[:, LAPSE_HIGH] = parameters[:, LAPSE_LOW]
        return parameters

    def _extent(self) -> tuple[float, float]:
        """Return the finest and the widest distance between stimuli."""
        x = np.r_[0, self.x] if self.accuracy else self.x
        return float(np.quantile(np.diff(x), 0.1, method="lower")), float(np.ptp(x))

    def _bounds(self) -> Array:
        fine, wide = self._extent()
        lower = [self.x[0] - 10 * wide, np.log(fine / _REACH), _SHAPES[0], 0, 0]
        upper = [self.x[-1] + 10 * wide, np.log(wide * _REACH), _SHAPES[1], _MAX_LAPSE, _MAX_LAPSE]
        return np.array([lower, upper])

    def _starts(self, y: Array, n: Array) -> Array:
        """Return the likeliest node of a grid for each lapse rate and, if signed, each shape."""
        fine, wide = self._extent()
        biases = [0] if self.accuracy else np.linspace(self.x[0], self.x[-1], 20)
        scales = np.linspace(np.log(fine / 2), np.log(4 * wide), 24)
        shapes = [0.7, 1.2, 2.0, 3.5, 7.0] if self.model == "weibull" else [0]
        starts = []
        for lapse, some in itertools.product(
            [0.0, 0.03, 0.12] if self.lapses else [0.0],
            [shapes] if self.accuracy else np.reshape(shapes, (-1, 1)),
        ):
            nodes = np.array(list(itertools.product(biases, scales, some, [lapse], [lapse])))
            log_p, log_q = np.log(_curve(self.model, nodes, self.x)[:2])
            best = [
                ((n[part] * y[part]) @ log_p.T + (n[part] * (1 - y[part])) @ log_q.T).argmax(axis=1)
                for part in batches(len(y), len(nodes), 200_000)
            ]
            starts.append(nodes[np.concatenate(best)])
        return np.stack(starts, axis=1)

    def brackets(self, parameters: Array, distance: Array, y: Array) -> Array:
        """Return whether each curve's threshold lies among the stimuli that have data.

        Choices that one cut of the stimulus predicts perfectly bracket no threshold.
        """
        x = np.where(np.isnan(y), np.nan, self.x)
        first, last = np.fmin.reduce(x, axis=1), np.fmax.reduce(x, axis=1)
        if self.accuracy:
            return (first <= distance) & (distance <= last) & (y < 1).any(axis=1)
        overlap = np.where(y < 1, x, -np.inf).max(axis=1) > np.where(y > 0, x, np.inf).min(axis=1)
        bias = parameters[:, BIAS]
        return (first <= bias - distance) & (bias + distance <= last) & overlap
