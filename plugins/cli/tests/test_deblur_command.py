import json

import numpy as np
import pytest
import scipy.ndimage as ndi
import tifffile
from PIL import Image, PngImagePlugin

from hybrid_cli import main
from hybrid_io import read_frames, write_image

SCENE = np.kron(np.random.default_rng(0).uniform(5e3, 6e4, (5, 6, 3)), np.ones((6, 6, 1)))
PSF = np.array([[0.0], [1], [2], [1], [3]])  # a column, and lopsided


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blurred = ndi.convolve(SCENE, PSF[..., None] / PSF.sum())
    write_image("in.png", np.random.default_rng(1).normal(blurred, 100), np.uint16)
    write_image("psf.png", 50 * PSF)
    np.save("psf.npy", PSF)
    np.savetxt("psf.txt", PSF[1:])


@pytest.mark.parametrize("psf", ["psf.png", "psf.npy", "psf.txt --centre 1,0"])
def test_sixteen_bit_colour_is_sharpened_and_stays_so(psf, capsys):
    line = f"deblur in.png --psf {psf} --image out.png --rule 0.02 --nu 0.5 --length 9 --json"
    assert main(line.split()) == 0
    assert json.loads(capsys.readouterr().out)["psf_shape"] == [4, 1]
    before, after = (read_frames(name).pixels[0] for name in ("in.png", "out.png"))
    assert after.dtype == np.uint16
    assert np.std(after - SCENE) < np.std(before - SCENE) / 5


def test_a_named_shape_with_the_defaults(capsys):
    sharp = SCENE[:18, :18, 0] / 257
    write_image("grey.png", ndi.gaussian_filter(sharp, 1))
    assert main(["deblur", "grey.png", "--psf", "gaussian:1", "--image", "out.png"]) == 0
    assert "chosen from the data" in capsys.readouterr().out
    with Image.open("out.png") as after, Image.open("grey.png") as before:
        assert np.std(after - sharp) < np.std(before - sharp) / 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--psf blob:2", "disc:RADIUS"),
        ("--psf streak", "streak:LENGTH"),
        ("--psf psf.png --gamma dark", "--gamma"),
        ("--psf disc:-1", "disc"),
        ("--psf psf.png --centre 1", "ROW,COLUMN"),
        ("--psf psf.png --image psf.png", "is an input"),
        ("--psf psf.png --image out.jpg", "cannot hold"),
    ],
)
def test_bad_input_gets_one_message(capsys, arguments, message):
    assert main(["deblur", "in.png", *arguments.split()]) == 1
    assert message in capsys.readouterr().err


@pytest.mark.usefixtures("no_layout")
def test_a_stack_with_gaps_gives_a_stack(capsys):
    sharp, psf = np.kron(SCENE[::6, ::6].T, np.ones((3, 3, 3))), np.ones((3, 3, 3))
    stack = ndi.uniform_filter(sharp, 3, mode="nearest").astype("f4")
    stack[4, 5, 6] = np.nan
    tifffile.imwrite("in.tif", stack, photometric="minisblack")
    np.save("psf.npy", psf)
    line = "deblur in.tif --psf psf.npy --image out.tif --rule 0.002 --nu 0.5 --length 9 --json"
    assert main([*line.split(), "--plot", "p.png", "-o", "r.npz"]) == 0
    assert json.loads(capsys.readouterr().out)["light"]["missing"] == 1
    assert np.std(tifffile.imread("out.tif") - sharp) < np.nanstd(stack - sharp) / 3


def test_a_declared_gamma_is_undone_unless_another_is_given(capsys):
    declared = PngImagePlugin.PngInfo()
    declared.add(b"sRGB", b"\0")
    Image.fromarray(np.uint8(SCENE[:16, :16, 0] / 257)).save("grey.png", pnginfo=declared)
    line = "deblur grey.png --psf psf.npy --rule 0.1 --nu 0.5 --length 9"
    for more, said in ("", "srgb (declared)"), (" --gamma 2.2", "2.2 (given)"):
        assert main((line + more).split()) == 0
        assert f"gamma {said}" in capsys.readouterr().out


def test_counts_beyond_the_range_of_the_picture_are_not_clipped(capsys):
    star = np.pad([[3e5]], 10)
    write_image("star.tif", 100 + ndi.gaussian_filter(star, 1), np.uint16)
    line = "deblur star.tif --psf gaussian:1 --image out.tif --rule 0.001 --nu 0.5 --length 9"
    assert main([*line.split(), "--refine", "counts:offset=100"]) == 0
    assert "floating-point" in capsys.readouterr().err
    assert tifffile.imread("out.tif").max() > 1e5
