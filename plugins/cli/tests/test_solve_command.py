import gzip
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose

import hybrid_core as hc
from hybrid_cli import load_result, main
from hybrid_matern import Matern

RNG = np.random.default_rng(0)
A = RNG.standard_normal((10, 12)) * (RNG.random((10, 12)) < 0.6)
B = RNG.standard_normal(10)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("A.npy", A)
    np.save("b.npy", B)


def solved(*arguments):
    assert main(["solve", *arguments, "--rule", "0.5", "-o", "r.npz"]) == 0
    return load_result("r.npz")


def dense(a=A, q=None, mean=0.0, noise=1.0):
    q = np.eye(12) if q is None else q
    system = a @ q @ a.T + 0.25 * np.diag(np.ones(10) * noise**2)
    return mean + q @ a.T @ np.linalg.solve(system, B - a @ (np.ones(12) * mean))


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.coo_array])
def test_a_dense_or_sparse_matrix_gives_the_dense_answer(form):
    scipy.io.mmwrite("a.mtx", form(A))
    assert_allclose(solved("a.mtx", "b.npy").solution, dense(), atol=1e-8)


def test_matlab_column_order(capsys):
    points = hc.Grid((3, 4)).points
    image = dense(q=Matern(1.5, (1, 3))(points, points)).reshape(3, 4)
    by_columns = A.reshape(10, 3, 4).transpose(0, 2, 1).reshape(10, 12)
    scipy.io.savemat("p.mat", {"A": by_columns, "b": B.reshape(2, 5, order="F"), "x_true": image})
    prior = ["--shape", "3,4", "--nu", "1.5", "--length", "1,3"]
    saved = solved("p.mat", "p.mat", *prior, "--truth", "p.mat", "--json")
    assert json.loads(capsys.readouterr().out)["relative_error"] < 1e-7
    assert_allclose(saved.solution.reshape(saved.grid.shape), image, atol=1e-8)
    assert_allclose(by_columns @ saved.extras["vector"], saved.predicted)
    np.save("F.npy", by_columns)
    assert_allclose(solved("F.npy", "b.npy", *prior, "--order", "F").solution, saved.solution)
    assert_allclose(solved("A.npy", "b.npy", *prior).solution, saved.solution, atol=1e-8)


def test_prior_mean_and_noise_from_files():
    q, mean, noise = np.eye(12) + 0.3, np.arange(12.0), np.linspace(1, 2, 10)
    np.savez("p.npz", Q=q, mu=mean, std=noise)
    saved = solved("A.npy", "b.npy", "--prior", "p.npz", "--mean", "p.npz", "--noise", "p.npz")
    assert_allclose(saved.solution, dense(q=q, mean=mean, noise=noise), atol=1e-7)


def test_refusals(capsys):
    np.save("objects.npy", np.array([{}]), allow_pickle=True)
    np.savez("two.npz", p=A, q=A)
    np.save("complex.npy", A * 1j)
    np.savez("wild.npz", format="csr", shape=[1, 2], data=[1.0], indices=[7], indptr=[0, 1])
    Path("a.pkl").write_bytes(pickle.dumps(A))
    Path("gap.csv").write_text("1,2\n3,\n5,6\n")
    banner = "%%MatrixMarket matrix coordinate real general\n"
    Path("vast.mtx").write_text(banner + "10 1000000000000 1\n1 1 1.0\n")
    Path("full.mtx.gz").write_bytes(gzip.compress(f"{banner}9 9 1000000000000\n".encode()))
    Path("comma.mtx").write_text(banner + "10 2 1\n1 1 1,5\n")
    with open("vast.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    for arguments, cause in [
        (["objects.npy", "b.npy"], "never loaded"),
        (["a.pkl", "b.npy"], "never loaded"),
        (["two.npz", "b.npy"], "p (10 x 12), q (10 x 12). Write two.npz:NAME"),
        (["two.npz:r", "b.npy"], "has no array 'r'"),
        (["complex.npy", "b.npy"], "complex"),
        (["wild.npz", "b.npy"], "damaged"),
        (["gap.csv", "b.npy"], "line 2 lacks a value"),
        (["vast.mtx", "b.npy"], "the limit is"),
        (["full.mtx.gz", "b.npy"], "too large"),
        (["vast.npy", "b.npy"], "too large"),
        (["comma.mtx", "b.npy"], "commas"),
        (["A.npy", "A.npy"], "has 120 values"),
        (["A.npy", "b.npy", "--shape", "5,5"], "25 cells, but the matrix has 12"),
        (["none.mtx", "b.npy"], "no file none.mtx"),
    ]:
        assert main(["solve", *arguments]) == 1
        assert cause in capsys.readouterr().err
