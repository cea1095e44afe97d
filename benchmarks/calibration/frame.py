"""A cell of the calibration grid, what a draw of it can report, and the targets."""

import importlib
import pkgutil
import warnings
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.measuring import DATA, Measure

REPORTED_SEED = 2026
"""The seed of the figures in the docs. Methods are chosen on other seeds."""


class Outcome(NamedTuple):
    """Whether something happened in one draw, or to each of its units, and its target in %."""

    happened: np.ndarray
    verb: str
    at_least: float | None = None
    at_most: float | None = None


class Cell(NamedTuple):
    """One kind of data, and the checks made on it.

    `draw(rng)` makes one data set, analyses it through the public interface, and returns an
    `Outcome` for each named check. It may leave a check out, where a draw cannot make it.
    `needs` is a path in the folder of real data; without it the cell is skipped.
    """

    name: str  # "analysis/kind-of-data"
    draw: Callable[[np.random.Generator], Mapping[str, Outcome]]
    draws: int = 400
    needs: str | None = None


def covers(low, high, truth, *, signal: bool = True) -> Outcome:
    """95% intervals cover at least 92%, and at most 98% if there is a signal. NaN is a miss."""
    inside = (np.asarray(low) <= truth) & (truth <= np.asarray(high))
    return Outcome(inside, "covers", 92, 98 if signal else None)


def rejects(p_values) -> Outcome:
    """Tests of a true null hypothesis at 0.05 reject at most 7%."""
    return Outcome(np.asarray(p_values) <= 0.05, "rejects", at_most=7)


def share(happened, *, at_least: float | None = None, at_most: float | None = None) -> Outcome:
    """Any other rate, such as a test's power or how often a warning is given."""
    return Outcome(np.asarray(happened, bool), "in", at_least, at_most)


def all_cells() -> list[Cell]:
    """Gather the cells of every ``cells_*.py`` in this folder."""
    found = pkgutil.iter_modules([str(Path(__file__).parent)])
    names = [module.name for module in found if module.name.startswith("cells_")]
    modules = [importlib.import_module(f"benchmarks.calibration.{name}") for name in names]
    return [cell for module in modules for cell in module.CELLS]


def matching(patterns: list[str]) -> list[Cell]:
    """Choose cells by name, by the part before a slash, or by a pattern with ``*``."""
    return [
        cell
        for cell in all_cells()
        if not patterns
        or any(fnmatchcase(cell.name, one) or cell.name.startswith(f"{one}/") for one in patterns)
    ]


def measures_of(
    cell: Cell, draws: int | None = None, seed: int = REPORTED_SEED
) -> Iterator[Measure]:
    """Run a cell. Its draws depend on the seed and its name, not on which other cells run."""
    if cell.needs and not (DATA / cell.needs).exists():
        return
    rng = np.random.default_rng([seed, zlib.crc32(cell.name.encode())])
    outcomes = defaultdict(list)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(draws or cell.draws):
            for check, outcome in cell.draw(rng).items():
                if outcome.happened.size:
                    outcomes[check].append(outcome)
    for check, found in outcomes.items():
        # Units of one draw are not independent, so the error comes from the spread of the draws.
        rates = 100 * np.array([outcome.happened.mean() for outcome in found])
        error = rates.std() / np.sqrt(max(len(rates) - 1, 1))
        _, verb, at_least, at_most = found[0]
        detail = f"SE {error:.1f}, {len(rates)} draws"
        yield Measure(f"{cell.name}: {check} {verb}", rates.mean(), "%", at_least, at_most, detail)
