import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

import hybrid_core as hc
from hybrid_io import ArraySource, read_array, read_matrix, read_vector


def save_v73(path, **variables):
    """Lay variables out as MATLAB does: axes reversed, and sparse matrices by columns."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if scipy.sparse.issparse(value):
                value, item = value.tocsc(), file.create_group(name)
                item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
                item["data"] = value.data
                item["ir"], item["jc"] = value.indices.astype("u8"), value.indptr.astype("u8")
            else:
                item = file.create_dataset(name, data=np.atleast_2d(value).T)
            item.attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "a.mtx": lambda path, a: scipy.io.mmwrite(path, scipy.sparse.coo_array(a)),
    "dense.mtx": scipy.io.mmwrite,
    "a.npy": np.save,
    "sparse.npz": lambda path, a: scipy.sparse.save_npz(path, scipy.sparse.csc_array(a)),
    "a.npz": lambda path, a: np.savez(path, A=a, other=np.eye(2)),
    "a.mat": lambda path, a: scipy.io.savemat(path, {"A": a, "note": "text"}),
    "v4.mat": lambda path, a: scipy.io.savemat(path, {"A": a}, format="4"),
    "struct.mat": lambda path, a: scipy.io.savemat(path, {"p": {"A": scipy.sparse.csc_array(a)}}),
    "v73.mat": lambda path, a: save_v73(path, A=a),
    "sparse73.mat": lambda path, a: save_v73(path, A=scipy.sparse.csc_array(a)),
    "a.txt": np.savetxt,
    "a.csv.gz": lambda path, a: np.savetxt(path, a, delimiter=","),
}


@given(
    matrix=arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(-1e30, 1e30)),
    name=st.sampled_from(sorted(WRITERS)),
)
def test_any_matrix_survives_any_format(matrix, name, tmp_path_factory):
    path = tmp_path_factory.mktemp("matrix") / name
    WRITERS[name](path, matrix)
    found = read_matrix(f"{path}:A" if name == "a.npz" else path)
    assert_array_equal(found.toarray() if scipy.sparse.issparse(found) else found, matrix)


IMAGE = np.arange(12.0).reshape(3, 4)


def written(folder, name, values):
    WRITERS[name](folder / name, values)
    return f"{folder / name}:A" if name == "a.npz" else folder / name


@pytest.mark.parametrize("name", WRITERS)
def test_an_array_keeps_its_shape_and_a_vector_its_program_s_order(name, tmp_path):
    path = written(tmp_path, name, IMAGE)
    assert_array_equal(read_array(path), IMAGE)
    assert_array_equal(read_array(path, (3, 4), order="F"), IMAGE)
    assert_array_equal(read_vector(path, 12), IMAGE.ravel("F" if ".mat" in name else "C"))
    with pytest.raises(hc.InputError, match="Transpose it"):
        read_array(path, (4, 3))
    with pytest.raises(hc.InputError, match="has 12 values"):
        read_vector(path, 11)
    path = written(tmp_path, name, IMAGE.reshape(-1, 1))
    assert_array_equal(read_array(path), IMAGE.ravel())
    assert_array_equal(read_array(path, (3, 4)), IMAGE)
    assert_array_equal(read_array(path, (4, 3), order="F"), IMAGE.T)


@pytest.mark.parametrize("name", WRITERS)
def test_missing_values_pass_only_on_request(name, tmp_path):
    gapped = np.where(IMAGE == 5, np.nan, IMAGE)
    path = written(tmp_path, name, gapped)
    assert_array_equal(read_array(path, allow_missing=True), gapped)
    with pytest.raises(hc.InputError, match=r"is nan|lacks a value"):
        read_vector(path)
    with pytest.raises(hc.InputError, match=r"(?i)inf"):
        read_array(written(tmp_path, name, np.nan_to_num(gapped, nan=np.inf)), allow_missing=True)


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "a.txt"])
def test_a_truncated_file_is_named(name, tmp_path):
    path, whole = written(tmp_path, name, np.sqrt(IMAGE)), (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: len(whole) // 2])
    with pytest.raises(hc.InputError, match=name):
        read_matrix(path)


def test_infinities_pass_only_on_request(tmp_path):
    path = written(tmp_path, "a.npy", values := np.array([-np.inf, 1, np.inf]))
    assert_array_equal(read_vector(path, allow_infinite=True), values)
    with pytest.raises(hc.InputError, match="is nan"):
        read_array(written(tmp_path, "a.npy", [np.nan, np.inf]), allow_infinite=True)


def test_a_source_says_which_variable_is_taken(tmp_path):
    variables = {"scan": IMAGE, "angles": np.arange(3.0)}
    scipy.io.savemat(tmp_path / "a.mat", variables)
    np.savez(tmp_path / "a.npz", **variables)
    for source in map(ArraySource, [tmp_path / "a.mat", tmp_path / "a.npz"]):
        assert (source.resolved(["A"]).name, source.resolved(["b"], 3).name) == ("scan", "angles")
    for name in ["sparse.npz", "a.npy", "a.mtx"]:
        assert ArraySource(written(tmp_path, name, IMAGE)).resolved(["A"]).name is None
