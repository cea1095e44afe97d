"""The main numbers of a result, each with its interval, for the top of a report."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwbfi.core import printing
from nwbfi.core.errors import plural
from nwbfi.core.result import Result, own_tables
from nwbfi.figures.any_unit import per_unit
from nwbfi.report.outline import in_words

_MOST = 8  # numbers from one result

_NAMES = {
    "apc_ve": "Variance explained by the APC model",
    "cp": "Choice probability",
    "cp_preferred": "CP toward the preferred stimulus",
    "d_shared": "Shared dimensions",
    "percent_shared": "Shared part of the variance",
    "inverse_limit": "One over the limit of information",
    "d_prime": "d' of best against worst stimulus",
    "exponent": "Exponent of the prior",
    "i_behavior": "Information in the choices",
    "i_real": "Information (I_real)",
    "i_redundancy": "Redundancy (I_shuffle - I_real)",
    "i_shuffle": "Information without correlations (I_shuffle)",
    "icl_ve": "Variance explained by the ICL model",
    "kappa": "Agreement (kappa)",
    "percent_redundant": "Redundant share",
    "r2": "R² of the fit",
    "rho": "Rank correlation",
    "threshold_ratio": "Threshold over the subject's",
    "ve_difference": "Variance explained, APC minus ICL",
}
# Where the declared measures are not what a reader looks for first. Empty: the summary says it.
_INSTEAD: dict[str, list[str]] = {
    "combine_results": ["mean"],
    "psychometric_function": ["threshold", "bias"],
    "receptive_fields": ["area", "eccentricity"],
    "tuning_curves": ["mean_rate", "fano_factor"],
    "psth": [],
    "shape_multiunits": [],
    "pooling_model": [],
}
# Columns that sort units into those with an effect and those without.
_SHARES = {"anova_p": "Tuned (ANOVA p < 0.05)", "has_field": "With a receptive field"}


class Headline(NamedTuple):
    """A number in words: what it is, its value with its unit, and how uncertain it is."""

    what: str
    value: str
    uncertainty: str


def name_of(column: str) -> str:
    """Return a column's name in plain words."""
    return _NAMES.get(column) or in_words(column)


def number(value: Any) -> str:
    """Write a number with three significant digits, and a label as it is."""
    if not isinstance(value, float | np.floating):
        return str(value)
    return f"{value:,.0f}" if 1000 <= abs(float(value)) < 1e7 else f"{value:.3g}"


def _unit_of(result: Result, column: str, row: Mapping[str, Any]) -> str:
    """Return a column's unit. In a pooled table that depends on the row's measure."""
    if result.kind == "combine_results":
        measures = own_tables(result)["measures"].set_index(["analysis", "measure"])
        return str(measures["measured_in"].get((row["analysis"], row["measure"]), ""))
    return result.quantities[column].unit if column in result.quantities else ""


def _with_unit(result: Result, column: str, row: Mapping[str, Any]) -> str:
    unit = _unit_of(result, column, row).replace("^2", "²")
    unit = f"per {unit[2:]}" if unit.startswith("1/") else unit
    return f"{number(row[column])} {unit}".strip()


def uncertainty(result: Result, row: Mapping[str, Any], column: str) -> str:
    """Write the best that a row says of an estimate's error."""
    names = printing.errors_of(column, list(row))
    errors = [float(row[name]) for name in names]
    if not errors or np.isnan(errors).any():
        return ""
    if len(errors) == 2:
        level = result.provenance.parameters.get("confidence", 0.95)
        quartiles = "quartile" in result.quantities[names[0]].description.lower()
        span = "quartiles" if quartiles else f"{100 * level:g}% interval"
        return f"{span} [{number(errors[0])}, {number(errors[1])}]"
    kind = "SE" if names[0].endswith("_se") else "SD"
    return f"± {number(errors[0] ** (0.5 if names[0].endswith('_var') else 1))} ({kind})"


def _told_apart(row: Mapping[str, Any], keys: list[str]) -> list[str]:
    """Name a row by its keys, as in 'V1', 'size 3' or '-5 against 5'."""
    words = []
    for key, value in ((key, row[key]) for key in keys):
        if key.endswith("_a") and f"{key[:-2]}_b" in keys:
            words.append(f"{number(value)} against {number(row[f'{key[:-2]}_b'])}")
        elif isinstance(value, bool):
            words.append(key if value else f"not {key}")
        elif not key.endswith("_b") and not key.startswith("n_"):
            words.append(value if isinstance(value, str) else f"{key} {number(value)}")
    return words


def _remarks(row: Mapping[str, Any], of_first: bool) -> Iterator[str]:
    """Yield what a row adds to the meaning of its first estimate."""
    if not of_first:
        return
    if np.isfinite(row.get("p_value", np.nan)):
        yield f"p = {row['p_value']:.2g}"
    if "chance" in row:
        yield f"chance {number(row['chance'])}"
    if not row.get("threshold_in_range", True):
        yield "outside the tested range"
    if "n_subjects" in row:
        yield ", ".join(plural(row[f"n_{noun}s"], noun) for noun in ("recording", "subject"))


def _differences(result: Result, table: pd.DataFrame) -> Iterator[Headline]:
    """Name each difference by its groups, and by the analysis and other groups that it is of."""
    others = result.provenance.parameters["group_columns"]
    if result.table["analysis"].nunique() > 1:
        others = ["analysis", *others]
    for row in table.to_dict("records"):
        of_analyses = row["column"] == "analysis"
        keys = [key for key in others if key != row["column"] and pd.notna(row.get(key))]
        sides = f"{row['group_a']} minus {row['group_b']}"
        what = ", ".join([name_of(row["measure"]), sides, *_told_apart(row, keys)])
        measured = row | {"analysis": row["group_a"]} if of_analyses else row
        remarks = [uncertainty(result, row, "difference"), *_remarks(row, True)]
        value = _with_unit(result, "difference", measured)
        yield Headline(what, value, "; ".join(filter(None, remarks)))


def _of_rows(
    result: Result, table: pd.DataFrame, measures: list[str], how: str = ""
) -> list[Headline]:
    """Give each row's estimates, named by the columns that tell the rows apart."""
    by_measure = "measure" in table and "mean" in table
    measures = ["mean"] if by_measure else [name for name in measures if name in table]
    keys = printing.keys_of(table, measures)
    found = []
    for row in table.to_dict("records"):
        of = _told_apart(row, [key for key in keys if not (by_measure and key == "measure")])
        for column in (name for name in measures if np.isfinite(row[name])):
            named = row["measure"] if by_measure else column
            what = ", ".join(filter(None, [name_of(named), how, *of]))
            remarks = [uncertainty(result, row, column), *_remarks(row, column == measures[0])]
            value = _with_unit(result, column, row)
            found.append(Headline(what, value, "; ".join(filter(None, remarks))))
    return found


def _of_units(result: Result, units: pd.DataFrame, measures: list[str]) -> Iterator[Headline]:
    noun = "voxel" if "affine" in result.provenance.source else "unit"
    for column in (name for name in _SHARES if name in units):
        having = units[column] if units[column].dtype == bool else units[column] < 0.05
        yield Headline(_SHARES[column], f"{having.sum():,} of {plural(len(units), noun)}", "")
    for column in (name for name in measures if name in units.select_dtypes("number")):
        known = units[column].replace([-np.inf, np.inf], np.nan).dropna()
        if len(units) == len(known) == 1:
            error = uncertainty(result, units.to_dict("records")[0], column)
            yield Headline(
                name_of(column), _with_unit(result, column, {column: known.iloc[0]}), error
            )
        elif len(known):
            low, median, high = known.quantile([0.25, 0.5, 0.75])
            what = f"{name_of(column)}, median of {plural(len(known), noun)}"
            spread = f"quartiles [{number(low)}, {number(high)}]"
            yield Headline(what, _with_unit(result, column, {column: median}), spread)


def _population(result: Result, table: pd.DataFrame, measures: list[str]) -> list[Headline]:
    if result.kind == "choice_probability":  # "cp" means nothing without its direction
        first, second = result.provenance.parameters["between"]
        named = f"{name_of('cp')} ({second} over {first})"
        table = table.assign(measure=table["measure"].replace("cp", named))
    if result.kind != "latency":
        return _of_rows(result, table, measures, "mean of pairs" if "n_pairs" in table else "mean")
    row = table.iloc[0]
    share = f"{row['n_responsive']:.0f} of {plural(int(row['n_units']), 'unit')}"
    return [Headline("Responding", share, ""), *_of_rows(result, table, measures, "median")]


def _largest(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the longest window and the largest population of a table that has several."""
    for column in ("n_bins", "subsample" if "subsample" in table else "n_units"):
        if column in table and "group" not in table and "measure" not in table:
            table = table[table[column] == table[column].max()]
    return table


def headlines(result: Result) -> list[Headline]:
    """Return a result's main numbers: the population's, or else the medians of its units'.

    They are found from the measures that its analysis declares. A result that has too many, or
    none, has no headlines, and its summary stands for them.
    """
    tables, measures = own_tables(result), printing.measures_of(result.kind)
    measures = _INSTEAD.get(result.kind, measures)
    main, found = tables.get("whole_window", tables[""]), []
    if result.kind in _INSTEAD and not measures:
        return []
    population = tables.get("whole_window_population", tables.get("population"))
    if population is not None and len(population) <= _MOST:
        found = _population(result, population, measures)
    if not found and "unit_id" in main and (units := per_unit(result)) is not None:
        found = list(_of_units(result, units, measures))
    elif not found and len(main := _largest(main)) <= 4 * _MOST:
        found = _of_rows(result, main, measures)
        if result.kind == "combine_results" and 0 < len(tables.get("differences", [])) < _MOST:
            found += _differences(result, tables["differences"])
    return found if len(found) <= (4 * _MOST if result.kind == "combine_results" else _MOST) else []
