"""Input whose cost is out of proportion to its size is refused before the cost is paid."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nwbfi
from nwbfi.core import encoding, yaml_text

RESPONSES = nwbfi.Responses(np.ones((6, 1)), {"side": ["-1", "1", "x"] * 2, "n": range(6)})


@pytest.mark.parametrize(
    "query",
    [
        "n < 9**9**9**9",
        "n < (9**99)**(9**5)",
        "n < -2**abs(10**10)",
        "side == 'x' * 10**10",
        "n in [1] * 10**10",
        "side == '%9999999999d' % 1",
        "side * 10**10 == 'x'",
        "side.str.lower() * 10**10 == 'x'",
        "side.str.contains('(x+)+y')",
        "side.str.contains('(x+' + ')+y')",
        " + ".join(["n"] * 300) + " > 0",
        "n > 0" + " " * 100_000,
    ],
    ids=lambda query: query[:30],
)
def test_a_costly_query_is_refused(query):
    with pytest.raises(nwbfi.InputError, match=r"past a limit|no arithmetic"):
        RESPONSES.select(where=query)


@pytest.mark.parametrize(
    ("query", "count"),
    [
        ("n**2 < 2**4", 4),
        ("2**n > 10**0.5 and n < 1e6", 4),
        (f"n in {list(range(-3000, 3))}", 3),
        ("side.str.contains('^(x|-).*')", 4),
    ],
    ids=range(4),
)
def test_an_ordinary_query_is_not(query, count):
    assert len(RESPONSES.select(where=query).trials) == count


@pytest.mark.parametrize(
    "query",
    [
        *("side != -1", "-1 != side", "side != 2 - 1", "side not in [-1]", "~side.isin([-1, 1])"),
        *("side != n", "side.str.lower() != +1", "abs(n) != '1'", "0 < n != 'x'", "n + 1 != 'x'"),
    ],
)
def test_text_against_a_number_is_refused_however_it_is_written(query):
    with pytest.raises(nwbfi.InputError, match="text in quotes"):
        RESPONSES.select(where=query)


def nested(item):
    lines = ["a0: &a0 {x: 1}"]
    return "\n".join(lines + [f"a{k}: &a{k} " + item(f"*a{k - 1}") for k in range(1, 30)])


@pytest.mark.parametrize(
    "text",
    [
        nested(lambda alias: f"[{', '.join([alias] * 9)}]"),
        nested(lambda alias: f"{{<<: [{', '.join([alias] * 9)}]}}"),
        "a: &a [*a]",
        "[" * 50_000,
        f"a: &a {'x' * 100_000}\nb: [{', '.join(['*a'] * 1000)}]",
    ],
    ids=range(5),
)
def test_costly_yaml_is_refused(text, tmp_path):
    (path := tmp_path / "a.yaml").write_text(text)
    (spikes := tmp_path / "spikes.csv").write_text("unit,time\n1,0.5\n")
    with pytest.raises(nwbfi.InputError, match=r"limit|alias|nested"):
        nwbfi.convert(spikes, tmp_path / "a.nwb", path)
    with pytest.raises(nwbfi.InputError, match=r"limit|alias|nested"):
        nwbfi.run_recipe(path, tmp_path, tmp_path / "out")


def test_aliases_in_moderation_work():
    assert yaml_text.parse("a: &a {x: 1}\nb: {<<: *a, y: 2}")["b"] == {"x": "1", "y": "2"}


PLAIN = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=3)


@given(
    st.recursive(
        PLAIN,
        lambda inner: (
            st.lists(inner, max_size=3) | st.tuples(inner) | st.dictionaries(PLAIN, inner)
        ),
        max_leaves=6,
    )
)
def test_any_plain_argument_is_recorded_exactly(value):
    assert encoding.decode(encoding.encode(value, lambda _: None), None) == value


def test_a_table_with_gaps_is_recorded_exactly():
    text = pd.array(["a", None], pd.StringDtype(na_value=np.nan))
    table = pd.DataFrame({"x": [np.nan, np.inf], "s": text, "n": [1, 2]}, index=[4, 9])
    again = encoding.decode(encoding.encode(table, lambda _: None), None)
    pd.testing.assert_frame_equal(again, table)
