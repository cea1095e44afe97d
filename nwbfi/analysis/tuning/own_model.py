"""A tuning model that the user defines."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from nwbfi.analysis.tuning.models import MODELS, Model, Range
from nwbfi.core.columns import Array, names_of
from nwbfi.core.errors import InputError, listing
from nwbfi.core.result import Quantity

_NODES = 1500  # in the whole grid of starts
_STEP = 1e-6  # of a central difference, relative to the size of what is varied


class TuningModel(Model):
    """A curve of your own, for the ``model`` option of `tuning_fits`.

    Parameters
    ----------
    name : str
    function : callable
        ``function(x, **parameters)``, written with numpy so that its arguments broadcast.
    bounds : mapping of str to (float, float)
        Every parameter's lowest and highest value. Starts are searched between them, so they must
        be finite, except for `linear` parameters.
    linear : str or sequence of str
        Parameters of which the curve is a weighted sum, such as a baseline and a gain. They are
        solved for rather than searched, which is faster and surer.
    gradient : callable, optional
        Called like `function`; returns a mapping from each parameter to the curve's derivative by
        it. Default: central differences.
    slope : callable, optional
        Called like `function`; returns the derivative by x. Default: central differences.

    Examples
    --------
    >>> import numpy as np, nwbfi
    >>> bounds = {"offset": (0, 9), "gain": (0, 9)}
    >>> line = nwbfi.TuningModel("line", lambda x, offset, gain: offset + gain * x, bounds)
    >>> x = np.tile(np.arange(5), 5)
    >>> responses = nwbfi.Responses(2 + 3 * x[:, None], {"x": x})
    >>> nwbfi.tuning_fits(responses, "x", model=line).table[["offset", "gain"]].round(1)
       offset  gain
    0     2.0   3.0
    """

    def __init__(
        self,
        name: str,
        function: Callable[..., Any],
        bounds: Mapping[str, tuple[float, float]],
        *,
        linear: str | Sequence[str] = (),
        gradient: Callable[..., Mapping[str, Any]] | None = None,
        slope: Callable[..., Any] | None = None,
    ) -> None:
        linear = names_of(linear)
        if name in MODELS:
            raise InputError(f"{name!r} is a built-in model. Give yours another name.")
        if not bounds or not set(linear) <= set(bounds):
            raise InputError("bounds needs an entry for every parameter, the linear ones too.")
        self._bounds = checked_bounds(bounds)
        searched = [key for key in bounds if key not in linear]
        if endless := [key for key in searched if not np.isfinite(self._bounds[key]).all()]:
            raise InputError(f"Give {listing(endless)} finite bounds, or name them in `linear`.")
        self.name, self.formula, self.n_linear = name, f"{name}(x)", len(linear)
        described = Quantity("", f"Parameter of {name}")
        self.parameters = dict.fromkeys(linear + searched, described)  # type: ignore[misc]
        self._function, self._gradient, self._slope = function, gradient, slope

    def _named(self, parameters: Sequence[Any]) -> dict[str, Any]:
        return dict(zip(self.parameters, parameters, strict=True))

    def value(self, x: Array, *parameters: Any) -> Array:
        shape = np.broadcast_shapes(np.shape(x), *map(np.shape, parameters))
        return np.broadcast_to(self._function(x, **self._named(parameters)), shape)

    def gradient(self, x: Array, *parameters: Any) -> tuple[Array, list[Any]]:
        if self._gradient is not None:
            given = self._gradient(x, **self._named(parameters))
            return self.value(x, *parameters), [given[name] for name in self.parameters]
        derivatives = []
        for index, (name, own) in enumerate(self._named(parameters).items()):
            low, high = self._bounds[name]
            step = _STEP * (
                np.abs(own) + (1 if index < self.n_linear else 1e-3 * (high - low) or 1)
            )
            below, above = own - step, own + step
            if low < high:  # the curve may not exist beyond its bounds
                below = np.where(own >= low, np.maximum(below, low), below)
                above = np.where(own <= high, np.minimum(above, high), above)
            ends = [
                self.value(x, *parameters[:index], end, *parameters[index + 1 :])
                for end in (below, above)
            ]
            derivatives.append((ends[1] - ends[0]) / (above - below))
        return self.value(x, *parameters), derivatives

    def slope(self, x: Array, *parameters: Any) -> Array:
        if self._slope is not None:
            return self._slope(x, **self._named(parameters)) + 0 * self.value(x, *parameters)
        step = _STEP * (np.abs(x).max() or 1)
        return (self.value(x + step, *parameters) - self.value(x - step, *parameters)) / (2 * step)

    def ranges(self, x: Array) -> dict[str, Range]:
        names = list(self.parameters)[self.n_linear :]
        nodes = int(np.clip(_NODES ** (1 / max(len(names), 1)), 2, 25))
        spans = {name: self._bounds[name] for name in names}
        return {
            name: Range(low, high, nodes, geometric=0 < 20 * low < high)
            for name, (low, high) in spans.items()
        }

    def linear_bounds(self, spread: Array, least: float) -> dict[str, tuple[Any, Any]]:
        return {name: self._bounds[name] for name in list(self.parameters)[: self.n_linear]}

    def basis(self, x: Array, *nonlinear: Any) -> Sequence[Any]:
        if not self.n_linear:
            return [self.value(x, *nonlinear)]
        parts, weights = super().basis(x, *nonlinear), np.arange(2.0, 2 + self.n_linear)
        summed = sum(weight * part for weight, part in zip(weights, parts, strict=True))
        if not np.allclose(summed, self.value(x, *weights, *nonlinear), equal_nan=True):
            raise InputError(
                f"{self.name} is not a weighted sum with the weights "
                f"{listing(list(self.parameters)[: self.n_linear])}. Leave out `linear`."
            )
        return parts

    def from_grid(self, starts: Array) -> Array:
        return starts if self.n_linear else starts[..., 1:]


def checked_bounds(bounds: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    """Refuse bounds that are not pairs of numbers in order."""
    checked = {}
    for name, pair in bounds.items():
        try:
            low, high = map(float, pair)
        except (TypeError, ValueError):
            low = high = np.nan
        if not (low <= high and low < np.inf and high > -np.inf):
            raise InputError(f"The bounds of {name!r} must be (lowest, highest); got {pair!r}.")
        checked[name] = low, high
    return checked
