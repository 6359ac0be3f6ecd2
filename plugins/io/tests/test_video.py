import sys

import numpy as np
import pytest

import hybrid_core as hc
from hybrid_io import read_frames

av = pytest.importorskip("av")


def film(path, count, codec="mpeg4", layout="yuv420p", turn=0):
    """Frame k has the level 10 + 3 k, and is 30 brighter in its top left corner."""
    with av.open(str(path), "w") as file:
        stream = file.add_stream(
            codec, 25, options={"bf": "2", "g": "12", "qmin": "1", "qmax": "1"}
        )
        codec = stream.codec_context
        codec.width, codec.height, codec.pix_fmt = 48, 32, layout
        if turn:
            stream.set_display_rotation(turn)
        for k in range(count):
            pixels = np.full((32, 48, 3), 10 + 3 * k, np.uint8)
            pixels[:16, :16] += 30
            file.mux(stream.encode(av.VideoFrame.from_ndarray(pixels)))
        file.mux(stream.encode())
    return path


def assert_shows(read, numbers):
    levels = read.pixels[:, -4:, -4:].mean(axis=(1, 2, 3))
    np.testing.assert_allclose(levels, 10 + 3 * np.array(numbers), atol=3)  # the codec is lossy
    assert abs(np.mean(levels - 10 - 3 * np.array(numbers))) < 1.5


@pytest.mark.parametrize("suffix", ["avi", "mp4", "mov", "mkv"])
def test_a_range_and_a_crop_give_just_those_pixels(tmp_path, suffix):
    path = film(tmp_path / f"a.{suffix}", 50)
    whole, part = read_frames(path), read_frames(path, select=slice(35, 48, 4), crop=(8, 4, 30, 20))
    assert_shows(whole, range(50))
    assert (part.indices, part.names[0][-8:]) == ((35, 39, 43, 47), "frame 36")
    np.testing.assert_array_equal(part.pixels, whole.pixels[35:48:4, 4:24, 8:38])


def test_a_long_video_is_limited_around_the_reference(tmp_path):
    with pytest.warns(hc.DataWarning, match="6 to 65 of the 70"):
        read = read_frames(film(tmp_path / "a.mp4", 70), around=35)
    assert_shows(read, range(5, 65))


def test_a_phone_held_upright_gives_upright_frames(tmp_path):
    plain, turned = (read_frames(film(tmp_path / f"{t}.mp4", 2, turn=t)).pixels for t in (0, -90))
    np.testing.assert_array_equal(turned, np.rot90(plain, -1, (1, 2)))


def test_deep_video_keeps_its_bits(tmp_path):
    assert read_frames(film(tmp_path / "a.mkv", 2, "ffv1", "yuv444p10le")).pixels.dtype == np.uint16


def test_a_file_that_is_cut_short_is_named(tmp_path):
    path = film(tmp_path / "a.mp4", 20)
    path.write_bytes(path.read_bytes()[:600])
    with pytest.raises(hc.InputError, match=r"a\.mp4 cannot be read as a video"):
        read_frames(path)


def test_without_the_extra_the_message_says_what_to_install(tmp_path, monkeypatch):
    path = film(tmp_path / "a.avi", 2)
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(hc.InputError, match="pip install av"):
        read_frames(path)
