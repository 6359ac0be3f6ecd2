"""Whatever bytes they are given, the parsers return numbers or raise InputError."""

import os
import random
import warnings

import numpy as np
import pytest

import hybrid_core as hc
from hybrid_io import read_matrix, read_survey, read_table, write_table

CASES = int(os.environ.get("HYBRID_FUZZ_CASES", 150))
SAMPLES = {
    "table.csv": [
        'Site 4\nname,x (m),y [m],t\n"a, b",1.5,-2,3e2\nc,4,<0.1,6\nd,7,8,-999\nTotal,12.5,6,9\n',
        "x;y;date\nm;m;-\n1,5;2;2024-01-31\n1.234,5;5%;2024-02-01T10:30Z\n7;NA;2024-02-02\n",
        "# Source X  Source Z  t\n--- --- ---\n1 2 3 # a\n4 5D1 0.6-002\n'7' 8 9\n",
        "sep=|\n|a|b\n0|1|2\n1|3|4\n",
    ],
    "gslib.eas": [
        "Title\n3\nx  easting in m\ny\tmeters\nv (ppm)\n1 2 3\n4.5 5 1e21\n7, 8, 9\n",
        "Grid\n1 2 2 1\nv\n1\n2\n-999\n4\n",
    ],
    "line.sgt": [
        "3 # sensors\n#x y\n0 0\n1 -0.5\n2 0\n3\n#s g t/ms err valid\n"
        "1 2 1.1 0.1 1\n1 3 2.2 0.1 0\n2 3 1.2 0.1 1 # a\n0\n",
        "2\n# x y z\n0 0 1\n5 0 2\n2\n1 2 0.01\n2 1 0.011\n",
    ],
    "a.mtx": [
        "%%MatrixMarket matrix coordinate real symmetric\n% a\n3 3 3\n1 1 2.5\n3 1 1D2\n2 2 -1\n",
        "%%MatrixMarket matrix array real general\n2 2\n1\n+2\n0.3-100\n4\n",
        "%%MatrixMarket matrix array integer skew-symmetric\n3 3\n1\n2\n3\n",
    ],
}
PIECES = [*"\n\n\r\t  ,,;|\"'#%!.-+eD019<>:/([)]\0\x0c\x1a\x1c\x85\xa0\u2028\u2212\uff17\u0663²"]
PIECES += ["nan", "inf", "1e999", "1e308", "-999", "9" * 30, "0", "x", "t", "z", "(km)", "Total"]
PIECES += ["2024-13-45", "0000-01-01", "sep=", 'sep="\n', "\n#", "valid", "err", "\n\n", "\n1\n"]


def mutated(text, rng):
    for _ in range(rng.choice([1, 1, 2, 3, 6, 20])):
        start = rng.randint(0, len(text))
        end = start + rng.choice([0, 0, 1, 1, 2, 5, 20])
        lines = text.splitlines(keepends=True) or [""]
        new = rng.choice(
            [*rng.choices(PIECES, k=5), "", "", rng.choice(lines), text[start:end] * 9]
        )
        text = text[:start] + new + ("" if rng.random() < 0.03 else text[end:])
    raw = bytearray(text.encode(rng.choice(["utf-8"] * 8 + ["utf-16", "cp1252"]), "replace"))
    if raw and rng.random() < 0.1:
        raw[rng.randrange(len(raw))] = rng.randrange(256)
    return bytes(raw)


def use_table(path):
    table = read_table(path)
    every = range(len(table.headings))
    assert table.cells.shape == (len(table), len(table.names)) == (len(table), len(table.units))
    table = table.like(table.allowing(limits=every, dates=every))
    for column in every:
        try:
            table.find(table.names[column])
            assert not np.isinf(table[column]).any()
        except hc.InputError as error:
            assert path.name in str(error)
    if len(table) % 8 == 0:  # writing is slower than all the rest
        write_table(path.with_name("out.csv"), {"new": np.zeros(len(table))}, beside=table)


def use_survey(path):
    survey = read_survey(path)
    assert np.isfinite(survey.ends).all() and np.isfinite(survey.times).all()


def use_matrix(path):
    assert read_matrix(path).ndim == 2


@pytest.mark.parametrize("name", SAMPLES)
def test_any_damage_gives_numbers_or_a_message(name, tmp_path):
    use = {"line.sgt": use_survey, "a.mtx": use_matrix}.get(name, use_table)
    rng, path, read = random.Random(0), tmp_path / name, 0
    for _ in range(CASES):
        path.write_bytes(raw := mutated(rng.choice(SAMPLES[name]), rng))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hc.DataWarning)
            try:
                use(path)
                read += 1
            except hc.InputError as error:
                assert name in str(error), raw
            except Exception as error:
                pytest.fail(f"{error!r} from {raw!r}")
    assert 0 < read < CASES
