"""The provenance of a result that is made from several recordings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from nwbfi.core.result import Provenance, provenance_of


def provenance_of_several(
    listed: Sequence[Mapping[str, Any]],
    drop_logs: Sequence[pd.DataFrame],
    notes: Sequence[str],
    **resolved: Any,
) -> Provenance:
    """Such a result belongs to no recording, so each is `listed` among the parameters."""
    logs = [
        log.assign(reason=log["reason"] + f" (recording {index})")
        for index, log in enumerate(drop_logs)
    ]
    made = provenance_of(None, notes, recordings=listed, **resolved)
    return replace(made, drop_log=pd.concat(logs))
