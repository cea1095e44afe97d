import nwbfi
from tests.examples import Example


def session():
    return nwbfi.simulate_recording(6, 140).session


def halves(read):
    """Two parts of a recording as two recordings, with a column that a script added."""
    results = {}
    for name, query in {"first": "unit_id <= 3", "second": "unit_id > 3"}.items():
        responses = read.responses(units=query)
        responses.units["layer"] = ["upper", "deep", "deep"]
        results[name] = nwbfi.tuning_curves(responses, "signal")
    return nwbfi.combine_results(results, by="layer")


EXAMPLES = {"combine_results": Example(session, halves)}
