import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import hybrid_core as hc
from hybrid_io import read_survey, read_targets

HEADER = "sx,sz,rx,rz,t,std"


def make_rays():
    """Rays through a slowness of 2 + depth / 10, whose times have a closed form."""
    depths = np.arange(1.0, 10.0)
    sz, rz = np.repeat(depths, 9), np.tile(depths, 9)
    times = np.hypot(4, sz - rz) * (2 + (sz + rz) / 20)
    times += 0.02 * np.random.default_rng(0).standard_normal(81)
    return np.column_stack([0 * sz, sz, 0 * sz + 4, rz, times, 0 * sz + 0.02])


RAYS = make_rays()


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(rows=RAYS, header=HEADER, name="s.csv"):
    np.savetxt(name, rows, "%.17g", ",", header=header, comments="")
    return name


@pytest.mark.parametrize(
    "header",
    [
        "Source X (m),Source Z (m),Receiver X (m),Receiver Z (m),Time (ns),Error (ns)",
        "Tx_x,Tx_z,Rx_x,Rx_z,traveltime,sigma",
        "x_s,z_s,x_r,z_r,t_s,t_std",
        "SrcX,SrcDepth,RecX,RecDepth,First break [ms],Uncertainty",
        "x1,y1,x2,y2,tt,std dev",
    ],
)
def test_usual_spellings(header, tmp_path):
    survey = read_survey(tmp_path / write(RAYS[:, ::-1], ",".join(header.split(",")[::-1])))
    assert_allclose(np.column_stack([*survey.ends, survey.times, survey.noise]), RAYS)


SGT = "3 # sensors\n#x z\n0 -1\n0 -2\n4 -1.5\n3\n# g s t/ms err valid\n"
SGT += "3 1 5 1e-4 1\n3 2 6 2e-4 1 # good\n1 2 9 1e-4 0\n0\n"


@pytest.mark.parametrize("name", ["a.sgt", "a.dat"])
def test_sgt(name, tmp_path):
    path = tmp_path / name
    path.write_text(SGT)
    with pytest.warns(hc.DataWarning, match="1 of 3 rows.*not valid"):
        survey = read_survey(path)
    assert survey.ends.tolist() == [[[0, -1], [0, -2]], [[4, -1.5], [4, -1.5]]]
    assert (survey.times.tolist(), survey.time_unit, survey.upward) == ([5, 6], "ms", True)
    assert_allclose(survey.noise, [0.1, 0.2])
    for text, cause in [
        (SGT.replace("3 2 6", "3 0 6").replace(" 0\n0", " 1\n0"), "line 9 names sensor 0"),
        (SGT[:-20], "cut short"),
        (SGT.replace("\n3\n", "\n2\n"), "more measurements than declared"),
    ]:
        path.write_text(text)
        with pytest.raises(hc.InputError, match=cause):
            read_survey(path)


def test_measured_formats_agree(measured):
    folder = measured / "arrenaes"
    table = read_survey(folder / "am13.csv")
    for survey in [
        read_survey(folder / "AM13_data.mat"),
        read_survey(folder / "AM13_data.eas", HEADER),
    ]:
        assert_allclose(survey.ends, table.ends)
        assert_allclose([survey.times, survey.noise], [table.times, table.noise], rtol=1e-5)
    with pytest.raises(hc.InputError, match="--columns"):
        read_survey(folder / "AM13_data.eas")
    assert read_survey(folder / "AM1234_data.eas").time_unit == "ms"
    assert read_survey(measured / "koenigsee" / "koenigsee.sgt").ends.shape == (2, 714, 2)


def test_mat_uses_the_full_covariance_only_on_request(tmp_path):
    full = 0.01 * (np.eye(81) + 0.5)
    arrays = {"S": RAYS[:, :2], "R": RAYS[:, 2:4], "d_obs": RAYS[:, 4:5], "d_std": RAYS[:, 5]}
    scipy.io.savemat("a.mat", arrays | {"Cd": full, "Ct": np.ones((81, 81))})
    assert_allclose(read_survey(tmp_path / "a.mat", noise_covariance="Cd").noise.matrix, full)
    with pytest.warns(hc.DataWarning, match="singular"):
        noise = read_survey(tmp_path / "a.mat", noise_covariance="Ct").noise
    assert_allclose(noise.matrix, 1 + 0.02**2 * np.eye(81))


def test_targets_are_read_in_the_units_of_the_survey():
    survey = read_survey(write(header="sx (m),sz,rx,rz,t (ms),std"))
    assert_allclose(np.hstack([survey.sources, survey.receivers]), RAYS[:, :4])
    header = "sx (cm),sz (cm),rx (cm),rz (cm),Time (s)"
    path = write(RAYS[:5, :5] * [100, 100, 100, 100, 1e-3], header, "at.csv")
    targets = read_targets(path, survey)
    assert (targets.length_unit, targets.time_unit) == ("m", "ms")
    assert_allclose(targets.ends, survey.ends[:, :5])
    assert_allclose(targets.times, survey.times[:5])
    assert_allclose(targets.times * targets.file_time_scale, targets.table["time"])


def test_a_survey_without_a_header_says_how_to_name_its_columns():
    with pytest.raises(hc.InputError, match=r'--columns sx,.*columns="sx,'):
        read_survey(write(header=""))
    assert_allclose(read_survey("s.csv", HEADER.split(",")).times, RAYS[:, 4])


@pytest.mark.parametrize(
    "heading",
    [
        "# g s err t # picks of day 2",
        "# g s err t\n# s and g count from one",
        "# t is in s\n#g s err t",
    ],
)
def test_a_comment_in_an_sgt_changes_no_column(heading, tmp_path):
    (tmp_path / "a.sgt").write_text(
        f"2\n#x depth\n# y points down\n0 1\n4 2\n1\n{heading}\n2 1 0.1 5\n"
    )
    survey = read_survey("a.sgt")
    assert (survey.sources.tolist(), survey.times[0], survey.noise[0]) == ([[0, 1]], 5, 0.1)
    assert not survey.upward


def test_two_headings_in_an_sgt_are_refused(tmp_path):
    (tmp_path / "a.sgt").write_text("2\n#x y\n0 1\n4 2\n1\n# s g t err\n# g s err t\n2 1 0.1 5\n")
    with pytest.raises(hc.InputError, match="line 6 and 7"):
        read_survey("a.sgt")
    (tmp_path / "a.sgt").write_text("2\n#x y\n0 1\n4 2\n1\n# shot phone err t\n2 1 0.1 5\n")
    with pytest.raises(hc.InputError, match="line 6 may name"):
        read_survey("a.sgt")


def test_stated_errors_are_used_or_mentioned():
    arrays = {"S": RAYS[:, :2], "R": RAYS[:, 2:4], "d_obs": RAYS[:, 4]}
    scipy.io.savemat("a.mat", arrays | {"sigma": 0.5})
    assert_allclose(read_survey("a.mat").noise, np.full(81, 0.5))
    scipy.io.savemat("a.mat", arrays | {"std": [0.5, 0.6]})
    with pytest.raises(hc.InputError, match="std has 2 rows"):
        read_survey("a.mat")
    with pytest.warns(hc.DataWarning, match="errors .* is empty"):
        assert read_survey(write(RAYS * [1, 1, 1, 1, 1, np.nan])).noise is None


def test_what_the_headings_say_of_the_coordinates():
    assert read_survey(write(header="sx,sy,rx,ry,t,std")).upward
    survey = read_survey(write(header="evlon,evlat,stlon,stlat,t,std"))
    assert (survey.geographic, survey.length_unit) == (True, "km")
    with pytest.raises(hc.InputError, match=r"'Source depth' and 'Receiver elevation'"):
        read_survey(write(header="sx,Source depth,rx,Receiver elevation,t,std"))


@pytest.mark.parametrize("unit", [" (deg)", " [Degrees]", " (°)", " (decimal degrees)"])
def test_coordinates_in_degrees_are_longitudes_and_latitudes(unit):
    survey = read_survey(write(header="sx@,sy@,rx@,ry@,t,std".replace("@", unit)))
    assert (survey.geographic, survey.length_unit) == (True, "km")
    assert_allclose(survey.ends[0], RAYS[:, :2])
    with pytest.raises(hc.InputError, match="longitudes or latitudes beside 'sz"):
        read_survey(write(header="sx@,sz (m),rx@,rz (m),t,std".replace("@", unit)))


def test_differences_and_rays_of_no_length():
    rows = RAYS - [0, 0, 0, 0, 12, 0]
    rows[3, 2:4] = rows[3, :2]
    with pytest.warns(hc.DataWarning, match="Left out 1 of 81.*line 5"):
        assert read_survey(write(rows), differences=True).times.min() < 0
    with pytest.raises(hc.InputError, match="--differences"):
        read_survey(write(rows[4:]))


def test_two_surveys_in_one_file_are_noticed_but_noise_is_not(rng):
    again = RAYS + np.outer(0.02 * rng.standard_normal(81), np.eye(6)[4])
    rows = np.column_stack([np.vstack([RAYS, again]), np.repeat([1, 2], 81)])
    read_survey(write(rows, HEADER + ",visit"))
    rows[81:, 4] *= 1.02
    with pytest.warns(hc.DataWarning, match="81 rays .* repeated.*'visit'"):
        read_survey(write(rows, HEADER + ",visit"))
