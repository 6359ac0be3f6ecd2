import gzip
import warnings

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hybrid_core as hc
from hybrid_io import _files, read_table, write_table
from hybrid_io._tables import _layout
from hybrid_io._tables._reader import parse_table

VALUES = [[1.5, -2.0, 300.25], [4.0, 5.125, 6e-3], [7.0, 8.0, 9.0]]
CLEAN = "x,y,t\n1.5,-2,300.25\n4,5.125,6e-3\n7,8,9\n"


def read(text, columns=None):
    table = parse_table(text if isinstance(text, bytes) else text.encode(), "f.csv")
    return table.named(columns) if columns else table


def numbers(table):
    return table.numbers([table.column(name) for name in "xyt"])[0].tolist()


FORMS = {
    "clean": CLEAN,
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'x,y,t\n"1,5",-2,"300,25"\n4,"5,125","6e-3"\n7,8,9\n',
    "aligned by tabs": "x\t\ty\tt\n1.5\t-2\t\t300.25\n4\t\t5.125\t6e-3\n7\t\t8\t\t9\n",
    "commas with spaces": CLEAN.replace(",", " ,  "),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "bars": CLEAN.replace(",", "|"),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Arrenæs\n" + CLEAN).encode("cp1252"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "titles": "Survey of 2020, line 3,\nDate,2020,11\n\n,,\n" + CLEAN,
    "titles with numbers over spaces": "Line 3 of 4\n" + CLEAN.replace(",", " "),
    "comments": '# a "quote, 1, 2\n' + CLEAN.replace("4,", "% 1,2,3\n\n4,") + "// end\n",
    "commented header": "# made today\n# " + CLEAN.replace(",", " "),
    "commented header with commas": "#" + CLEAN,
    "remarks after values": CLEAN.replace(",", " ").replace("9\n", "9 # checked 2 times\n"),
    "fortran": "x y t\n0.15D+01 -2.0d0 3.0025E2\n4. 5.125 0.6-002\n+7 8 .9E1\n",
    "typeset": CLEAN.replace("-2", "\u22122").replace("7", "\uff17"),
    "other order and case": 'T,Note,Y,X\n300.25,a b,-2,1.5\n6e-3,,5.125,4\n9,"c, d",8,7\n',
    "row labels": ",x,y,t\n0,1.5,-2,300.25\n1,4,5.125,6e-3\n2,7,8,9\n",
    "underlined header": CLEAN.replace(",", " ").replace("t\n", "t\n--- --- ---\n"),
    "repeated header": CLEAN.replace("7,", "x,y,t\n7,"),
    "note of two lines": 'x,y,t,note\n1.5,-2,300.25,"a\nb"\n4,5.125,6e-3\n7,8,9,\n',
    "gslib": "Title 1\n3\nx\ny\nt [s]\n" + CLEAN[6:].replace(",", "  "),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_numbers(form):
    assert numbers(read(FORMS[form])) == VALUES


@pytest.mark.parametrize(
    "header",
    ["X (m),Y [m],T (µs)", "x_m,y/m,t in µs", "x,y,t\nm,m,µs", "x,y,t\n(m),(m),(µs)"],
)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_units(header, encoding):
    table = read((header + CLEAN[5:]).encode(encoding))
    assert table.units == ("m", "m", "µs")
    assert numbers(table) == VALUES


def test_headings_with_spaces_over_columns_separated_by_spaces():
    table = read("Source X (m)  Source Z (m)  Travel time (ns)\n1 2 3\n4 5 6\n")
    assert table.names == ("Source X", "Source Z", "Travel time")


def test_columns_names_and_skips():
    assert numbers(read("9,1,2,3\n9,4,5,6\n", "-,x,y,t")) == [[1, 2, 3], [4, 5, 6]]
    assert numbers(read("Survey A, by day\n" + CLEAN[6:], "x,y,t")) == VALUES
    assert read("a (m),b\n1,2\n", "x,t (s)").units == ("m", "s")
    with pytest.raises(hc.InputError, match=r"names 3 columns, but f\.csv has 2"):
        read("1,2\n3,4\n", "x,y,t")
    with pytest.raises(hc.InputError, match="no header: name them with --columns"):
        numbers(read(CLEAN[6:]))


@pytest.mark.parametrize("row", ["1,,3", "1,NaN,3", "#N/A,2,3", "1,2", "NA,NA,NA", "1,2,n/a"])
@pytest.mark.parametrize("header", ["x,y,t\n", ""])
def test_a_row_with_a_missing_value_is_counted(row, header):
    with pytest.warns(hc.DataWarning, match=f"1 of 4 rows.*line {1 + bool(header)}"):
        assert numbers(read(header + row + CLEAN[5:], "x,y,t")) == VALUES


@pytest.mark.parametrize(
    "text", ["x y t\n1 2 3\n4 6\n7 8 9\n", "T\n3\nx\ny\nt\n1 2 3\n4 -1.0e21 6\n7 8 9\n"]
)
def test_gaps_between_spaces(text):
    with pytest.warns(hc.DataWarning, match="1 of 3 rows"):
        assert numbers(read(text)) == [[1, 2, 3], [7, 8, 9]]


def test_a_flag_is_missing_only_when_it_stands_apart():
    with pytest.warns(hc.DataWarning, match=r"-999 in column 3|1 of 4 rows"):
        assert numbers(read(CLEAN + "1,2,-999\n")) == VALUES
    assert numbers(read("x,y,t\n1,2,-999\n1,2,-950\n"))[0] == [1, 2, -999]


@pytest.mark.parametrize("cell", ["1.2.3", "12abc", "inf", "1e999", "1_0", "#DIV/0!", "<0.5"])
@pytest.mark.parametrize("line", [2, 4])
def test_a_malformed_cell_gives_its_line_column_and_text(cell, line):
    lines = CLEAN.splitlines()
    lines[line - 1] = f"1,{cell},3"
    with pytest.raises(hc.InputError) as error:
        numbers(read("\n".join(lines)))
    assert f"line {line}, column 2 ('y'): {cell!r}" in str(error.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y,t\n1,5,2,5,3,5\n1,5,2,5,3,5\n", "decimal commas"),
        (CLEAN + "1,2,3,5\n", "line 5 has 4 cells"),
        ('x,y,t\n1,2,"1,234"\n3,4,"5,678"\n', "could mean 1.234 or 1234"),
        ("x;y;t\n1,5;2;1.234\n3;4;5.678\n", "could mean 1.234 or 1234"),
        ("x;y;t\n1;2;1,5\n3;4;2,5\n5;6;3.5\n", "line 4.*decimal mark"),
        ('x,y,t,note\n1,2,3,"open\n4,5,6,\n7,8,9,\n', "line 2.*not closed"),
        ("x,x,y,t\n1,2,3,4\n", "could each be x"),
        ("x,y,t\n", "no rows"),
        ("", "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\1", "not text"),
        (b"PK\x03\x04 cut", "cut short"),
    ],
)
def test_what_is_ambiguous_or_broken_names_the_cause(text, cause, tmp_path):
    path = tmp_path / "f.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    with pytest.raises(hc.InputError, match=cause):
        numbers(read_table(path))


def test_thousands_separators_when_the_file_shows_what_they_are():
    assert numbers(read('x,y,t\n1.5,2,"1,234.5"\n3,4,"5,678"\n'))[1][2] == 5678
    assert numbers(read("x;y;t\n1,5;2;1.234,5\n3;4;5.678\n"))[1][2] == 5678
    assert numbers(read("x;y;t\n1;2;1,234\n3;4;5,678\n"))[1][2] == 5.678


def test_gzip_and_xlsx_by_their_contents(tmp_path):
    (tmp_path / "a").write_bytes(gzip.compress(CLEAN.encode("utf-16")))
    assert numbers(read_table(tmp_path / "a")) == VALUES
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet()
    for row in [["A title"], [], ["x", "y", "t"], *VALUES]:
        sheet.append([None, *row])
    book.save(tmp_path / "b")
    table = read_table(tmp_path / "b")
    assert numbers(table) == VALUES
    assert table.where(0).endswith("row 4")


def test_limits(tmp_path, monkeypatch):
    path = tmp_path / "a.gz"
    path.write_bytes(gzip.compress(b"1,2\n" * 10_000))
    with pytest.raises(hc.InputError, match="too large"):
        _files.read_bytes(path, limit=5000)
    monkeypatch.setattr(_layout, "MAX_TABLE_CELLS", 1000)
    with pytest.raises(hc.InputError, match="limit of 1,000 cells"):
        read_table(path)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(hc.InputError, match="cut short"):
        read_table(path)


@given(
    rows=st.lists(st.tuples(*[st.floats(-900, 1e9)] * 3), min_size=1, max_size=8),
    style=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    above=st.lists(st.sampled_from(["", "# 1 2 3", "Måling", "Line 7"]), max_size=3),
    order=st.permutations(range(3)),
)
def test_any_numbers_survive_any_style(rows, style, encoding, end, above, order):
    cells = ["xyt", *([f"{v:.17e}".replace(".", style[1]) for v in row] for row in rows)]
    lines = above + [style[0].join(row[i] for i in order) for row in cells]
    table = read(end.join(lines).encode(encoding))
    assert numbers(table) == [list(row) for row in rows]
    assert table.lines[0] == len(above) + 2


@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.sampled_from(list('\n\t ,;."#-e1x\0')))))
def test_damage_gives_finite_numbers_or_a_message(insertions):
    text = CLEAN
    for place, character in insertions:
        text = text[:place] + character + text[place:]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hc.DataWarning)
        try:
            assert np.isfinite(numbers(read(text))).all()
        except hc.InputError as error:
            assert "f.csv" in str(error)


def test_columns_by_name_from_python(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("Site;X (m);Zinc\na;1,5;10\nb;2,5;-999\nc;;30\n")
    table = read_table(str(path))
    assert (list(table), "zinc" in table, "y" in table) == (["Site", "X", "Zinc"], True, False)
    np.testing.assert_equal(table["x"], [1.5, 2.5, np.nan])
    with pytest.warns(hc.DataWarning, match="-999") as caught:
        np.testing.assert_equal(table["zinc"], [10, np.nan, 30])
    assert caught[0].filename == __file__
    with pytest.warns(hc.DataWarning):
        values, rows = table.numbers(["x", "zinc"])
    assert (values.tolist(), rows.tolist()) == ([[1.5, 10]], [0])
    assert read_table(path, ["-", "east (km)"]).names == ("", "east", "")
    with pytest.raises(hc.InputError, match=r"no column 'y'\. Its columns are 'Site'"):
        table["y"]


def test_new_columns_are_written_alone_or_beside_a_table(tmp_path):
    path, table = tmp_path / "out.csv", read("name;x;new\n=A1;1,5;7\nb, c;2;8\n")
    write_table(path, {"a": [0.1, np.nan], "b": [3, 4]})
    assert path.read_text() == "a,b\n0.1,3.0\n,4.0\n"
    assert table["x"].tolist() == [1.5, 2]
    with pytest.warns(hc.DataWarning, match="'=A1' at f.csv, line 2 as a formula"):
        write_table(path, {"new": [9]}, beside=table, rows=[1])
    assert path.read_text() == 'name,x,new\n\'=A1,1.5,\n"b, c",2,9.0\n'
    with pytest.raises(hc.InputError, match="1 values for 2 rows"):
        write_table(path, {"new": [9]}, beside=table)


def test_a_row_of_totals_is_left_out_but_a_site_of_that_name_is_not():
    text = "site,x,y,t\na,1,2,3\nb,4,5,6\nTotal,{}\n"
    with pytest.warns(hc.DataWarning, match="line 4, which holds the totals"):
        assert numbers(read(text.format("5,7,9"))) == [[1, 2, 3], [4, 5, 6]]
    assert len(numbers(read(text.format("7,8,2")))) == 3
