"""The call of a result of nwbfi 0.1.0, which recorded only its parameters."""

from collections.abc import Mapping
from typing import Any

from nwbfi.core import catalogue
from nwbfi.core.declaration import Declaration
from nwbfi.core.encoding import Record, encode

_COUNTING = ("table", "align", "window", "bin_size", "where", "units", "baseline", "min_rate")
_CRITERIA = ("max_drift", "min_responsive", "isolation", "snr_threshold")
_NESTED = {"fits": "tuning_fits", "curves": "fisher_curves"}


def _encoded(value: Any) -> Any:
    return encode(value, lambda _: None)


def _lost(what: str) -> Record:
    return {"$": "lost", "what": what}


def _input(name: str, parameters: Mapping[str, Any], source: Mapping[str, Any]) -> Record | None:
    """Return the record of a data argument; None if the name is not that of one."""
    made = parameters.get("responses", {})
    if name in ("responses", "trials"):
        if "table" not in made or "select" in made:
            return _lost("responses that were made or selected in a script")
        options = {key: _encoded(made[key]) for key in (*_COUNTING, *_CRITERIA) if key in made}
        return {
            "$": "responses" if "align" in made else "trials",
            "source": source,
            "options": options,
        }
    if name in ("session", "series"):
        return {"$": "session" if name == "session" else "all_series", "source": source}
    if name == "energy" and "series" in made:
        return {"$": "series", "source": source, "path": made["series"]}
    if name in _NESTED and _NESTED[name] in parameters:
        nested = call_from_parameters(_NESTED[name], parameters[_NESTED[name]], source, 0)
        return {"$": "result", "call": nested}
    return None


def _arguments(
    declared: Declaration,
    parameters: Mapping[str, Any],
    source: Mapping[str, Any],
    seed: int | None,
) -> dict[str, Any]:
    known = {**declared.formerly, **parameters.get("responses", {}), **parameters, "seed": seed}
    arguments = {}
    for name, parameter in declared.parameters.items():
        if (record := _input(name, parameters, source)) is not None:
            arguments[name] = record
        elif name in known and (known[name] is not None or parameter.default is None):
            arguments[name] = _encoded(known[name])
        elif parameter.default is parameter.empty or name in ("values", "bootstrap_size"):
            arguments[name] = _lost(f"{name!r}, which nwbfi 0.1.0 did not record")
    return arguments


def call_from_parameters(
    kind: str, parameters: Mapping[str, Any], source: Mapping[str, Any], seed: int | None
) -> Record | None:
    """Piece a call together, with the options that give that version's methods."""
    function = "reverse_correlation" if "movie" in parameters else kind
    declared = catalogue.find(function)
    if declared is None or "select" in parameters:
        return None
    return {"function": function, "arguments": _arguments(declared, parameters, source, seed)}
