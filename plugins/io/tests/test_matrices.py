import h5py
import numpy as np
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from hybrid_io import read_matrix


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
