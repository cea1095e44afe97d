"""A new, empty NWB file with a session's metadata."""

import uuid
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from nwbfi.core.errors import InputError

_SESSION = (
    "session_id",
    "institution",
    "lab",
    "experiment_description",
    "experimenter",
    "keywords",
    "related_publications",
    "protocol",
    "notes",
)
_SUBJECT = ("subject_id", "species", "sex", "age", "description", "genotype", "strain", "weight")


def _moment(value: Any, name: str) -> datetime:
    try:
        moment = value if isinstance(value, datetime) else datetime.fromisoformat(str(value))
    except ValueError:
        raise InputError(
            f"{name} must be a time such as 2024-05-31T14:00:00-04:00; got {value!r}."
        ) from None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def new_nwbfile(metadata: Mapping[str, Any]) -> Any:
    """Make a pynwb.NWBFile from metadata shaped as a Session's, by default with a new identifier.

    ``session_description`` and ``session_start_time`` are needed. A time with no zone is UTC.
    """
    import pynwb

    fields = {name: metadata[name] for name in _SESSION if metadata.get(name)}
    for name in ("session_start_time", "timestamps_reference_time"):
        if name in metadata:
            fields[name] = _moment(metadata[name], name)
    if subject := metadata.get("subject"):
        known = {name: subject[name] for name in _SUBJECT if subject.get(name)}
        if subject.get("date_of_birth"):
            known["date_of_birth"] = _moment(subject["date_of_birth"], "date_of_birth")
        fields["subject"] = pynwb.file.Subject(**known)
    fields["identifier"] = metadata.get("identifier") or str(uuid.uuid4())
    return pynwb.NWBFile(session_description=metadata["session_description"], **fields)
