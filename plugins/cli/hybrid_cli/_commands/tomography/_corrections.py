"""The options for a survey's corrections, and their lines in the summary."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np

import hybrid_core as hc
from hybrid_io import Survey, read_table
from hybrid_tomography import Corrections, Section

from ..._options import option
from ..._summary import Summary

_WORTH_TELLING = 0.5  # times the noise. --json has the smaller corrections too

Delay = Annotated[str | None, option("TIME|off", "What every pick includes.  [default: estimated]")]
Anisotropy = Annotated[
    str | None, option("PERCENT|off", "How much longer vertical rays take.  [default: estimated]")
]
Angle = Annotated[
    str | None,
    option("DEGREES:PERCENT,...|off", "How much longer rays take by dip.  [default: estimated]"),
]
Statics = Annotated[
    str | None, option("FILE|off", "The time that each station adds.  [default: estimated]")
]


def statics_file(text: str | None) -> Path | None:
    """Return the file that ``--statics`` names, if it names one."""
    return None if text in (None, "off") else Path(str(text))


def given(
    survey: Survey,
    delay: str | None,
    anisotropy: str | None,
    angle: str | None,
    statics: str | None,
) -> Corrections | None:
    """Return what these options say, or None if none was given."""
    if delay is anisotropy is angle is statics is None:
        return None
    rows: Any = None if statics is None else 0
    if path := statics_file(statics):
        table = read_table(path)
        names = dict.fromkeys(survey.axes, survey.length_unit)
        if survey.geographic:
            names = {"longitude": "", "latitude": ""}
        names |= {"source": survey.time_unit, "receiver": survey.time_unit}
        for name, unit in names.items():
            table = table.converted(name, unit)
        rows = table.numbers(list(names))[0]
    return Corrections(
        delay=_numbers(delay, "--delay", [1.0]),
        anisotropy=_numbers(anisotropy, "--anisotropy", [0.01]),
        angle=_numbers(angle, "--angle", [1.0, 0.01]),
        statics=rows,
    )


def _numbers(text: str | None, flag: str, units: list[float]) -> Any:
    if text in (None, "off"):
        return text and 0
    try:
        rows = [
            [float(x.removesuffix("%")) for x in row.split(":")] for row in str(text).split(",")
        ]
        if {len(row) for row in rows} == {len(units)} and ("%" not in str(text) or 0.01 in units):
            return np.multiply(rows, units)
    except ValueError:
        pass
    form = "a number" if len(units) == 1 else "pairs such as 30:1,45:2.5"
    raise hc.InputError(f"{flag} is {text!r}. Give {form}, or off.")


def add_corrections(summary: Summary, survey: Survey, section: Section) -> None:
    """Say what each correction came to, in physical terms."""
    found, unit, count = section.corrections, f" {survey.time_unit}".rstrip(), len(summary.lines)
    assert found.angle is not None
    assert found.statics is not None
    least, typical = _WORTH_TELLING * section.result.noise_level, np.median(np.abs(section.times))
    if found.delay and abs(found.delay) > least:
        side = "late" if found.delay > 0 else "early"
        summary.add("Delay", f"every pick is {abs(found.delay):.3g}{unit} {side}")
    tilted = abs(found.anisotropy or 0) * typical > least
    if tilted:
        text = f"vertical rays take {_longer(found.anisotropy or 0)} than horizontal ones"
        summary.add("Anisotropy", f"{text}, whose velocity is shown")
    if np.abs(found.angle[:, 1]).max(initial=0) * typical > least:
        degrees, most = found.angle[np.abs(found.angle[:, 1]).argmax()]
        text = f"rays take up to {_longer(most)} than horizontal ones, at a dip of {degrees:.0f}°"
        summary.add("Angle", text + ", besides the anisotropy" * tilted)
    if np.abs(found.statics[:, -2:]).max(initial=0) > least:
        sizes = [
            f"{np.sqrt(np.mean(times[times != 0] ** 2)):.2g}{unit} RMS "
            f"at {np.count_nonzero(times)} {role}"
            for role, times in zip(("sources", "receivers"), found.statics.T[-2:], strict=True)
            if np.count_nonzero(times) > sum(x[0] in role for x in section.late_stations)
        ]
        for role, place, time in section.late_stations:
            where = ", ".join(f"{a} {x:.8g}" for a, x in zip(survey.axes, place, strict=True))
            side = "late" if time > 0 else "early"
            sizes.append(f"the {role} at {where} is {abs(time):.3g}{unit} {side}")
        summary.add("Statics", "; ".join(sizes))
    if len(summary.lines) == count:
        summary.add("Timing", "no delay, anisotropy or static reaches half the noise")
    summary.values |= {
        "delay": found.delay,
        "anisotropy": found.anisotropy,
        "angle": found.angle.tolist(),
        "statics": found.statics.tolist(),
        "late_stations": [
            {"role": role, "position": place.tolist(), "time": time}
            for role, place, time in section.late_stations
        ],
        "indistinguishable": [list(pair) for pair in section.rivals],
    }
    if section.rivals:
        pairs = "; ".join(f"{kept} from {other}" for kept, other in section.rivals)
        summary.add("Ambiguous", f"the data cannot tell {pairs}")


def _longer(fraction: float) -> str:
    return f"{abs(fraction):.1%} {'longer' if fraction > 0 else 'less time'}"
