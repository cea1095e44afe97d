"""The NWB extension ndx-nwbfi: typed results of population analyses.

Its pynwb classes are generated from the schema, and load on first use. Files cache the schema, so
plain pynwb reads them without this package.
"""

from functools import cache
from typing import Any

from ndx_nwbfi.schema import NAME, SPEC_FOLDER

__all__ = [
    "AnalysisResult",
    "ChoiceProbabilities",
    "FisherInformation",
    "NoiseCorrelations",
    "ReceptiveFields",
    "ResultArray",
    "ResultDetails",
    "ResultProvenance",
    "ShapeSelectivity",
    "TrialCounts",
    "TuningCurves",
]


@cache
def _classes() -> dict[str, type]:
    import pynwb

    pynwb.load_namespaces(str(SPEC_FOLDER / f"{NAME}.namespace.yaml"))
    return {name: pynwb.get_class(name, NAME) for name in __all__}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _classes()[name]
