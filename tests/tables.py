"""Comparing tables on every supported version of pandas."""

import pandas as pd


def _with_plain_text(table):
    """pandas 2 reads text as objects, where nwbfi's tables, and pandas 3, have strings."""
    text = [name for name, kind in table.dtypes.items() if isinstance(kind, pd.StringDtype)]
    plain = table.astype(dict.fromkeys(text, object))
    return plain.set_axis(plain.columns.astype(object), axis=1)


def assert_same_table(found, expected, **options):
    if pd.__version__.startswith("2."):
        found, expected = _with_plain_text(found), _with_plain_text(expected)
    pd.testing.assert_frame_equal(found, expected, **options)
