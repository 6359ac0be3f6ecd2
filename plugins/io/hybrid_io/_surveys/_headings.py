"""What the columns of a survey mean, by their usual spellings, and their units."""

import re

import attrs

import hybrid_core as hc

from .._tables._numbers import is_number
from .._tables._table import COLUMNS, Table, ambiguous
from .._tables._units import UNIT, factor_between, simplified

_ENDS = {
    "s": "s|src|sou|source|shot|sp|t|tx|tr|trn|trans|transmitter|emitter|sender|ev|event",
    "r": "r|rx|rc|rec|rcv|rcvr|recv|receiver|reciever|g|geo|geophone|hydrophone"
    "|sensor|station|st|sta",
}
_NUMBERED = {"s": "1", "r": "2"}
_ELEVATION = "el|elev|elevation|height|alt|altitude"
_LONGITUDE, _LATITUDE = "longitude|long|lon|lng", "latitude|lat"
_AXES = {
    "x": f"x|east|easting|dist|distance|{_LONGITUDE}",
    "y": f"y|north|northing|{_LATITUDE}",
    "z": f"z|z?depth|z?(?:{_ELEVATION})",
}
_FILLER = "(?:pos|position|coord|coordinate|loc|location|point|of)?"
_TIME = (
    "(?:data|obs|observed|measured|picked|first|p|pwave)*"
    "(?:t|tt|times?|ttime|tpick|traveltimes?|arrival(?:time)?s?|picks?|picktime|break(?:time)?|"
    "fb|tof|timeofflight|dobs)(?:obs|observed|picks?|measured)?"
)
_ERROR = "std|stdev|stddev|sd|sigma|err|errors?|unc|uncert|uncertainty|standard|deviation"
_ROLES = {
    end + axis: f"(?:{e}){_FILLER}(?:{a}){_FILLER}|(?:{a}){_FILLER}(?:{e}|{_NUMBERED[end]})"
    for end, e in _ENDS.items()
    for axis, a in _AXES.items()
} | {"t": _TIME, "std": f"(?:{_TIME}|d|data)?(?:{_ERROR})+(?:of)?(?:{_TIME}|d|data)?"}
_MEANINGS = {"t": "the time", "std": "the time's standard deviation"}


@attrs.frozen
class Column:
    """Where one quantity is in a table, and what its heading says."""

    index: int
    name: str
    unit: str

    @property
    def is_elevation(self) -> bool:
        """Whether the heading says that the coordinate points up."""
        return bool(re.search("elev|height|alt|north|^el|el$", self.name))

    @property
    def is_depth(self) -> bool:
        """Whether the heading says that the coordinate points down."""
        return "depth" in self.name

    @property
    def is_angle(self) -> bool:
        """Whether the heading says, by name or unit, that this is a longitude or a latitude."""
        named = re.search(f"{_LONGITUDE}|{_LATITUDE}", self.name)
        return bool(named or (self.unit and factor_between(self.unit, "°")))


def recognise(table: Table) -> dict[str, Column]:
    """Return the columns of `table` that are one of sx, sy, sz, rx, ry, rz, t and std."""
    found: dict[str, list[Column]] = {}
    headings = table.given or table.headings
    for index, (heading, name, unit) in enumerate(
        zip(headings, table.names, table.units, strict=True)
    ):
        for word, its_unit in _readings(heading, name, unit, table.delimiter == " "):
            role = next((r for r, rule in _ROLES.items() if re.fullmatch(rule, word[:60])), None)
            if role:
                found.setdefault(role, []).append(Column(index, word, its_unit))
                break
        else:
            if table.given and heading:
                raise hc.InputError(
                    f"{COLUMNS} has the name {heading!r}. Use sx, sy, sz, rx, ry, rz, t and std, "
                    "and - for a column to skip."
                )
    for role, columns in found.items():
        # A clock time, or a station's name, beside the column of numbers is no rival to it.
        numeric = [c for c in columns if any(map(is_number, table.cells[:1000, c.index]))]
        columns[:] = numeric or columns
        if len(columns) > 1:
            raise ambiguous(table, [column.index for column in columns], _MEANINGS.get(role, role))
    return {role: columns[0] for role, columns in found.items()}


def coordinates(table: Table) -> dict[str, Column]:
    """Return the columns of a table of points that are x, y and z."""
    found: dict[str, list[Column]] = {}
    for index, (name, unit) in enumerate(zip(table.names, table.units, strict=True)):
        word = simplified(name)[:60]
        for axis, spellings in _AXES.items():
            if re.fullmatch(f"(?:surface|ground)?(?:{spellings}){_FILLER}", word):
                found.setdefault(axis, []).append(Column(index, word, unit))
    for axis, columns in found.items():
        if len(columns) > 1:
            raise ambiguous(table, [column.index for column in columns], axis)
    return {axis: columns[0] for axis, columns in found.items()}


def states_errors(name: str) -> bool:
    """Return whether a variable of this name holds the standard deviations of the times."""
    return bool(re.fullmatch(_ROLES["std"], simplified(name)[:60]))


def _readings(heading: str, name: str, unit: str, described: bool) -> list[tuple[str, str]]:
    """What a heading may call its column, each with the unit that is then left; likeliest first.

    The s of ``t_s`` is seconds, and that of ``x_s`` is the source. In GSLIB a label may be
    `described` by further words.
    """
    options = [(simplified(name), unit), (simplified(heading), "")]
    if heading != name and not re.fullmatch(UNIT, unit, re.IGNORECASE) and unit not in ("%", "°"):
        options.reverse()
    return options + [(simplified(word), unit) for word in name.split()[:1] if described]


def conversion(unit: str, wanted: str, table: Table) -> float:
    """Return the factor from `unit` to `wanted`. An unstated unit is taken to be the other."""
    if (factor := factor_between(unit, wanted)) is not None:
        return factor
    raise hc.InputError(
        f"{table.path} has a column in {unit!r} where {wanted!r} is expected, and no conversion "
        "between them is known. Use one unit."
    )
