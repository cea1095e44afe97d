"""Write the YAML schema in ``spec/``. Run ``python -m ndx_nwbfi.generate`` after editing this file.

A released schema only ever gains optional parts, under a new version. It includes nothing but
``core``, so that it loads beside the schema cached in a file of any NWB 2 version.
"""

from pathlib import Path
from typing import Any

import yaml

from ndx_nwbfi.schema import NAME, SPEC_FOLDER

VERSION = "1.1.0"

Spec = dict[str, Any]


def _attribute(name: str, doc: str, dtype: str = "text", required: bool = True) -> Spec:
    return {"name": name, "dtype": dtype, "doc": doc} | ({} if required else {"required": False})


def _text(name: str, doc: str) -> Spec:
    return {"name": name, "dtype": "text", "doc": doc}


def _columns(dtype: str | None, **docs: str) -> list[Spec]:
    typed = {"dtype": dtype} if dtype else {}
    return [
        {"name": name, "neurodata_type_inc": "VectorData", **typed, "doc": doc, "quantity": "?"}
        for name, doc in docs.items()
    ]


def _references(**docs: str) -> list[Spec]:
    return [
        {"name": name, "neurodata_type_inc": "DynamicTableRegion", "doc": doc, "quantity": "?"}
        for name, doc in docs.items()
    ]


def _table(name: str, doc: str) -> Spec:
    return {"name": name, "neurodata_type_inc": "DynamicTable", "doc": doc}


def _type(name: str, parent: str, doc: str, **parts: list[Spec]) -> Spec:
    return {"neurodata_type_def": name, "neurodata_type_inc": parent, "doc": doc, **parts}


def _result(name: str, doc: str, *columns: list[Spec]) -> Spec:
    # Not on the base type: hdmf before 3.11 cannot read a table that inherits declared columns.
    shared = [
        *_references(unit="The row's unit, as a row of the units table."),
        *_columns(None, unit_id="Id of the unit.", trial_id="Id of the trial."),
        *_columns("int64", n_units="Number of units.", n_trials="Number of trials."),
        *_columns("int64", bin="Position of the time bin, from 0."),
        *_columns("float64", bin_start="Start of the time bin, in s from time zero."),
        *_columns("float64", bin_stop="End of the time bin, in s from time zero."),
    ]
    own = [one for part in columns for one in part]
    return _type(name, "AnalysisResult", doc, datasets=[*shared, *own])


def _base_types() -> list[Spec]:
    provenance = _type(
        "ResultProvenance",
        "NWBContainer",
        "How a result was made.",
        attributes=[
            _attribute("software_version", "Version of nwbfi that computed the result."),
            _attribute("seed", "Seed of the random draws.", "int64", required=False),
        ],
        datasets=[
            _text("parameters", "JSON: the options of the analysis and of its responses."),
            _text("source", "JSON: the location and identity of the recording."),
            *_references(trials="The trials of trials_used, as rows of their interval table."),
            _text("notes", "JSON: the list of warnings given on the way."),
            _text("layout", "JSON: the original names and order of tables, columns and arrays."),
            _text("digest", "A fingerprint of the values that were analysed.") | {"quantity": "?"},
            _text("call", "JSON: the function, its arguments and the origin of each input.")
            | {"quantity": "?"},
            _text("labels", "JSON: the columns of the units, the recording and the subject.")
            | {"quantity": "?"},
        ],
        groups=[
            _table("units_used", "The units that were used: unit_id, and the reference unit."),
            _table("trials_used", "The ids of the trials that were used: trial_id."),
            _table("drop_log", "Each trial and unit that was left out, with the reason."),
            _table("quantities", "The unit and meaning of every column and array."),
        ],
    )
    array = _type(
        "ResultArray",
        "NWBContainer",
        "An array that belongs to a result, such as a map.",
        attributes=[
            _attribute("description", "What the values and axes mean."),
            _attribute("unit", "Unit of the values; empty for pure numbers."),
        ],
        datasets=[
            {"name": "data", "doc": "The values, flattened in C order.", "shape": [None]},
            {"name": "dimensions", "dtype": "int64", "doc": "The shape.", "shape": [None]},
        ],
    )
    details = _type(
        "ResultDetails",
        "NWBContainer",
        "The further tables and arrays of a result.",
        groups=[
            {"neurodata_type_inc": "DynamicTable", "doc": "A further table.", "quantity": "*"},
            {"neurodata_type_inc": "ResultArray", "doc": "An array.", "quantity": "*"},
        ],
    )
    result = _type(
        "AnalysisResult",
        "DynamicTable",
        "The main table of an analysis, with its provenance. Its description states the method, "
        "and each column's description its unit. It serves results with no type of their own.",
        attributes=[
            _attribute("kind", "The nwbfi function that made the result."),
            _attribute("summary", "The finding, in a few lines."),
            _attribute("schema_version", "Version of this extension that wrote the result."),
        ],
        groups=[
            {"name": "provenance", "neurodata_type_inc": "ResultProvenance", "doc": "Its making."},
            {"name": "details", "neurodata_type_inc": "ResultDetails", "doc": "Further parts."},
        ],
    )
    return [provenance, array, details, result]


def _result_types() -> list[Spec]:
    information = {
        "i_real": "Linear Fisher information of the population, per squared stimulus unit.",
        "i_shuffle": "Sum of the units' own information.",
        "i_redundancy": "i_shuffle minus i_real.",
        "percent_redundant": "100 i_redundancy / i_shuffle.",
    }
    return [
        _result(
            "TuningCurves",
            "Responses to each stimulus: a row per unit, stimulus and time bin, with a column per "
            "stimulus variable. For a fitted model, a row per unit with a column per parameter.",
            _columns(
                "float64",
                mean_rate="Mean response; spikes/s for spikes.",
                rate_var="Variance of the response across trials.",
                rate_se="Standard error of mean_rate.",
                mean_count="Mean spike count.",
                count_var="Variance of the spike count.",
                fano_factor="Variance over mean of the spike count.",
                r2="Share of the variance of the mean responses that the model explains.",
                aic="Akaike information criterion of the fit.",
            ),
        ),
        _result(
            "ReceptiveFields",
            "A row per unit: its field as a two-dimensional Gaussian, in stimulus units.",
            _columns(
                "float64",
                center_x="Horizontal position of the centre.",
                center_y="Vertical position of the centre.",
                sigma_major="Standard deviation along the long axis.",
                sigma_minor="Standard deviation along the short axis.",
                angle="Direction of the long axis, in degrees counter-clockwise from horizontal.",
                area="Area of the field.",
                eccentricity="Distance of the centre from the origin.",
                latency="Delay of the strongest response, in s.",
                p_value="Permutation p-value against no field.",
            ),
        ),
        _result(
            "FisherInformation",
            "Fisher information: a row per time bin, population size and stimulus or stimulus"
            " pair.",
            _columns("float64", **information),
            _columns("float64", **{f"{n}_var": f"Sampling variance of {n}." for n in information}),
            _columns(None, stimulus_a="First stimulus.", stimulus_b="Second stimulus."),
            _columns("float64", step="Distance between the two stimuli; 1 for labels."),
            _columns("float64", fisher_information="Information from fitted tuning curves."),
        ),
        _result(
            "ChoiceProbabilities",
            "A row per unit and time bin: how well the response predicts the choice.",
            _columns(
                "float64",
                cp="P(response under choice B > response under choice A), ties counted half.",
                cp_low="Lower end of the bootstrap interval of cp.",
                cp_high="Upper end of the bootstrap interval of cp.",
                cp_preferred="cp toward the choice that goes with the preferred stimulus.",
                p_value="Two-sided permutation p-value against 0.5.",
                choice_d_prime="d' of choice B over choice A, with the stimulus held fixed.",
                stimulus_d_prime="d' of the higher stimulus, with the choice held fixed.",
            ),
        ),
        _result(
            "NoiseCorrelations",
            "A row per pair of units.",
            _references(unit_a="The first unit, as a row of the units table."),
            _references(unit_b="The second unit, as a row of the units table."),
            _columns(None, unit_id_a="Id of the first unit.", unit_id_b="Id of the second unit."),
            _columns(
                "float64",
                noise_correlation="Pearson correlation of responses within conditions.",
                noise_correlation_se="Standard error of noise_correlation.",
                signal_correlation="Pearson correlation of mean responses across conditions.",
                signal_correlation_se="Standard error of signal_correlation.",
                p_value="Two-sided p-value against no noise correlation.",
                distance="Distance on the array, in micrometres.",
            ),
        ),
        _result(
            "ShapeSelectivity",
            "A row per unit: how well two models predict its responses to shapes.",
            _columns(
                "float64",
                apc_ve="Cross-validated variance explained by angular position and curvature.",
                icl_ve="Cross-validated variance explained by the luminance model.",
                reliability="Split-half reliability of the responses.",
                noise_ceiling="The most variance that a model could explain.",
            ),
        ),
    ]


def _trial_counts() -> Spec:
    per_bin = {"dims": ["trials", "bins"], "shape": [None, None], "quantity": "?"}
    return _type(
        "TrialCounts",
        "NWBDataInterface",
        "Responses that exist only per trial, with no spike times behind them.",
        attributes=[_attribute("unit", "'spikes' for counts, or the unit of the values.")],
        datasets=[
            {"name": "data", "dtype": "float64", "doc": "NaN where a unit was not observed."}
            | {"dims": ["trials", "units", "bins"], "shape": [None, None, None]},
            {"name": "durations", "dtype": "float64", "doc": "Length of each bin, in s."} | per_bin,
            {"name": "bin_edges", "dtype": "float64", "doc": "In s from time zero."}
            | {"dims": ["edges"], "shape": [None], "quantity": "?"},
        ],
        links=[
            {"name": "trials", "target_type": "DynamicTable", "doc": "A row per row of data."},
            {"name": "units", "target_type": "DynamicTable", "doc": "A row per column of data."},
        ],
    )


def documents() -> dict[str, str]:
    """Return the text of each file of the schema, by file name."""
    namespace = {
        "name": NAME,
        "version": VERSION,
        "doc": "Results of population analyses, with their provenance.",
        "author": ["The nwbfi contributors"],
        "contact": [""],
        "schema": [{"namespace": "core"}, {"source": f"{NAME}.extensions.yaml"}],
    }
    contents = {
        f"{NAME}.namespace.yaml": {"namespaces": [namespace]},
        f"{NAME}.extensions.yaml": {"groups": [*_base_types(), *_result_types(), _trial_counts()]},
    }
    return {
        name: yaml.safe_dump(part, sort_keys=False, width=100) for name, part in contents.items()
    }


if __name__ == "__main__":
    for file_name, text in documents().items():
        Path(SPEC_FOLDER, file_name).write_text(text, encoding="utf-8")
