"""The best linear filter: ridge regression on the images, which ICL's reverse correlation is not.

Silhouettes overlap, so a filter that is not whitened can fail on a neuron that is exactly linear.
"""

import numpy as np

from nwbfi.core.columns import Array

_PENALTIES = np.logspace(-6, 3, 37)  # times the mean eigenvalue of the Gram matrix


def cross_validated(gram: Array, rates: Array, folds: Array) -> Array:
    """Predict each stimulus of units x stimuli from the other folds, within their range."""
    predicted = np.empty(rates.shape)
    patterns, pattern = np.unique(~np.isnan(rates), axis=0, return_inverse=True)
    for index, seen in enumerate(patterns):
        units = np.flatnonzero(pattern.ravel() == index)
        for test in folds:
            train = seen & ~test
            known = rates[np.ix_(units, train)]
            found = _predict(gram[np.ix_(train, train)], gram[np.ix_(test, train)], known)
            ends = known.min(axis=1, keepdims=True), known.max(axis=1, keepdims=True)
            predicted[np.ix_(units, test)] = np.clip(found, *ends)
    return predicted


def _predict(gram: Array, across: Array, rates: Array) -> Array:
    """Return mean r + K_test,train (K + lambda)^-1 (r - mean r), for images centred in training.

    Each unit's lambda has the least leave-one-out error among the training stimuli.
    """
    usual, mean = gram.mean(axis=0), rates.mean(axis=1, keepdims=True)
    gram, across = (k - usual - (k - usual).mean(axis=1, keepdims=True) for k in (gram, across))
    values, vectors = np.linalg.eigh(gram)
    values, along = np.maximum(values, 0), (rates - mean) @ vectors
    penalties, errors = _PENALTIES * (values.mean() or 1), []
    for penalty in penalties:
        kept = values / (values + penalty)
        leverage = vectors**2 @ kept + 1 / len(values)
        residuals = rates - mean - (along * kept) @ vectors.T
        errors.append(np.sum((residuals / (1 - leverage)) ** 2, axis=1))
    best = penalties[np.argmin(errors, axis=0)]
    return mean + (along / (values + best[:, None])) @ vectors.T @ across.T
