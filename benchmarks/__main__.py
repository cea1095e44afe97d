"""Run all benchmarks, or the named ones, and print each figure beside its target."""

import importlib
import pkgutil
import sys
import tempfile
import warnings
from pathlib import Path

from benchmarks.measuring import Measure


def line(measure: Measure) -> tuple[str, bool]:
    """Write a measure as a row of a Markdown table, and say whether it meets its target."""
    low, high = measure.at_least, measure.at_most
    met = (low is None or measure.value >= low) and (high is None or measure.value <= high)
    target = " ".join(
        f"{sign} {bound:g}" for sign, bound in [("≥", low), ("≤", high)] if bound is not None
    )
    value = f"{float(f'{measure.value:.3g}'):,g} {measure.unit}"
    cells = [measure.what, value, target + ("" if met else " (missed)"), measure.detail]
    return f"| {' | '.join(cells)} |", met


def main(wanted: list[str]) -> int:
    """Return 1 if a target is missed."""
    found = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    names = [name for name in found if name not in ("__main__", "measuring", "recordings")]
    if set(wanted) - set(names):
        sys.exit(f"The benchmarks are: {', '.join(names)}")
    warnings.simplefilter("ignore")
    print("| What | Measured | Target | Detail |\n|---|---|---|---|")
    all_met = True
    for name in wanted or names:
        with tempfile.TemporaryDirectory() as folder:
            for measure in importlib.import_module(f"benchmarks.{name}").run(Path(folder)):
                text, met = line(measure)
                print(text, flush=True)
                all_met &= met
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
