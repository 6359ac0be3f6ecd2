"""What a file declares of how its values stand for light."""

import math
import struct
from typing import Any, Literal, TypeAlias

Gamma: TypeAlias = float | Literal["srgb"] | None

_EXIF, _COLOUR_SPACE, _SRGB = 0x8769, 0xA001, 1
_SRGB_AT_HALF = 0.214  # the light of the middle value
# By the codes of ITU-T H.273. The curve of BT.709 and its kin is near to a square root.
_OF_VIDEO: dict[int, Gamma] = {
    **dict.fromkeys((1, 6, 14, 15), 2.0),
    **{4: 2.2, 5: 2.8, 8: 1.0, 13: "srgb"},
}


def of_picture(info: dict[Any, Any], exif: Any) -> Gamma:
    """From what Pillow has read of the header, in PNG's order of precedence."""
    if found := of_profile(info.get("icc_profile")):
        return found
    if "srgb" in info or (exif and exif.get_ifd(_EXIF).get(_COLOUR_SPACE) == _SRGB):
        return "srgb"
    return round(1 / info["gamma"], 2) if info.get("gamma") else None


def of_video(code: int) -> Gamma:
    return _OF_VIDEO.get(code)


def of_profile(profile: bytes | None) -> Gamma:
    """From the green or grey curve of an ICC profile. It is None for a profile without one."""
    try:
        light = _at_half(profile or b"")
    except (struct.error, ArithmeticError):
        return None
    if not (isinstance(light, float) and 0 < light < 1):
        return None
    return "srgb" if abs(light - _SRGB_AT_HALF) < 0.002 else round(math.log(light, 0.5), 2)


def _at_half(profile: bytes) -> float | None:
    (count,) = struct.unpack_from(">I", profile, 128)
    tags = (struct.unpack_from(">4sI", profile, 132 + 12 * i) for i in range(count))
    if (at := next((at for name, at in tags if name in (b"gTRC", b"kTRC")), None)) is None:
        return None
    kind, size = struct.unpack_from(">4s4xI", profile, at)
    if kind == b"para":  # (a x + b)^g, but for a straight part near black
        g, *rest = (
            x / 2**16 for x in struct.unpack_from(f">{3 if size else 1}i", profile, at + 12)
        )
        return (rest[0] / 2 + rest[1] if rest else 0.5) ** g
    table = struct.unpack_from(f">{size}H", profile, at + 12)
    if size < 2:
        return float(0.5 ** (table[0] / 256 if size else 1))
    return float((table[(size - 1) // 2] + table[size // 2]) / 2 / 65535)
