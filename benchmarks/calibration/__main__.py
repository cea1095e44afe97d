"""Run the named cells of the calibration grid, or all of them."""

import argparse
import sys

from benchmarks.__main__ import line
from benchmarks.calibration.frame import REPORTED_SEED, matching, measures_of


def main() -> int:
    """Return 1 if a target is missed."""
    parser = argparse.ArgumentParser("python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("cells", nargs="*", help="names, their first parts, or patterns with *")
    parser.add_argument("--draws", type=int, help="in place of each cell's own number")
    parser.add_argument("--seed", type=int, default=REPORTED_SEED, help="another, to try a method")
    parser.add_argument("--list", action="store_true", help="name the cells and stop")
    options = parser.parse_args()
    cells = matching(options.cells)
    if not cells:
        parser.error("No cell has such a name. See --list.")
    if options.list:
        print("\n".join(cell.name for cell in cells))
        return 0
    print("| What | Measured | Target | Detail |\n|---|---|---|---|")
    all_met = True
    for cell in cells:
        for measure in measures_of(cell, options.draws, options.seed):
            text, met = line(measure)
            print(text, flush=True)
            all_met &= met
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
