import numpy as np
import pytest

import hybrid_core as hc
from hybrid_io import read_motion


def test_pages_go_by_number_and_an_empty_angle_is_none(tmp_path):
    (tmp_path / "m.csv").write_text("file,page,dx,dy,angle\ns.tif,2,1,2,\ns.tif,1,0,0,\n")
    found = read_motion(tmp_path / "m.csv", ["s.tif, page 1", "s.tif, page 2"])
    assert found.tolist() == [[0, 0, 0], [2, 1, 0]]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("dx,dy,angle\n0,0,0\n1.5,2,90\n", None),
        ("frame;DY;DX;Rotation (rad)\n2;2;1,5;1,5707963268\n1;0;0;0\n", None),
        ("0 0 0\n2 1.5 90\n", "dy,dx,angle"),
        ("name,x,y,theta\nb,1.5,2,90\nc,9,9,9\nC:\\shots\\A.png,0,0,0\n", None),
    ],
)
def test_tables_in_several_forms_agree(tmp_path, text, columns):
    (tmp_path / "m.csv").write_text(text)
    found = read_motion(tmp_path / "m.csv", ["a.png", "b.png"], columns)
    np.testing.assert_allclose(found, [[0, 0, 0], [2, 1.5, 90]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0\n1,2\n", "--columns"),
        ("dx,dy\n1,2\n", "1 rows for 2 frames"),
        ("dx (mm),dy (mm)\n0,0\n1,2\n", "in pixels"),
        ("frame,dx,dy\n1,0,0\n1,1,2\n", "twice"),
        ("file,dx,dy\na,0,0\nc,1,2\n", "0 rows for b.png"),
    ],
)
def test_an_unclear_table_is_refused(tmp_path, text, message):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(hc.InputError, match=message):
        read_motion(tmp_path / "m.csv", ["a.png", "b.png"])
