"""Whether intervals cover and tests hold their level, on data with known truth.

Each ``cells_*.py`` here lists its cells in ``CELLS``; `frame.Cell` says what one is. To run some::

    python -m benchmarks.calibration --list
    python -m benchmarks.calibration "fisher/gain*" cp --draws 100 --seed 7
"""

from benchmarks.calibration.frame import all_cells, measures_of


def run(folder):
    for cell in all_cells():
        yield from measures_of(cell)
