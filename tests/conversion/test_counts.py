import io

import numpy as np
import pandas as pd
import pytest

import nwbfi


def test_the_quinn_table_gives_the_expected_values(data, convert, problems, cli):
    path = convert(data / "quinn-v2/trials.csv")

    def run(*words):
        return pd.read_csv(io.StringIO(cli(words[0], path, *words[1:], "--csv", "-").out))

    relevant = "rf_stimulus_relevant == 1"
    for level, expected in [(0.27, [53.50, 352.47]), (0.07, [59.87, 329.61])]:
        info = run(
            "fisher", "--stimulus", "signal_rf", "--between", -level, level, "--where", relevant
        )
        assert info.loc[0, ["i_real", "i_shuffle"]].tolist() == pytest.approx(expected, abs=0.005)
    cp = run(
        "cp",
        "--choice",
        "choice",
        "--between",
        1,
        -1,
        "--where",
        f"{relevant} and signal_rf == 0",
        "--append",
    )
    assert (len(cp), cp["cp"].mean()) == (19, pytest.approx(0.5722, abs=5e-5))
    with pytest.raises(nwbfi.InputError, match="not spike times"):
        nwbfi.read(path).spike_times(0)
    assert problems(path) == []


def test_the_smith_table_in_its_window(data, convert):
    source = data / "smith-v4/presentations.csv.gz"
    responses = nwbfi.read(convert(source, {"table": {"window": [0, 0.1]}})).responses()
    assert np.array_equal(responses.values[:, :, 0], pd.read_csv(source).iloc[:, 4:])
    assert np.allclose(responses.durations, 0.1)


WIDE = pd.DataFrame(
    {"trial": [1, 2, 3], "side": ["l", "r", "l"], "ch1": [0, 4, 2], "ch7": [5, 6, 1]}
)
LONG = WIDE.melt(["trial", "side"], var_name="unit", value_name="count")


def values(path):
    return nwbfi.read(path).responses().values[:, :, 0]


def test_wide_and_long_forms_agree(convert):
    for path in (
        convert(WIDE),
        convert(LONG),
        convert(WIDE.drop(columns="side"), trials=WIDE[["trial", "side"]][::-1]),
    ):
        assert values(path).tolist() == [[0, 5], [4, 6], [2, 1]]
        assert nwbfi.read(path).trials["side"].tolist() == ["l", "r", "l"]
        assert nwbfi.read(path).trials["start_time"].isna().all()


def test_an_absent_row_is_not_a_zero(convert):
    with pytest.warns(nwbfi.NwbfiWarning, match="not observed"):
        assert np.isnan(values(convert(LONG[:-1]))[2, 1])


def test_units_with_their_own_trials_are_not_made_simultaneous(convert):
    own = LONG.assign(side=list("lrlrrl"))
    for path in (
        convert(own),
        convert(LONG.drop(columns="trial")),
        convert(LONG, {"table": {"simultaneous": False}}),
    ):
        assert np.isfinite(values(path)).sum(axis=1).tolist() == [1] * 6


def test_channels_in_column_names_link_to_a_map(convert, tmp_path):
    (cmp := tmp_path / "a.cmp").write_text("map\n1 0 A 1\n2 5 A 7\n")
    units = nwbfi.read(convert(WIDE, {"arrays": [{"area": "V2"}]}, map=cmp)).units
    assert units[["area", "array_y"]].values.tolist() == [["V2", 0], ["V2", 2000]]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (WIDE.assign(ch1=[0.5, 1, 2]), "not a count"),
        (WIDE.assign(ch1=[-1, 1, 2]), "not a count"),
        (WIDE.assign(n1=1), "Say which"),
        (WIDE[["trial", "side"]], "neither spike times"),
        (WIDE.assign(trial=1, time=[0, 1, 2]), "bins"),
        (pd.concat([LONG, LONG[:1]]), "repeats"),
        (LONG.assign(time=0.5), "both"),
    ],
)
def test_what_is_not_clearly_counts_is_refused(convert, table, message):
    with pytest.raises(nwbfi.InputError, match=message):
        convert(table)


def test_other_values_and_names_can_be_stated(convert):
    table = pd.DataFrame({"n1": [1, 2], "site A": [0.5, 1.5], "site B": [2.5, 0]})
    path = convert(table, {"table": {"unit_columns": "site*", "value_unit": "spikes/s"}})
    assert values(path).tolist() == [[0.5, 2.5], [1.5, 0]]
    assert nwbfi.read(path).responses().value_unit == "spikes/s"


def test_case_and_spaces_in_names_give_the_same_file(convert, tmp_path):
    WIDE.to_csv(plain := tmp_path / "plain.csv", index=False)
    WIDE.to_csv(
        loud := tmp_path / "loud.csv", header=[" TRIAL", "Side ", "CH1", "Ch7"], index=False
    )
    first, second = nwbfi.read(convert(plain)), nwbfi.read(convert(loud))
    pd.testing.assert_frame_equal(first.trials, second.trials)
    pd.testing.assert_frame_equal(first.units, second.units)


def test_a_file_of_counts_can_be_written_again(convert, tmp_path):
    nwbfi.write_session(copy := tmp_path / "copy.nwb", nwbfi.read(convert(WIDE)))
    assert values(copy).tolist() == [[0, 5], [4, 6], [2, 1]]
