"""What a picture's file says of its values."""

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, PngImagePlugin

import hybrid_core as hc
from hybrid_io import read_frames, read_point_spread, write_image

PIXELS = np.arange(90, dtype="u1").reshape(5, 6, 3)
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def chunk(kind, data):
    info = PngImagePlugin.PngInfo()
    info.add(kind, data)
    return {"pnginfo": info}


def exif(colour_space):
    tags = Image.Exif()
    tags.get_ifd(0x8769)[0xA001] = colour_space
    return {"exif": tags.tobytes()}


@pytest.mark.parametrize(
    ("name", "settings", "gamma"),
    [
        ("a.png", {}, None),
        ("a.png", chunk(b"sRGB", b"\0"), "srgb"),
        ("a.png", chunk(b"gAMA", (45455).to_bytes(4)), 2.2),
        ("a.png", chunk(b"gAMA", (100000).to_bytes(4)), 1),
        ("a.jpg", {"icc_profile": SRGB}, "srgb"),
        ("a.jpg", {"icc_profile": SRGB[:150]}, None),
        ("a.jpg", exif(1), "srgb"),
        ("a.jpg", exif(65535), None),
        ("a.tif", {"icc_profile": SRGB}, "srgb"),
    ],
)
def test_a_declared_gamma_is_read(name, settings, gamma, tmp_path):
    Image.fromarray(PIXELS).save(tmp_path / name, **settings)
    assert read_frames(tmp_path / name).gamma == gamma


@pytest.mark.parametrize(
    ("dtype", "mark"), [("f4", np.nan), ("f4", -3.4e38), ("i2", -9999), ("u1", 0)]
)
def test_nan_and_the_value_for_no_data_are_missing(dtype, mark, tmp_path):
    values = 1 + PIXELS[..., 0].astype(dtype)
    values[2, 3] = mark
    tifffile.imwrite(tmp_path / "a.tif", values, extratags=[(42113, "s", 0, str(mark), True)])
    frames = read_frames(tmp_path / "a.tif")
    assert np.argwhere(frames.missing).tolist() == [[0, 2, 3]]
    assert np.argwhere(np.isnan(np.asarray(frames))).tolist() == [[0, 2, 3, 0]]


def test_a_stack_is_written_and_read_as_a_point_spread_function(tmp_path):
    write_image(tmp_path / "a.tif", PIXELS[..., None])
    np.testing.assert_array_equal(read_point_spread(tmp_path / "a.tif"), PIXELS)
    with pytest.raises(hc.InputError, match="cannot hold a stack"):
        write_image(tmp_path / "a.png", PIXELS[..., None])
