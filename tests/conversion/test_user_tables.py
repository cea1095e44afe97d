import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import nwbfi
from nwbfi.formats.tables.user_tables import read_user_table
from tests.tables import assert_same_table

TABLE = pd.DataFrame(
    {"trial": [1, 2, 3], "onset": [0.5, 1200.25, np.nan], "side": ["côté", "b c", "d"]}
)
TEXT = "trial,onset,side\n1,0.5,côté\n2,1200.25,b c\n3,,d\n"
SEMICOLONS = TEXT.replace(",", ";").replace(".", ",")
SAVED = {
    "plain": TEXT.encode(),
    "gzip": gzip.compress(TEXT.encode()),
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "old mac": TEXT.replace("\n", "\r").encode("mac_roman"),
    "tabs": TEXT.replace(",", "\t").replace("\n", "\r\n").encode(),
    "decimal commas": SEMICOLONS.encode(),
    "thousands": SEMICOLONS.replace("1200", "1.200").encode(),
    "stated separator": f"sep=;\n{SEMICOLONS}".encode(),
    "quoted commas": 'trial,onset,side\n1,"0,5",côté\n2,"1200,25",b c\n3,NA,d\n'.encode(),
    "spaces": 'trial  onset side\n1 0.5 côté\n2 1200.25 "b c"\n3 NaN d\n'.encode(),
    "title": f"Monkey J, day 3\n\n{TEXT}".encode(),
    "wide title": f"Monkey J,day 3,rig B\n{TEXT}".encode(),
    "empty rows": TEXT.replace("\n", ",\n,,,\n\n").encode(),
    "stray spaces": TEXT.replace(",", " ,\xa0").encode(),
    "units": TEXT.replace("side\n", "side\n,(s),\n").encode(),
    "rule": TEXT.replace("side\n", "side\n-,--,\n").encode(),
    "total": f"{TEXT}Total,1200.75,\n".encode(),
    "pasted": TEXT.replace("3,", "trial,onset,side\n3,").encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_text_saved_in_other_ways_reads_alike(tmp_path, way):
    (path := tmp_path / "table.csv").write_bytes(SAVED[way])
    assert_same_table(read_user_table(path), TABLE)


def test_workbooks_and_matlab_files_read_alike(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Read me": []}).to_excel(book, sheet_name="notes", index=False)
        TABLE.to_excel(book, sheet_name="trials", startrow=2, startcol=1, index=False)
    columns = {name: values.to_numpy() for name, values in TABLE.items()}
    savemat(tmp_path / "loose.mat", columns)
    savemat(tmp_path / "struct.mat", {"trials": columns})
    savemat(tmp_path / "records.mat", {"trials": TABLE.to_records(index=False)})
    savemat(tmp_path / "cells.mat", {"c": np.array([list(TABLE), *TABLE.to_numpy()], object)})
    for path in tmp_path.iterdir():
        assert_same_table(read_user_table(path), TABLE, obj=path.name)


def read(tmp_path, text, needed=()):
    (path := tmp_path / "table.csv").write_text(text, encoding="utf-8")
    return read_user_table(path, needed)


def test_needed_columns_come_back_under_their_names(tmp_path):
    assert list(read(tmp_path, " Trial Type,Other\na,1\n", ["trial_type"])) == [
        "trial_type",
        "Other",
    ]
    with pytest.raises(nwbfi.InputError, match="no column 'onsets'.*Did you mean 'onset'"):
        read(tmp_path, TEXT, ["onsets"])


def test_labels_and_large_integers_stay_exact(tmp_path):
    table = read(tmp_path, "id,pair,ns,ok\n01,1_2,1700000000000000001,TRUE\n1,3_4,5,false\n")
    assert table.iloc[0].tolist() == ["01", "1_2", 1700000000000000001, True]


def test_one_column_and_a_row_of_units(tmp_path):
    assert read(tmp_path, "time\n0,5\n1,25\n")["time"].tolist() == [0.5, 1.25]
    assert list(read(tmp_path, "start,size\nms,deg\n1,2\n3,4\n")) == ["start (ms)", "size"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\n1,234;1\n2,500;2\n", "decimals or thousands"),
        ("a,b\n1,5,2\n2,5,3\n", "no name"),
        ("1,2\n3,4\n", "not names"),
        ("left,2\nright,4\n", "not names"),
        ("a,a\n1,2\n", "More than one column"),
        ("a,b\n", "no rows"),
        ('a,b\n1,"2\n', "not a table"),
        ("", "empty"),
        ("\x01\x02\x03", "not a text file"),
        ("MATLAB 7.3 MAT-file", "-v7"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(tmp_path, text, message):
    with pytest.raises(nwbfi.NwbfiError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("cell", "message"), [("1,oops", "line 8 has 'oops'"), ("Left,1", "spell them alike")]
)
def test_a_slip_in_one_cell_is_pointed_out(tmp_path, cell, message):
    with pytest.warns(nwbfi.NwbfiWarning, match=message):
        read(tmp_path, "side,x\n" + "left,1\n" * 6 + f"{cell}\n")


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=8),
    st.sampled_from(["\t.", ",.", ";,", "\t,"]),
)
def test_numbers_survive_any_separator_exactly(tmp_path_factory, numbers, marks):
    table = pd.DataFrame({"x": [0.5, *numbers], "y": 1})
    path = tmp_path_factory.getbasetemp() / "numbers.txt"
    table.to_csv(path, sep=marks[0], decimal=marks[1], index=False)
    assert_same_table(read_user_table(path), table, check_exact=True)


@pytest.mark.parametrize(
    "form",
    ["%Y/%m/%d", "%d %b %Y", "%d.%m.%Y", "%m/%d/%Y", "%B %d, %Y", "%d-%b-%Y", "%a %d %B %Y"],
)
def test_dates_that_cannot_be_misread(tmp_path, form):
    dates = pd.to_datetime(["2024-03-25", "2024-04-05"])
    table = read(
        tmp_path, pd.DataFrame({"n": [1, 2], "date": dates.strftime(form)}).to_csv(index=False)
    )
    assert table["date"].tolist() == ["2024-03-25", "2024-04-05"]


@pytest.mark.parametrize("cells", [["01/02/2024", "03/04/2024"], ["25/03/2024", "03/25/2024"]])
def test_dates_that_can_be_misread_stay_text(tmp_path, cells):
    assert read(tmp_path, "n,date\n" + "".join(f"1,{c}\n" for c in cells))["date"].tolist() == cells


def test_numbers_with_their_unit(tmp_path):
    table = read(tmp_path, "c;ori;mixed\n3,2 %;45°;0,5\n0;-22,5°;50%\n;0;1\n")
    assert table["c"].tolist()[:2] == [3.2, 0]
    assert (table["ori"].tolist(), table["mixed"][1]) == ([45, -22.5, 0], "50%")
