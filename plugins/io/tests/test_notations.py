"""Limits, dates, units, flags and percentages, and one table read as another was."""

import csv
import datetime

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_equal

import hybrid_core as hc
from hybrid_io import read_survey, read_table, read_vector, write_table
from hybrid_io._tables._reader import parse_table


def read(text, name="f.csv"):
    return parse_table(text.encode(), name)


def column(*cells):
    return read("i;v\n" + "".join(f"{i};{cell}\n" for i, cell in enumerate(cells)))


def test_limits_are_read_only_where_they_are_allowed():
    table = column("<0,5", "2,5", "≥ 40", "", "<= 1").allowing(limits=["v"])
    assert_equal(table["v"], [0.5, 2.5, 40, np.nan, 1])
    assert table.censored("v").tolist() == [-1, 0, 1, 0, -1]
    with pytest.raises(hc.InputError, match="is a limit"):
        column("<0,5", "2,5")["v"]


@pytest.mark.parametrize("cell", ["<3", "ND", "<LOD", "2021-03-04", "04/03/2021", "12 approx"])
def test_no_message_advises_emptying_a_cell(cell):
    with pytest.raises(hc.InputError, match="line 3") as error:
        column(1, cell, 2)["v"]
    assert "empty" not in str(error.value).lower()


def test_dates_are_days():
    cells = ["1970-01-02", "2024-03-01T06:00", "2024/3/1 8:00:00+02:00", "NA", "2024-02-28 18:00Z"]
    table = column(*cells).allowing(dates=["i", "v"])
    march = (datetime.date(2024, 3, 1) - datetime.date(1970, 1, 1)).days
    assert_equal(table["v"], [1, march + 0.25, march + 0.25, np.nan, march - 1.25])
    assert (table.units, table.is_dated("i"), table.is_dated("v")) == (("", "days"), False, True)
    for bad in ["2023-02-29", "19000", "01/02/2024"]:
        with pytest.raises(hc.InputError, match=r"line 3.*YYYY-MM-DD"):
            column("2024-01-01", bad).allowing(dates=["v"])["v"]


@pytest.mark.parametrize(
    ("line", "name", "unit"),
    [
        ("snow\t10th of cm", "snow", "10th of cm"),
        ("snow in 0.1 mm", "snow", "0.1 mm"),
        ("z     height above the datum in ft", "z", "ft"),
        ("Au   g/t", "Au", "g/t"),
        ("flow m/s", "flow", "m/s"),
        ("k    permeability", "k", ""),
    ],
)
def test_a_described_heading_gives_its_name_and_its_own_unit(line, name, unit):
    table = read(f"Title\n2\nx the easting\n{line}\n1 2\n3 4\n")
    assert (table.names[1], table.units[1], table.labels[1]) == (name, unit, " ".join(line.split()))
    assert table.numbers(["x", name])[0].tolist() == [[1, 2], [3, 4]]


def test_a_second_table_is_converted_to_the_units_of_the_first():
    first = read("x (m),v (mg/kg),note (kg)\n1,<2,3\n4,5,6\n", "a.csv").allowing(limits=["v"])
    second = read("note (s),V [ppb],X (km)\n1,<500,0.25\n1,7000,2\n").like(first)
    with pytest.warns(hc.DataWarning, match="from km to m, to agree with a.csv"):
        assert second["x"].tolist() == [250, 2000]
    with pytest.warns(hc.DataWarning, match="from ppb to mg/kg"):
        assert_allclose(second["v"], [0.5, 7])
    assert second.factor("x") == 1000
    with pytest.raises(hc.InputError, match="no conversion"):
        second["note"]
    dated = column("2024-01-01", "2024-01-02").allowing(dates=["v"])
    with pytest.raises(hc.InputError, match="holds no dates"):
        column(1, 2).like(dated)["v"]


@pytest.mark.parametrize("flag", [-999, -9999.9, -32768, -99, 1e31, -3.4028235e38, 1.70141e38])
def test_flags_are_the_same_in_every_file(flag, tmp_path):
    values, wanted = [3, 5, flag, 4, 8, 6], [3, 5, np.nan, 4, 8, 6]
    with pytest.warns(hc.DataWarning, match="missing value, first at line 4"):
        assert_equal(column(*values)["v"], wanted)
    with pytest.warns(hc.DataWarning, match="missing value"):
        assert_equal(column(flag, 7).like(column(*values))["v"], [np.nan, 7])
    np.save(tmp_path / "a.npy", values)
    np.savetxt(tmp_path / "a.txt", values)
    for name in ["a.npy", "a.txt"]:
        with pytest.warns(hc.DataWarning, match="taken to mark"):
            assert_equal(read_vector(tmp_path / name, allow_missing=True), wanted)
        with pytest.warns(hc.DataWarning, match="so it is used"):
            assert_equal(read_vector(tmp_path / name), values)


@pytest.mark.parametrize(
    "values", [[-99, -20, 0, 30, 60, 90], [-99, 1], [2e20, 1e21, 3e22], [0, 0, 1e22], [-999, -700]]
)
def test_a_value_that_others_come_near_is_no_flag(values):
    assert column(*values)["v"].tolist() == values


def test_a_flag_is_judged_by_both_files():
    assert column(-999, 10).like(column(-950, -20))["v"].tolist() == [-999, 10]


def workbook(path, heading, value, style):
    book = openpyxl.Workbook()
    book.active.append(["sx", "sz", "rx", "rz", "t", heading])
    for depth in range(3):
        book.active.append([0, depth, 4, 1, 20, value])
        book.active.cell(depth + 2, 6).number_format = style
    book.save(path)
    return path


@pytest.mark.parametrize(("value", "style"), [(0.07, "0.0%"), (7, '0"%"'), (7, r"0\%"), (7, "0.0")])
def test_a_percentage_is_what_the_sheet_shows(value, style, tmp_path):
    assert_allclose(read_survey(workbook(tmp_path / "a.xlsx", "std (%)", value, style)).noise, 1.4)


def test_a_percentage_under_a_bare_heading_is_not_rescaled_in_silence(tmp_path):
    with pytest.warns(hc.DataWarning, match=r"1% as 0\.01"):
        assert_allclose(read_table(workbook(tmp_path / "a.xlsx", "v", 0.07, "0%"))["v"], 0.07)


def copied(table, folder):
    write_table(folder / "out.csv", {"new": np.zeros(len(table))}, beside=table)
    with open(folder / "out.csv", encoding="utf-8", newline="") as file:
        return [row[1] for row in csv.reader(file)][1:]


@pytest.mark.parametrize(
    "cells",
    [
        ["4D1", "0012", "", "98765432109876543210"],
        ["1,5", "-2,25", "NA", "1.234,5"],
        ["-7b", "+44 20 7946", "5%", "<0.1", "2024-05-01", "\uff17"],
    ],
)
def test_a_column_that_was_not_read_is_copied_as_written(cells, tmp_path):
    table = column(*cells)
    assert table["i"].size == len(cells)
    assert copied(table, tmp_path) == cells


def test_a_column_that_was_read_stays_in_its_own_unit_with_decimal_points(tmp_path):
    table = read("i;v (km)\n0;1,5\n1;02\n2;NA\n3;<0,5\n").allowing(limits=[1]).converted(1, "m")
    assert table["v"][0] == 1500
    assert copied(table, tmp_path) == ["1.5", "02", "NA", "<0,5"]
    gslib = read("Title\n2\ni\nv\n1 0.1E+22\n2 3\n")
    assert_equal(gslib["v"], [np.nan, 3])
    assert copied(gslib, tmp_path) == ["0.1E+22", "3"]


@pytest.mark.parametrize(
    ("value", "style", "text"),
    [(7, "000", "007"), (datetime.datetime(2024, 5, 1), "yyyy-mm-dd", "2024-05-01")],
)
def test_a_sheet_s_codes_and_dates_are_copied_as_shown(value, style, text, tmp_path):
    assert read_table(workbook(tmp_path / "a.xlsx", "code", value, style)).cells[0, 5] == text


def test_a_row_of_units_may_give_only_some():
    table = read("x,y,t,std\n,,,%\n1,2,3,4\n5,6,7,8\n")
    assert (table.units, table["std"].tolist()) == (("", "", "", "%"), [4, 8])
