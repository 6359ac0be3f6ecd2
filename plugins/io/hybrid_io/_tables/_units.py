"""The name and the unit in a heading, and factors between units."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from ._numbers import FULL_WIDTH

UNIT = r"(?:[pnuµμm]?s(?:ec)?|[kcm]?m|ft|feet|met(?:er|re)s?|(?:nano|micro|milli)?seconds?)"

_FRACTION = r"(?:(?:10+ths?|tenths?|hundredths?|tens|hundreds) of(?: an?)?|0[.,]0*1|1/10+)"
_RATIO = r"(?:[nuµμmkc]?(?:g|m|Sv|Bq|mol)|ft)/(?:k?g|m?l|t|m?s|ns|[uµμ]s|h|d|yr?|k?m[23²³])"
_OTHER = re.compile(rf"{UNIT}|{_RATIO}|pp[mb]|%|percent|deg\w*|°.?", re.IGNORECASE)
_UNIT_AFTER = (
    re.compile(r"(.*?)[\s_]*[(\[{]\s*([^()\[\]{}]*?)\s*[)\]}]\s*"),
    re.compile(rf"(.+?)(?:\s+in\s+|,?\s+)({_FRACTION} ?{UNIT}|{_RATIO})", re.IGNORECASE),
    re.compile(rf"(.+?)(?:\s+in\s+|\s*[/,]\s*|[\s_.]+)({UNIT}|%)", re.IGNORECASE),
)
_LONGEST = 200  # characters in a heading that is searched for a unit, which takes cubic time
_REMEMBERED = 4096  # headings: each look-up of a column compares all of a table's
_SIZES = (
    {"m": 1.0, "km": 1e3, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "μm": 1e-6, "um": 1e-6}
    | {"ft": 0.3048, "feet": 0.3048, "mi": 1609.344, "mile": 1609.344, "inch": 0.0254},
    {"s": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9, "ps": 1e-12}
    | {"millis": 1e-3, "micros": 1e-6, "nanos": 1e-9, "min": 60.0, "minute": 60.0}
    | {"h": 3600.0, "hour": 3600.0, "d": 86400.0, "day": 86400.0},
    {"%": 1e-2, "ppm": 1e-6, "ppb": 1e-9, "g/kg": 1e-3, "mg/kg": 1e-6, "g/t": 1e-6}
    | {"μg/g": 1e-6, "ug/g": 1e-6, "μg/kg": 1e-9, "ug/kg": 1e-9},
    {"g/l": 1.0, "mg/l": 1e-3, "μg/l": 1e-6, "ug/l": 1e-6, "ng/l": 1e-9},
)
_SPELLINGS = (
    (r"sec(ond)?s?$", "s"),
    (r"(meter|metre)s?$|m(asl|bgl|bgs|amsl)$", "m"),
    (r"^kilom$", "km"),
    (r"^centim$", "cm"),
    (r"^millim$", "mm"),
    (r"^(mile|minute|hour|day)s$", r"\1"),
    (r"^(percent|pct)$", "%"),
    (r"^(decimal)?(deg(rees?)?|°)[en]?$|^degrees?(east|north)$", "°"),
    (r"^deg(rees?)?(?=[cf]$)", "°"),
)


@lru_cache(_REMEMBERED)
def split_unit(heading: str) -> tuple[str, str]:
    """Split a heading into its name and its unit.

    Examples
    --------
    >>> split_unit("Source X (m)"), split_unit("time_ns"), split_unit("t")
    (('Source X', 'm'), ('time', 'ns'), ('t', ''))
    >>> split_unit("rain in 0.1 mm"), split_unit("wind m/s")
    (('rain', '0.1 mm'), ('wind', 'm/s'))
    """
    for pattern in _UNIT_AFTER if len(heading) < _LONGEST else ():
        if (match := pattern.fullmatch(heading.translate(FULL_WIDTH))) and match[1]:
            return match[1], match[2]
    return heading, ""


@lru_cache(_REMEMBERED)
def before_last_unit(heading: str) -> str:
    """Return a heading without a simple unit at its end, whatever stands before that."""
    match = _UNIT_AFTER[-1].fullmatch(heading) if len(heading) < _LONGEST else None
    return match[1] if match else heading


def split_described(headings: Sequence[str]) -> list[tuple[str, str]]:
    """Split GSLIB's lines, in which a tab or a wide gap parts a name from what is said of it.

    Examples
    --------
    >>> split_described(["x   easting in m", "Cd  ppm", "v   porosity"])
    [('x', 'm'), ('Cd', 'ppm'), ('v', '')]
    """
    parts = [[*re.split(r"\t|\s\s", heading, maxsplit=1), ""][:2] for heading in headings]
    uses, found = Counter(head for head, _ in parts), []
    for heading, (head, rest) in zip(headings, parts, strict=True):
        name, unit = split_unit(head.strip())
        if not (rest := rest.strip()) or uses[head] > 1:  # as in "Source  x" and "Source  z"
            found.append(split_unit(heading))
        else:
            stated = rest if _OTHER.fullmatch(rest) else split_unit(f"{name} {rest}")[1]
            found.append((name, unit or stated))
    return found


@lru_cache(_REMEMBERED)
def simplified(name: str) -> str:
    """Return `name` without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def factor_between(unit: str, wanted: str) -> float | None:
    """Return the factor from `unit` to `wanted`, if known. An unstated unit is the other one.

    Examples
    --------
    >>> factor_between("km", "metres"), factor_between("", "m"), factor_between("m", "s")
    (1000.0, 1.0, None)
    """
    a, b = _spelled(unit), _spelled(wanted)
    if not a or not b or a == b:
        return 1.0
    return next((sizes[a] / sizes[b] for sizes in _SIZES if a in sizes and b in sizes), None)


def _spelled(unit: str) -> str:
    """One spelling for the many that a unit has."""
    unit = re.sub(r"[\s_]|(?<!\d)\.", "", unicodedata.normalize("NFKC", unit).casefold())
    for pattern, spelling in _SPELLINGS:
        unit = re.sub(pattern, spelling, unit)
    return unit
