import struct
import zlib

import numpy as np
import png
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageOps

import hybrid_core as hc
from hybrid_io import read_frames, write_image
from hybrid_io._images._frames import MAX_FRAMES, image_files


def read(*paths):
    return read_frames(paths).pixels


def pixels(*shape, dtype="uint8", seed=0):
    return np.random.default_rng(seed).integers(0, 65536, shape).astype(dtype)


@given(
    st.sampled_from(
        [("png", "u1"), ("png", "u2"), *(("tif", t) for t in ["u1", "u2", "i2", "f4"])]
    ),
    st.tuples(st.integers(4, 9), st.integers(4, 9), st.sampled_from([1, 3])),
    st.integers(0, 999),
)
def test_what_is_written_reads_back(tmp_path_factory, kind, shape, seed):
    path, image = (
        tmp_path_factory.mktemp("i") / f"a.{kind[0]}",
        pixels(*shape, dtype=kind[1], seed=seed),
    )
    write_image(path, image.astype(float), image.dtype)
    np.testing.assert_array_equal(read(path), image[None], strict=True)


def test_values_are_rounded_and_clipped(tmp_path):
    write_image(tmp_path / "a.png", np.array([[[-3.0], [1.6], [300]]]), np.dtype("uint8"))
    assert np.asarray(Image.open(tmp_path / "a.png")).tolist() == [[0, 2, 255]]


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA"])
def test_sixteen_bit_png_keeps_its_bits(tmp_path, mode):
    image = pixels(5, 6, len(mode), dtype="uint16")
    image[..., len(mode.rstrip("A")) :] = 65535
    png.from_array(image.reshape(5, -1), f"{mode};16").save(tmp_path / "a.png")
    np.testing.assert_array_equal(read(tmp_path / "a.png")[0], image[..., : len(mode.rstrip("A"))])


@pytest.mark.parametrize("suffix", ["png", "tif", "gif", "bmp"])
@pytest.mark.parametrize("channels", [1, 3])
def test_a_palette_is_looked_up(tmp_path, suffix, channels):
    indices, colours = pixels(5, 6), pixels(256, channels, seed=1)
    image = Image.fromarray(indices)
    image.putpalette(np.broadcast_to(colours, (256, 3)).tobytes())
    image.save(tmp_path / f"a.{suffix}")
    np.testing.assert_array_equal(read(tmp_path / f"a.{suffix}")[0], colours[indices])


def test_transparency_is_white_with_a_warning(tmp_path):
    image = pixels(5, 6, 4)
    image[..., 3] = 255
    image[0, 0, 3] = 0
    Image.fromarray(image).save(tmp_path / "a.png")
    image[0, 0] = 255
    with pytest.warns(hc.DataWarning, match="white"):
        np.testing.assert_array_equal(read(tmp_path / "a.png")[0], image[..., :3])


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_frames_are_turned_upright(tmp_path, suffix, orientation):
    path, image = tmp_path / f"a.{suffix}", Image.fromarray(pixels(5, 6, 3))
    image.getexif()[274] = orientation
    image.save(path, exif=image.getexif())
    with Image.open(path) as stored:
        expected = ImageOps.exif_transpose(stored if suffix == "jpg" else image)
    np.testing.assert_array_equal(read(path)[0], expected)


@pytest.mark.parametrize(
    ("axes", "settings"),
    [
        ((0, 1, 2, 3), {"photometric": "rgb", "byteorder": ">"}),
        ((0, 1, 2, 3), {"photometric": "rgb", "compression": "zlib", "bigtiff": True}),
        ((0, 3, 1, 2), {"photometric": "rgb", "planarconfig": "separate"}),
        ((0, 3, 1, 2), {"imagej": True, "metadata": {"axes": "TCYX"}}),
    ],
)
def test_colour_stacks_in_any_layout(tmp_path, axes, settings):
    stack = pixels(5, 6, 7, 3, dtype="uint16")
    tifffile.imwrite(tmp_path / "a.tif", stack.transpose(axes), **settings)
    np.testing.assert_array_equal(read(tmp_path / "a.tif"), stack, strict=True)


@pytest.mark.parametrize("compression", ["raw", "tiff_lzw", "packbits", "tiff_adobe_deflate"])
@pytest.mark.parametrize(("shape", "dtype"), [((), "uint8"), ((), "uint16"), ((3,), "uint8")])
@pytest.mark.parametrize("predictor", [1, 2])
def test_stacks_from_another_writer(tmp_path, compression, shape, dtype, predictor):
    stack = pixels(3, 9, 7, *shape, dtype=dtype)
    first, *rest = map(Image.fromarray, stack)
    tags = {317: predictor} if compression.startswith("tiff") else {}
    settings = {"compression": compression, "tiffinfo": tags, "strip_size": 30}
    first.save(tmp_path / "a.tif", save_all=True, append_images=rest, **settings)
    np.testing.assert_array_equal(read(tmp_path / "a.tif").squeeze(), stack)


def test_a_tiff_with_jpeg_inside(tmp_path):
    image = Image.fromarray(pixels(2, 2, 3)).resize((32, 24))
    image.save(tmp_path / "a.tif", compression="jpeg", quality=100)
    np.testing.assert_allclose(read(tmp_path / "a.tif")[0], image, atol=4)


def test_white_is_zero_and_thumbnails_are_passed_over(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(pixels(8, 8), photometric="miniswhite")
        file.write(pixels(4, 4), subfiletype=1)
        file.write(pixels(8, 8, seed=1))
    expected = [255 - pixels(8, 8), pixels(8, 8, seed=1)]
    np.testing.assert_array_equal(read(tmp_path / "a.tif").squeeze(), expected)


def test_a_folder_is_read_in_natural_order(tmp_path):
    for name in ["f10.png", "F2.PNG", "f1.png", "._f1.png", "notes.txt"]:
        (tmp_path / name).touch()
    assert [p.name for p in image_files([tmp_path])] == ["f1.png", "F2.PNG", "f10.png"]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (pixels(5, 7), "7 x 5 pixels, but .* 6 x 5"),
        (pixels(5, 6, 3), "8-bit colour, but .* 8-bit grey"),
        (pixels(5, 6, dtype="uint16"), "16-bit grey, but"),
        (pixels(MAX_FRAMES, 5, 6), "limit of 2,000 frames"),
    ],
)
def test_unlike_frames_are_refused(tmp_path, other, message):
    tifffile.imwrite(tmp_path / "a.tif", pixels(5, 6))
    tifffile.imwrite(tmp_path / "b.tif", other)
    with pytest.raises(hc.InputError, match=message):
        read(tmp_path)


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif"])
@pytest.mark.parametrize("kept", [0, 0.01, 0.3, 0.68, 0.9])
def test_a_file_cut_short_is_named(tmp_path, suffix, kept):
    path, (first, *rest) = tmp_path / f"a.{suffix}", map(Image.fromarray, pixels(3, 40, 40))
    first.save(path, **({"save_all": True, "append_images": rest} if suffix == "tif" else {}))
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(hc.InputError, match=path.name):
        read(path)


def test_a_huge_image_is_refused_from_its_header(tmp_path):
    Image.fromarray(pixels(5, 6)).save(tmp_path / "a.png")
    raw = bytearray((tmp_path / "a.png").read_bytes())
    raw[16:24] = struct.pack(">II", 60_000, 60_000)
    raw[29:33] = struct.pack(">I", zlib.crc32(raw[12:29]))
    (tmp_path / "a.png").write_bytes(raw)
    with pytest.raises(hc.InputError, match="limit"):
        read(tmp_path / "a.png")


@pytest.mark.parametrize("compression", ["lzw", "zstd", "packbits"])
@pytest.mark.parametrize("dtype", ["uint16", "float32"])
@pytest.mark.parametrize("layout", [{"tile": (16, 16)}, {"rowsperstrip": 7, "byteorder": ">"}])
def test_compressed_deep_colour_keeps_its_bits(tmp_path, compression, dtype, layout):
    stack = pixels(2, 20, 37, 3, dtype=dtype)
    settings = {"compression": compression, "predictor": compression != "packbits", **layout}
    tifffile.imwrite(tmp_path / "a.tif", stack, photometric="rgb", **settings)
    np.testing.assert_array_equal(read(tmp_path / "a.tif"), stack, strict=True)


@pytest.mark.parametrize("compression", ["lzw", "jpeg"])
def test_compressed_pixels_cut_short_are_refused(tmp_path, compression):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, pixels(40, 40), compression=compression)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(hc.InputError, match="cut short"):
        read(path)


def test_frames_name_their_pages_and_serve_as_an_array(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", pixels(2, 5, 6))
    write_image(str(tmp_path / "b.png"), pixels(5, 6))
    frames = read_frames(str(tmp_path))
    assert frames.names[1:] == (f"{tmp_path / 'a.tif'}, page 2", str(tmp_path / "b.png"))
    assert (len(frames.files), frames.description) == (2, "3 of 6 x 5 pixels, 8-bit grey")
    np.testing.assert_array_equal(np.asarray(frames)[2, ..., 0], pixels(5, 6))


@pytest.mark.parametrize(
    ("name", "image", "dtype", "words"),
    [
        ("a.doc", np.ones((4, 4)), "u1", "not known"),
        ("a.jpg", np.ones((4, 4)), "u2", "cannot hold uint16"),
        ("a.png", np.ones(16), "u1", "shape"),
        ("a.png", np.full((4, 4), np.nan), "u1", "finite"),
    ],
)
def test_an_image_that_cannot_be_written_is_refused(tmp_path, name, image, dtype, words):
    with pytest.raises(hc.InputError, match=words):
        write_image(tmp_path / name, image, dtype)
    assert not list(tmp_path.iterdir())


def test_premultiplied_alpha_is_applied_once(tmp_path):
    stored = np.tile(np.uint8([60, 40, 20, 100]), (4, 5, 1))
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="rgb", extrasamples=["assocalpha"])
    with pytest.warns(hc.DataWarning, match="Transparent"):
        np.testing.assert_array_equal(read(tmp_path / "a.tif")[0, 0, 0], [215, 195, 175])


def test_exif_after_the_pixels_of_a_png_turns_them(tmp_path):
    image, exif = pixels(5, 7), Image.Exif()
    exif[274] = 6
    Image.fromarray(image).save(tmp_path / "a.png")
    raw, body = (tmp_path / "a.png").read_bytes(), b"eXIf" + exif.tobytes()[6:]
    chunk = struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))
    (tmp_path / "a.png").write_bytes(raw[:-12] + chunk + raw[-12:])
    np.testing.assert_array_equal(read(tmp_path / "a.png")[0, ..., 0], np.rot90(image, -1))
