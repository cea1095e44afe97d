"""Both models, trained on the same stimuli and scored on the same others."""

from typing import NamedTuple

import numpy as np

from nwbfi.analysis.shape import curvature, luminance
from nwbfi.analysis.shape.experiment import Experiment
from nwbfi.analysis.shape.stimuli import features_method
from nwbfi.core.columns import Array
from nwbfi.core.progress import progress
from nwbfi.core.result import Quantity
from nwbfi.numerics.moments import ratio

NAMES = ("apc", "icl")
QUANTITIES = {
    "apc_ve": Quantity("", "Variance of held-out responses explained by the APC model"),
    "icl_ve": Quantity("", "Variance of held-out responses explained by the ICL model"),
    "reliability": Quantity("", "Split-half correlation of the responses across stimuli"),
    "noise_ceiling": Quantity("", "Fraction of the variance across stimuli that is not noise"),
}

_SITES_AT_ONCE = 24


class Models(NamedTuple):
    """The APC model of some stimuli, and their images and Gram matrix for the ICL model."""

    apc: curvature.Model
    images: Array
    gram: Array

    def trained_on(self, rates: Array, training: Array) -> Array:
        """Predict every stimulus from each set of `training` ones, shape (sets, stimuli).

        `rates` is (sites, stimuli), and the answer (models, sites, sets, stimuli). Responses
        outside a set are erased before either model sees them. Predictions are held within the
        range of the set's responses, or one wild extrapolation could decide a site's score.
        """
        predicted = np.empty((len(NAMES), len(rates), *training.shape))
        with progress("Fitting shape models", len(rates)) as advance:
            for start in range(0, len(rates), _SITES_AT_ONCE):
                part = slice(start, start + _SITES_AT_ONCE)
                visible = np.where(training, rates[part, None], np.nan)
                problems = visible.reshape(-1, rates.shape[1])
                apc = self.apc.predict(self.apc.fit(problems).parameters)
                icl = luminance.predict(self.gram, *luminance.fit(self.gram, problems))
                ends = (end(visible, axis=2, keepdims=True) for end in (np.nanmin, np.nanmax))
                predicted[:, part] = np.clip(np.reshape([apc, icl], (2, *visible.shape)), *ends)
                advance(len(visible))
        return predicted

    def cross_validated(self, rates: Array, folds: Array) -> Array:
        """Predict each stimulus from the other folds, shape (models, sites, stimuli)."""
        return self.trained_on(rates, ~folds).sum(axis=2, where=folds)


def models_of(experiment: Experiment, resolution: int) -> Models:
    """Set up both models for an experiment's stimuli."""
    images = experiment.stimuli.images(resolution)
    apc = curvature.Model(*experiment.stimuli.padded_features())
    return Models(apc, images, luminance.overlaps(images))


def variance_explained(rates: Array, predicted: Array) -> Array:
    """Return 1 - sum((r - predicted)^2) / sum((r - mean r)^2) over the last axis, skipping NaN."""
    mean = ratio(np.nansum(rates, axis=-1), (~np.isnan(rates)).sum(axis=-1))[..., None]
    return 1 - ratio(np.nansum((rates - predicted) ** 2, -1), np.nansum((rates - mean) ** 2, -1))


def method(experiment: Experiment, resolution: int) -> str:
    """Describe the models and their scoring, for a methods section."""
    least = experiment.parameters["min_reliability"]
    kept = "" if least is None else f"Sites had a split-half reliability of at least {least:g}. "
    return (
        f"{kept}Mean responses to {len(experiment.image)} stimuli were fitted by least squares with"
        " the angular position and curvature (APC) model and the image-computable luminance (ICL)"
        f" model ({resolution} x {resolution} pixels) of Sutter (2023). Variance explained was"
        f" pooled over the same {len(experiment.folds)} held-out folds of stimuli for both, with"
        " predictions limited to the range of the training responses. "
        + features_method(experiment.shapes)
    )
