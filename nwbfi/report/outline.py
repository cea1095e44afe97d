"""The title, the caption and the place of each result in a report."""

from collections.abc import Mapping

from nwbfi.core import catalogue
from nwbfi.core.columns import names_of
from nwbfi.core.result import Result
from nwbfi.figures import dispatch

# As a results section runs: the answer over recordings, the behaviour, what units respond to,
# what the population carries, how that bears on the choice, and the controls. An entry is a kind
# of result, or else the folder of its analysis. A lab's own come last.
_ORDER = [
    *("combine_results", "study_summary"),
    *("psychometric_function", "psychophysical_kernel", "behavioral_information"),
    *("raster", "psth", "latency", "timing", "receptive_fields"),
    *("tuning_curves", "tuning_fits", "tuning", "shape_features", "shape_selectivity", "shape"),
    *("preference_map", "maps", "fisher_curves", "efficient_coding", "parameter_swap"),
    *("noise_correlations", "fisher_information", "information", "population"),
    *("neurometric_functions", "population_neurometric", "behavior"),
    *("choice_probability", "choice", "study"),
]
_TITLES = {"tuning_curves": "Tuning to {}"}


def place_of(kind: str) -> int:
    """Return where a kind of result belongs, from 0."""
    declared = [one for one in catalogue.of_kind(kind) if one.built_in]
    folders = declared[0].module.split(".")[2:3] if declared else []
    return next((_ORDER.index(name) for name in [kind, *folders] if name in _ORDER), len(_ORDER))


def in_order(results: Mapping[str, Result]) -> dict[str, Result]:
    """Sort results as a report shows them."""
    return dict(sorted(results.items(), key=lambda item: place_of(item[1].kind)))


def in_words(name: str) -> str:
    """Turn a name in code into words."""
    words = (name if " " in name else name.replace("_", " ")).strip()
    return words[:1].upper() + words[1:]


def title_of_kind(kind: str) -> str:
    """Return the title that a kind's figure states, or else its name in words."""
    return dispatch.stated(kind, "TITLE") or in_words(kind)


def title_of(name: str, result: Result) -> str:
    """Return a result's title, with the name that the user gave it."""
    title, stimulus = title_of_kind(result.kind), result.provenance.parameters.get("stimulus")
    if result.kind in _TITLES and stimulus:
        title = _TITLES[result.kind].format(" and ".join(names_of(stimulus)))
    return title if name == result.kind else f"{title}: {name}"


def caption_of(result: Result, axes: list[tuple[str, str]]) -> str:
    """Say what a figure draws: as its module states, or else from its analysis and its `axes`."""
    if caption := dispatch.stated(result.kind, "CAPTION"):
        return caption
    drawn = dict.fromkeys(f"{y} against {x}" if x and y else x or y for x, y in axes)
    shown = "; ".join(" ".join(text.split()) for text in drawn if text)
    purpose = next((one.summary for one in catalogue.of_kind(result.kind)), "")
    sentences = [shown and f"{shown}.", purpose and f"The analysis is to {_lower(purpose)}"]
    return " ".join(filter(None, sentences)) or f"{title_of_kind(result.kind)}."


def _lower(sentence: str) -> str:
    return sentence[:1].lower() + sentence[1:]
