import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

import hybrid_core as hc
from hybrid_io import read_matrix


@pytest.fixture
def read(tmp_path):
    def parse(kind, body):
        (tmp_path / "a.mtx").write_text(f"%%MatrixMarket matrix {kind}\n% a remark\n{body}")
        found = read_matrix(tmp_path / "a.mtx")
        return found.toarray() if scipy.sparse.issparse(found) else found

    return parse


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.coo_array])
@pytest.mark.parametrize(
    ("symmetry", "sign"), [("general", 0), ("symmetric", 1), ("skew-symmetric", -1)]
)
def test_what_scipy_writes_is_read(form, symmetry, sign, rng, tmp_path):
    matrix = rng.standard_normal((5, 5)) * (rng.random((5, 5)) < 0.6)
    matrix = matrix + sign * matrix.T
    scipy.io.mmwrite(tmp_path / "a.mtx", form(matrix), symmetry=symmetry, precision=17)
    found = read_matrix(tmp_path / "a.mtx")
    assert_array_equal(found if form is np.asarray else found.toarray(), matrix)


@pytest.mark.parametrize("field", ["real", "integer"])
@pytest.mark.parametrize(
    ("text", "value"),
    [("+2.5", 2.5), ("0.25-101", 2.5e-102), ("-.3+120", -3e119), ("4D2", 400), ("7e3", 7000)],
)
def test_each_value_is_read_whole(field, text, value, read):
    assert read(f"array {field} general", f"2 1\n{text}\n1\n").tolist() == [[value], [1]]
    assert read(f"coordinate {field} general", f"1 2 1\n1 2 {text}\n").tolist() == [[0, value]]


def test_a_pattern_is_ones(read):
    assert read("coordinate pattern symmetric", "2 2 1\n2 1\n").tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("kind", "body", "cause"),
    [
        ("array real symmetric", "3 3\n1\n2\n3\n4\n", "declares 6 entries but has 4"),
        ("array real general", "1 1\n1\n2\n", "declares 1 entries but has 2"),
        ("array real general", "2 2\n1 2\n3 4\n", "line 4 has 2 numbers"),
        ("array real general", "2 1\n1\n2.5kg\n", "line 5: '2.5kg' is not a number"),
        ("array real general", "2 1\n1\n1_0\n", "not a number"),
        ("array real general", "2 1\n1\n2,5\n", "commas"),
        ("array real symmetric", "2 3\n1\n2\n3\n", "is 2 x 3"),
        ("array real", "1 1\n1\n", "does not begin"),
        ("array complex general", "1 1\n1 2\n", "complex"),
        ("coordinate real general", "2 2\n1 1 1\n", "rows, columns and entries"),
        ("coordinate real general", "2 2 2\n1 1 1\n2 2\n", "line 5 has 2 numbers"),
        ("coordinate real general", "2 2 1\n1 1 1 5\n", "line 4 has 4 numbers"),
        ("coordinate pattern general", "2 2 1\n1 1 5\n", "line 4 has 3 numbers"),
        ("coordinate real general", "2 2 1\n0 1 1\n", "counted from 1"),
        ("coordinate real general", "2 2 1\n1.5 1 1\n", "row 1.5"),
        ("coordinate real symmetric", "2 2 2\n1 2 3\n2 1 3\n", "both sides"),
        ("coordinate real skew-symmetric", "2 2 1\n1 1 3\n", "diagonal is not zero"),
    ],
)
def test_damage_is_refused(kind, body, cause, read):
    with pytest.raises(hc.InputError, match=cause):
        read(kind, body)


def test_what_may_be_damage_draws_a_warning(read):
    with pytest.warns(hc.DataWarning, match="more than once"):
        assert read("coordinate real general", "1 1 2\n1 1 2\n1 1 3\n") == 5
    with pytest.warns(hc.DataWarning, match="may be cut short"):
        read("array real general", "3 1\n1.25e-3\n2.50e-3\n3.7")
    assert read("array real general", "3 1\n1.25\n2.5\n3.7")[2] == 3.7
