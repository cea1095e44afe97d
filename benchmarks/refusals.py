"""How soon a small input with a huge cost is refused, with Python's start."""

import time

import nwbfi
from benchmarks.measuring import Measure, peak_megabytes

REFUSED = """
from nwbfi.cli.app import main
try:
    main({words!r})
except SystemExit as stop:
    assert stop.code == 2
"""


def run(folder):
    nwbfi.write_session(path := folder / "a.nwb", nwbfi.simulate_recording(4, 140).session)
    (spikes := folder / "spikes.csv").write_text("unit,time\n1,0.5\n")
    lines = [f"a{k}: &a{k} [{', '.join([f'*a{k - 1}'] * 9)}]" for k in range(1, 12)]
    (aliases := folder / "aliases.yaml").write_text("\n".join(["a0: &a0 [x]", *lines]))
    for what, words in [
        ("a tower of powers", ["correlations", path, "--where", "signal > 9**9**9**9"]),
        ("nested aliases", ["convert", spikes, "-o", folder / "b.nwb", "--metadata", aliases]),
    ]:
        start = time.perf_counter()
        peak = peak_megabytes(REFUSED.format(words=list(map(str, words))))
        yield Measure(f"Refusing {what}: time", time.perf_counter() - start, "s", at_most=2)
        yield Measure(f"Refusing {what}: memory", peak, "MB", at_most=300)
