"""The metadata file: its keys, checked against DANDI's rules before any long work starts."""

import os
import re
from collections.abc import Mapping
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    FiniteFloat,
    PositiveFloat,
    ValidationError,
    field_validator,
    model_validator,
)

from nwbfi.core import yaml_text
from nwbfi.core.errors import InputError, show, unknown, warn
from nwbfi.formats.tables.dates import iso_dates
from nwbfi.formats.tables.table_cells import decoded, file_bytes

TEMPLATE = Path(__file__).with_name("metadata_template.yaml")

_AMOUNT = r"\d+(\.\d+)?"
_DURATION = (
    rf"P(?=.)({_AMOUNT}Y)?({_AMOUNT}M)?({_AMOUNT}W)?({_AMOUNT}D)?"
    rf"(T(?=.)({_AMOUNT}H)?({_AMOUNT}M)?({_AMOUNT}S)?)?"
)
_TAXON = "http://purl.obolibrary.org/obo/NCBITaxon_"


def _like(pattern: str, advice: str) -> AfterValidator:
    def check(value: str) -> str:
        if not re.fullmatch(pattern, value):
            raise ValueError(advice)
        return value

    return AfterValidator(check)


def _moment(value: Any) -> datetime:
    try:
        text = (
            value.isoformat() if isinstance(value, date) else re.sub(r" (?=[-+Z])", "", str(value))
        )
        moment = datetime.fromisoformat((iso_dates([text]) or {}).get(text, text))
    except ValueError:
        raise ValueError("write the year first, such as 2024-05-31T14:00:00-04:00") from None
    if (moment if moment.tzinfo else moment.replace(tzinfo=UTC)) > datetime.now(UTC):
        raise ValueError("it lies in the future")
    return moment


def _code(value: Any) -> Any:
    """Read 23 and 0x17 as numbers, and anything else as the name of an event channel."""
    if isinstance(value, str) and re.fullmatch(r"\d+|0[xX][\da-fA-F]+", value):
        return int(value, 16 if "x" in value.lower() else 10)
    return value


def _channels(value: Any) -> list[int]:
    channels: list[int] = []
    for part in ",".join(map(str, _listed(value))).split(","):
        if not (found := re.fullmatch(r"\s*(\d{1,5})\s*(?:[-\u2013]\s*(\d{1,5})\s*)?", part)):
            raise ValueError("write channels like 1-96 or 1-32, 65-96")
        channels += range(int(found[1]), int(found[2] or found[1]) + 1)
    return channels


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple | range) else [value]


Moment = Annotated[datetime, BeforeValidator(_moment)]
Name = Annotated[str, _like(r"[^/\\]+", "DANDI allows no slash in it")]
Words = Annotated[list[str], BeforeValidator(_listed)]
Number = Annotated[int, BeforeValidator(_code)]
Code = Annotated[int | str, BeforeValidator(_code)]
Codes = Annotated[list[Code], BeforeValidator(_listed)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, str_strip_whitespace=True)


class Subject(_Section):
    """The animal."""

    subject_id: Name
    species: Annotated[
        str,
        _like(rf"[A-Z][a-z]+ [a-z]+|{_TAXON}\d+", "give the Latin name, such as Macaca mulatta"),
    ]
    sex: Annotated[str, _like("[MFOU]", "give M, F, O (other) or U (unknown)")]
    age: Annotated[
        str | None,
        _like(
            rf"{_DURATION}(/({_DURATION})?)?", "give P7Y for 7 years, P90D for 90 days, or P5Y/P8Y"
        ),
    ] = None
    date_of_birth: Moment | None = None
    weight: Annotated[str | None, _like(rf"{_AMOUNT} (kg|g)", "write it like 9.5 kg")] = None
    description: str | None = None
    genotype: str | None = None
    strain: str | None = None

    @field_validator("sex", mode="before")
    @classmethod
    def _initial(cls, value: Any) -> Any:
        known = str(value).lower() in ("m", "f", "o", "u", "male", "female", "other", "unknown")
        return value[0].upper() if known else value

    @model_validator(mode="after")
    def _has_age(self) -> Self:
        if self.age is None and self.date_of_birth is None:
            raise ValueError("age is missing (such as P7Y; or give date_of_birth)")
        return self


class ArraySpec(_Section):
    """An electrode array: which channels it has, where they sit, and in which brain area."""

    name: Name | None = None
    area: str | None = None
    map: Path | None = None
    channels: Annotated[list[int] | None, BeforeValidator(_channels)] = None
    pitch: PositiveFloat | None = None
    file: str | None = None


class TableSpec(_Section):
    """Which columns of a spike or count table mean what, where their names do not tell."""

    unit: Words | None = None
    time: str | None = None
    trial: str | None = None
    count: str | None = None
    unit_columns: Words | None = None
    time_unit: str | None = None
    window: tuple[float, float] | None = None
    duration: str | None = None
    align: str | None = None
    simultaneous: bool | None = None
    value_unit: str | None = None


class TrialsSpec(_Section):
    """Which columns of the trial table hold times."""

    start: str | None = None
    stop: str | None = None
    times: Words = []
    time_unit: str | None = None


class ValueSpec(_Section):
    """A trial column carried by a code per label, a range of codes, or the word after a code."""

    labels: dict[Code, str] | None = None
    range: tuple[Number, Number] | None = None
    after: Number | None = None
    zero: float = 0
    scale: float = 1

    @model_validator(mode="before")
    @classmethod
    def _bare_labels(cls, value: Any) -> Any:
        bare = isinstance(value, Mapping) and not set(value) & set(cls.model_fields)
        return {"labels": value} if bare else value

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if [self.labels, self.range, self.after].count(None) != 2:
            raise ValueError("give one of: codes with their labels, range, or after")
        return self


class CodesSpec(_Section):
    """How event codes make trials."""

    start: Codes
    stop: Codes = []
    times: dict[str, Codes] = {}
    values: dict[str, ValueSpec] = {}
    stream: str | None = None
    mask: Number | None = None


class ClockSpec(_Section):
    """How the trial table's clock is tied to the recording's."""

    method: Literal["match", "rows", "none"] = "match"
    column: str | None = None
    events: str | None = None
    code: Code | None = None
    offset: FiniteFloat | None = None


class SortingSpec(_Section):
    """What a sorter's output was made from, where its folder does not tell."""

    folder: str | None = None
    recording: str | None = None
    shift: FiniteFloat | None = None
    channels: Annotated[list[int] | None, BeforeValidator(_channels)] = None


Axis = Literal["units", "trials", "conditions", "repeats"]


class MatlabSpec(_Section):
    """Where a MATLAB file holds the responses, and what their axes are."""

    variable: str | None = None
    spikes: str | None = None
    counts: str | None = None
    axes: Annotated[list[Axis] | None, BeforeValidator(_listed)] = None


class Metadata(_Section):
    """Everything in the metadata file."""

    session_description: str
    session_start_time: Moment
    subject: Subject
    identifier: str | None = None
    session_id: Name | None = None
    experimenter: Words | None = None
    institution: str | None = None
    lab: str | None = None
    experiment_description: str | None = None
    keywords: Words | None = None
    related_publications: Words | None = None
    protocol: str | None = None
    notes: str | None = None
    arrays: list[ArraySpec] = []
    table: TableSpec = TableSpec()
    trials: TrialsSpec = TrialsSpec()
    trial_codes: CodesSpec | None = None
    clock: ClockSpec = ClockSpec()
    sortings: list[SortingSpec] = []
    matlab: MatlabSpec = MatlabSpec()
    format_options: dict[str, Any] = {}


def _given(value: Any) -> Any:
    """Leave out keys with no value, as the template has them."""
    if isinstance(value, Mapping):
        pairs = ((key, _given(item)) for key, item in value.items())
        blank = ("", "~", "null")
        return {k: v for k, v in pairs if v is not None and not (isinstance(v, str) and v in blank)}
    return [_given(item) for item in value] if isinstance(value, list) else value


def _with_stand_ins(content: dict[str, Any], needed: list[str]) -> dict[str, Any]:
    session = {"session_description": "-", "session_start_time": "2000-01-01T00:00Z"}
    subject = {"subject_id": "-", "species": "Homo sapiens", "sex": "U", "age": "P0D"}
    given = content.get("subject", {})
    if not isinstance(given, Mapping):
        return content
    if "date_of_birth" in given:
        del subject["age"]
    needed += [key for key in session if key not in content]
    needed += [f"subject.{key}" for key in subject if key not in given]
    return session | content | {"subject": subject | dict(given)}


def _keys_at(path: tuple[Any, ...]) -> list[str]:
    section: Any = Metadata
    for key in path:
        if key in section.model_fields:
            kind = section.model_fields[key].annotation
            section = next(k for k in (kind, *get_args(kind)) if hasattr(k, "model_fields"))
    return list(section.model_fields)


def _problem(error: Mapping[str, Any]) -> str:
    key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in error["loc"])
    if error["type"] == "missing":
        return f"{key} is missing."
    if error["type"] == "extra_forbidden":
        return f"{key}: {unknown('key', error['loc'][-1], _keys_at(error['loc'][:-1]))}"
    advice = error["msg"].removeprefix("Value error, ")
    if error["type"] == "model_type":
        advice = "it must hold indented keys, as in the template"
    given = "" if isinstance(error["input"], Mapping) else f" is {show(error['input'])}"
    return f"{key}{given}: {advice}."


def read_metadata(
    source: str | os.PathLike[str] | Mapping[str, Any] | None, needed: list[str] | None = None
) -> Metadata:
    """Read and check the metadata, naming every problem at once. Maps are found beside the file.

    With a list as `needed`, what only a written file needs may be absent, and is named in it.
    """
    content: Any = source or {}
    name, folder = "The metadata", Path()
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        name, folder = str(path), path.parent
        text = decoded(file_bytes(path), path).replace("\xa0", " ")
        try:
            content = yaml_text.parse(text) or {}
        except ValueError as error:
            raise InputError(f"{path} {error}") from None
    if not isinstance(content, Mapping):
        raise InputError(f"{name} must hold keys and values. nwbfi metadata writes a template.")
    if needed is not None:
        content = _with_stand_ins(_given(content), needed)
    try:
        metadata = Metadata.model_validate({"subject": {}} | _given(content))
    except ValidationError as error:
        problems = [_problem(problem) for problem in error.errors()]
        subject = _given(content).get("subject", {})
        ageless = isinstance(subject, Mapping) and not {"age", "date_of_birth"} & set(subject)
        if ageless and not any("age is missing" in problem for problem in problems):
            problems.append("subject.age is missing.")
        template = "\nFor a commented template to give to --metadata: nwbfi metadata -o meta.yaml"
        raise InputError(
            "\n  ".join([f"{name} is not complete or not right:", *problems])
            + ("" if content else template)
        ) from None
    if metadata.session_start_time.tzinfo is None:
        warn("session_start_time has no time zone, and is stored as UTC. Add one, such as -05:00.")
    if metadata.subject.species == "Macaca fascicularis":
        warn(f"DANDI may not know that species by name. If it objects, give {_TAXON}9541.")
    for array in metadata.arrays:
        array.map = array.map and folder / array.map.expanduser()
    return metadata
