"""Receptive fields by reverse correlation with sparse or dense noise."""

from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from nwbfi.analysis.receptive_fields.detection import spans, strongest
from nwbfi.analysis.receptive_fields.fields import Mapped, Options, describe_fields
from nwbfi.analysis.receptive_fields.movie import Movie, counted, movie_of
from nwbfi.core.columns import Array
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, warn
from nwbfi.core.limits import check_count, check_size
from nwbfi.core.progress import progress
from nwbfi.core.result import Provenance, Result
from nwbfi.core.session import Session
from nwbfi.numerics.moments import ratio
from nwbfi.numerics.resampling import batches, bootstrap_counts, generator, permutation_p

_BLOCKS = 100  # stretches of the movie that the bootstrap resamples
_NOT_WHITE = 0.3  # correlation of neighbouring pixels or frames that earns a warning


@declare(
    kind="receptive_fields",
    command="rf",
    when="movie",
    only=["max_lag", "subframes", "polarity", "extent"],
    stored_as="ReceptiveFields",
    measures=[
        "center_x",
        "center_y",
        "sigma_major",
        "sigma_minor",
        "area",
        "eccentricity",
        "latency",
    ],
    needs={"confidence": "n_bootstrap"},
)
def reverse_correlation(
    session: Session,
    movie: str | tuple[ArrayLike, ArrayLike],
    *,
    max_lag: float = 0.2,
    subframes: int = 1,
    polarity: Literal["auto", "signed", "on", "off", "both"] = "auto",
    extent: tuple[float, float, float, float] | None = None,
    units: str | None = None,
    model: Literal["ellipse", "round"] = "ellipse",
    n_permutations: int = 1000,
    max_p: float = 0.01,
    n_bootstrap: int = 0,
    confidence: float = 0.95,
    seed: int = 0,
) -> Result:
    """Map each unit's receptive field from its spikes during a movie of sparse or dense noise.

    With s a pixel's contrast and r the rate a lag after each frame's onset::

        map(pixel, lag) = cov(s, r) / var(s)

    which is the spike-triggered average, less its mean, in spikes/s per unit of contrast. Pixels
    must be independent: nothing is whitened. The p-value shifts the movie circularly against the
    spikes, which keeps the time structure of both. The rest is as in `receptive_fields`.

    Parameters
    ----------
    session : Session
    movie : str, or (frames, times)
        The name of one of ``session.series``; or frames of shape (frames, x, y), as NWB stores
        them, with their onsets in seconds. An ``IndexSeries`` gives the images that it shows.
        The movie may pause.
    max_lag : float
        Seconds; rounded up to whole frames.
    subframes : int
        Time bins in each frame, for a finer latency.
    polarity : {"auto", "signed", "on", "off", "both"}
        The contrast is the pixel less the movie's median: as it is, its bright or its dark part,
        or its magnitude. "auto" is "both" for sparse noise with dark probes, else "signed".
    extent : (float, float, float, float), optional
        The x of the first and last pixel's centre, then their y. Default: pixel indices.
    units : str, optional
        Keep the units that match a pandas query.
    model, n_permutations, max_p
        As in `receptive_fields`.
    n_bootstrap : int
        Resamplings of 100 stretches of the movie, for intervals; 0 for none.
    confidence : float
    seed : int

    Returns
    -------
    Result
        Of the kind ``"receptive_fields"``, with that function's tables and arrays.

    Examples
    --------
    >>> import nwbfi
    >>> session = nwbfi.simulate_mapping(2, 2, n_frames=2000).session
    >>> fields = nwbfi.reverse_correlation(session, "noise", n_permutations=200)
    >>> fields.table["has_field"].tolist(), fields.arrays["map"].shape
    ([True, True], (2, 10, 12))
    """
    options = Options(model, n_permutations, max_p, n_bootstrap, confidence, seed)
    check_count("subframes", subframes, least=1, most=100)
    film = movie_of(session, movie, max_lag, polarity, extent)
    check_size("Use fewer subframes.", 500_000_000, subframes=subframes, pixels=film.contrast.size)
    responses, rates = counted(session, film, units, subframes)
    n_units, n_bins, n_places = len(rates), film.n_lags * subframes, len(film.contrast)
    check_size("Use fewer lags.", 200_000_000, units=n_units, lags=n_bins, pixels=n_places)
    correlator = _Correlator(film, subframes, options)
    options = replace(options, n_permutations=len(correlator.lags) - 1)
    found = []
    with progress("Correlating", n_units) as advance:
        for own in rates:
            found.append(correlator.test(own))
            advance(1)
    by_time, span, z, p_value = map(np.array, zip(*found, strict=True))
    maps = np.einsum("ub,ubp->up", span / span.sum(axis=1, keepdims=True), by_time)
    weights = np.broadcast_to(correlator.variance, maps.shape)
    edges = np.arange(n_bins + 1) * film.period / subframes

    def resample(row: int, fitted: Array) -> Array:
        return _resampled(film, rates[row], span[row], options)

    found_maps = (by_time, edges, span, maps, weights, z, p_value)
    unit, place = f"{responses.rate_unit} per contrast", "pixels" if extent is None else ""
    name = movie if isinstance(movie, str) else None
    dropped = responses.drop_log
    return describe_fields(
        Mapped(film.grid, responses.units, *found_maps, resample, unit, place),
        options,
        f"Receptive fields were mapped by reverse correlation with {film.shown.sum():,} frames of "
        f"noise (polarity: {film.polarity}), at lags up to {edges[-1]:.3g} s.",
        Provenance(
            {"movie": name, "polarity": film.polarity, "n_permutations": options.n_permutations},
            seed,
            session.source,
            tuple(responses.units.index),
            drop_log=dropped[dropped["what"] == "unit"],
            notes=(*responses.notes, *map(warn, _notes(film, correlator.variance))),
        ),
    )


def _centred(rates: Array) -> tuple[Array, Array]:
    """Return rates (parts, slots) less each part's mean, zero where unobserved, and that mask."""
    seen = ~np.isnan(rates.sum(axis=0))
    mean = rates[:, seen].sum(axis=1, keepdims=True, dtype=float) / max(seen.sum(), 1)
    return np.where(seen, rates - mean, 0).astype(np.float32), seen


class _Correlator:
    """Correlates one unit with the movie at every circular shift at once, by FFT.

    The first shifts are the lags, and runs of later ones are the permutations.
    """

    def __init__(self, film: Movie, subframes: int, options: Options) -> None:
        from scipy import fft

        self.film, self.size = film, fft.next_fast_len(len(film.shown), real=True)
        self.variance = (film.contrast**2).sum(axis=1, dtype=float) / film.shown.sum()
        self.spectrum = np.conj(fft.rfft(film.contrast, self.size))
        self.frames = np.conj(fft.rfft(film.shown, self.size))
        self.runs = spans(film.n_lags * subframes)
        clear = np.arange(2 * film.n_lags, self.size - 2 * film.n_lags)  # of the true response
        if (1 + len(clear)) * options.max_p < 1:
            raise InputError(f"The movie is too short to reach p = {options.max_p:g}. Raise max_p.")
        shifts = generator(options.seed, 0).permutation(clear)[: options.n_permutations]
        self.lags = np.r_[0, shifts][:, None] + np.arange(film.n_lags)

    def test(self, rates: Array) -> tuple[Array, ...]:
        """Return the map at each lag, the best run of lags, its z-scores and the p-value."""
        from scipy import fft

        film, (centred, seen) = self.film, _centred(rates)
        sums = np.empty((self.size, len(rates), len(self.variance)), np.float32)
        for part, own in enumerate(fft.rfft(centred, self.size)):
            sums[:, part] = fft.irfft(self.spectrum * own, self.size).T
        n_frames, n_bins = max((seen & film.shown).sum(), 1), self.runs.shape[1]
        by_time = sums[: film.n_lags].reshape(n_bins, -1) / (n_frames * self.variance)

        # Each shift lays the frames over different slots, so each has its own noise.
        energy = fft.rfft((centred**2).mean(axis=0, dtype=float), self.size)
        power = fft.irfft(self.frames * energy, self.size)
        sums /= np.sqrt(np.maximum(power, 1e-6 * power.max() or 1), dtype=np.float32)[:, None, None]
        sums /= np.sqrt(self.variance, dtype=np.float32)
        series = centred.T.ravel()  # the bins of a run may be correlated
        auto = np.array([series[k:] @ series[: len(series) - k] for k in range(n_bins)], float)
        apart = np.abs(np.arange(n_bins)[:, None] - np.arange(n_bins))
        noise = (self.runs @ ratio(auto, auto[0])[apart] * self.runs).sum(axis=1)
        to_z = np.nan_to_num(ratio(self.runs, np.sqrt(np.abs(noise))[:, None])).astype(np.float32)

        def z_scores(lags: Array) -> Array:
            return to_z @ sums[lags].reshape(len(lags), n_bins, -1)

        parts = batches(len(self.lags), len(to_z) * film.grid.probed.size, budget=200_000)
        evidence = np.concatenate([strongest(z_scores(self.lags[p]), film.grid) for p in parts])
        best, extremes = evidence[0].argmax(), evidence.max(axis=1)
        p_value = permutation_p(extremes[0] * (1 - 1e-5), extremes[1:])
        return by_time, self.runs[best], z_scores(self.lags[:1])[0, best].astype(float), p_value


def _resampled(film: Movie, rates: Array, span: Array, options: Options) -> Array:
    """Return maps, shape (draws, positions), from stretches of the movie drawn with replacement."""
    centred, seen = _centred(rates)
    lags, parts = np.divmod(np.flatnonzero(span), len(rates))
    after = np.mean([np.roll(centred[p], -lag) for lag, p in zip(lags, parts, strict=True)], axis=0)
    frames = np.flatnonzero(seen & film.shown)
    blocks = np.array_split(frames, min(_BLOCKS, len(frames)))
    products = np.array([film.contrast[:, block] @ after[block] for block in blocks], float)
    squares = np.array([(film.contrast[:, block] ** 2).sum(axis=1) for block in blocks], float)
    picks = bootstrap_counts(generator(options.seed, 1), len(blocks), options.n_bootstrap)
    return ratio(picks @ products, picks @ squares)


def _notes(film: Movie, variance: Array) -> list[str]:
    """Say where the noise is not white, because the maps are then blurred by it."""
    z = film.contrast[:, film.shown][:, :5000] / np.sqrt(variance, dtype=np.float32)[:, None]
    image, power = film.grid.image(z.T, 0), float((z**2).sum()) or 1.0
    pairs = [
        (image[:, 1:] * image[:, :-1]).sum(),
        (image[:, :, 1:] * image[:, :, :-1]).sum(),
        (image[1:] * image[:-1]).sum(),
    ]
    in_space, in_time, notes = max(pairs[:2]) / power, pairs[2] / power, []
    if in_space > _NOT_WHITE:
        notes.append(
            f"Neighbouring pixels correlate by {in_space:.2f}, which widens the fields and inflates"
            " the maps. If each check spans several pixels, keep one pixel of each."
        )
    if in_time > _NOT_WHITE:
        notes.append(
            f"Successive frames correlate by {in_time:.2f}, which blurs the latency and inflates "
            "the z-scores; the p-values hold. If each image is repeated, keep its first frame."
        )
    return notes
