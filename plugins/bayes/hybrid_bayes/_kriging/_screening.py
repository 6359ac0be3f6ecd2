"""Look the readings over before they are fitted: stray places, wild values, and skew.

A wild value stands far from what the other readings predict, and stands alone. If a neighbour
departs the same way, the two are a hot spot, and are kept.
"""

import warnings
from collections.abc import Callable

import attrs
import numpy as np

import hybrid_core as hc

from ._box_cox import Transform, candidates
from ._fisher_scoring import Fit
from ._leave_one_out import left_out, some
from ._model_selection import Selection
from ._neighbours import nearest, tree_of
from ._readings import Indices, Mask, Readings, Trend, units
from ._sample import Sample

_KEEP = "--outliers keep (in Python, outliers='keep')"
_FEWEST = 12  # places; fewer do not show what is usual
_MOST_SUSPECTS = 0.15  # of the readings; more are a population, not accidents

_STRAY = 5  # times as far from the middle as any other place. A slipped digit makes about 10
_MOST_STRAYS = 0.02  # of the places, or else two

# Suspects are fitted around, so that they cannot hide one another. These need only miss none.
_NEIGHBOURS = 6  # as many as surround a place on a map
_ROUGH_SUSPECT = 4.0  # times the 80th percentile of departures from the neighbours' median
_SUSPECT = 3.0  # standard deviations; a neighbour that departs so far also lends support
_MATERIAL = 0.5  # of the readings' standard deviation: less does little harm, however unlikely
_SILENT = 1e6  # times their variance: noise that leaves a reading no say

_WILD, _WILD_IF_FEW = 6.0, 60.0  # standard deviations, and more over the count: spreads are unsure
_GAP = 2.0  # between the least wild and the next, which a merely heavy tail does not leave
_ECHO = 0.02  # of a departure: the least in a neighbour that could be the same peak's foot
# A positive quantity at these multiples of its surroundings looks as a small source does, and a
# slipped decimal point gives more. A reading within this share of the usual spacing would see it.
_SOURCE, _CLOSE = (2.0, 7.0), 0.1

_PENALTY = 3.0  # of a transform, in log likelihood: somewhat more than that of a parameter
_PLAUSIBLE = 6.0  # within this of the best, a transform or the lack of one is not ruled out


def without_strays(sample: Sample, places: hc.Array, where: Callable[[int], str]) -> Sample:
    """Leave out the odd reading whose place, in `places`, is far outside all the others."""
    distances = np.linalg.norm(places - np.median(places, axis=0), axis=1)
    ranked = np.unique(distances)[::-1]
    most = max(2, int(_MOST_STRAYS * len(ranked))) if len(ranked) >= _FEWEST else 0
    gaps = np.flatnonzero(ranked[:most] > _STRAY * ranked[1 : most + 1])
    if not gaps.size:
        return sample
    stray = distances >= ranked[gaps[-1]]
    _warn(
        f"Left out {sample.named(stray, where)}: the place is over {_STRAY} times as far from the "
        f"middle as any other. Check its coordinates. To use it, give {_KEEP}."
    )
    return sample.without(stray)


@attrs.frozen(eq=False)
class _PilotFit:
    """A pilot fit after `transform`, with the log likelihood of the values in their own units."""

    transform: Transform
    readings: Readings
    fit: Fit
    merit: float


@attrs.frozen(eq=False)
class Screening:
    """Chooses among the transforms that `request` leaves open, and names rows by `where`."""

    request: str | None
    where: Callable[[int], str]
    progress: Callable[[str], object]

    def transform(self, sample: Sample) -> Transform:
        """The transform under which the readings are most likely."""
        options = candidates(self.request, sample.guesses)
        return options[0] if len(options) == 1 else self._pilots(sample)[0].transform

    def without_wild(self, sample: Sample) -> Sample:
        """Leave out wild values, and name them and any hot spot."""
        if len(np.unique(sample.points, axis=0)) < _FEWEST:
            return sample
        scaled = (sample.points - sample.points[0]) / units(sample.points)
        near = nearest(tree_of(scaled), scaled, _NEIGHBOURS + 1)
        departures = np.abs(sample.values - np.median(sample.values[near], axis=1))
        usual = np.quantile(departures, 0.8) or departures.mean()
        suspects = _largest(departures, _ROUGH_SUSPECT * usual)
        if suspects.any() and not np.ptp(sample.values[~suspects]):
            _warn(
                f"Only {sample.named(suspects, self.where)} differ from the rest, so the whole "
                "map rests on them. They are kept."
            )
            return sample
        scores = self._scores(sample, suspects, near)
        if (more := _largest(np.abs(scores), _SUSPECT) & ~suspects).any():
            scores = self._scores(sample, suspects | more, near)
        extreme = _beyond_a_gap(np.abs(scores))
        echo = np.sign(scores[:, None]) * scores[near]
        support = echo > np.maximum(_SUSPECT, _ECHO * np.abs(scores[:, None]))
        support &= sample.values[near] != sample.values[:, None]  # a repeated flag is no witness
        alone, limit = extreme & ~support.any(axis=1), sample.censored != 0
        peak = alone & ~limit & _like_a_source(sample.values, alone, scaled, near)
        wild = alone & ~limit & ~peak
        messages = {
            "Left out {}: far from what the readings around predict, and none of them departs the "
            f"same way. If it is a real peak, give {_KEEP}.": wild,
            "Kept {}: several times the readings around, which may be a small hot spot or a "
            "mistake. It makes the whole map less certain, so check it.": peak,
            "Kept {}: far from the rest, but neighbours agree, so this is taken as a hot spot. "
            "Predictions near it are uncertain.": extreme & ~alone,
            "Kept the limit at {}, though it is far from what the readings around predict. It "
            "bends the map, so check it.": alone & limit,
        }
        for text, rows in messages.items():
            if rows.any():
                _warn(text.format(sample.named(rows, self.where)))
        return sample.without(wild)

    def _pilots(self, sample: Sample) -> list[_PilotFit]:
        """A pilot fit under each open transform, the best first."""
        pilots = []
        for transform in candidates(self.request, sample.guesses):
            readings = sample.readings(transform)
            search = Selection(
                readings, None, True, lambda _: self.progress("looking over the values")
            )
            fit, counted = search.pilot(), search.likelihood.counted
            slopes = np.log(transform.slope(sample.guesses))
            by_place = np.bincount(readings.place, slopes) / np.bincount(readings.place)
            repeats = readings.repeats * len(counted) / len(readings)
            jacobian = by_place[counted].sum() + repeats * slopes.mean()
            merit = fit.score.unrestricted + jacobian - _PENALTY * (transform.name != "none")
            pilots.append(_PilotFit(transform, readings, fit, merit))
        return sorted(pilots, key=lambda pilot: -pilot.merit)

    def _plausible(self, sample: Sample) -> list[_PilotFit]:
        pilots = self._pilots(sample)
        return [each for each in pilots if each.merit > pilots[0].merit - _PLAUSIBLE]

    def _scores(self, sample: Sample, suspects: Mask, near: Indices) -> hc.Array:
        """Standardised errors in predicting each row without `suspects`; 0 where immaterial.

        Each is the least under any plausible transform, so the tail of skewed values is not wild.
        """
        rest = sample.without(suspects)
        if not _can_be_fitted(rest):
            return np.zeros(len(sample))
        plausible = self._plausible(rest)
        scores = np.array([_standardised(sample, suspects, near, each) for each in plausible])
        least = np.take_along_axis(scores, np.abs(scores).argmin(axis=0)[None], axis=0)[0]
        if np.isinf(least).any():  # the transform cannot take the value, so judge it without one
            plain = attrs.evolve(self, request=None)._scores(sample, suspects, near)
            return np.where(np.isinf(least), plain, least)
        return least


def _standardised(sample: Sample, suspects: Mask, near: Indices, pilot: _PilotFit) -> hc.Array:
    transform, nugget = pilot.transform, pilot.fit.model.nugget
    taken, middle = transform.takes(sample.guesses), np.median(sample.guesses[~suspects])
    usable = attrs.evolve(
        sample, values=np.where(taken, sample.guesses, middle), censored=np.zeros(len(sample))
    )
    values, std = transform(usable.values), usable.relative_noise(transform)
    known, spread = usable.known_variance(transform), values[~suspects].std()
    readings = Readings.merge(
        sample.points,
        np.where(suspects, values[~suspects].mean(), values),
        std,
        known + suspects * _SILENT * spread**2,
        sample.covariates,
        group=sample.groups,
    )
    members = np.union1d(
        some(readings), readings.place[np.append(near[suspects], np.flatnonzero(suspects))]
    )
    mean, variance = np.full((2, len(readings)), np.nan)
    errors, variances = left_out(readings, pilot.fit, members)
    mean[members] = readings.level + readings.values[members] - errors
    variance[members] = np.maximum(variances - readings.variances(nugget)[members], 0.0)
    errors = values - mean[readings.place]
    scores = errors / np.sqrt(variance[readings.place] + nugget * std**2 + known)
    scores[sample.censored * errors < 0] = 0.0  # the prediction lies beyond the limit, as it should
    return np.where(taken, np.where(np.abs(errors) > _MATERIAL * spread, scores, 0.0), -np.inf)


def _can_be_fitted(sample: Sample) -> bool:
    trend = Trend.over(sample.points, linear=False)
    return bool(np.ptp(sample.values)) and trend.determined_by(sample.readings(Transform()))


def _like_a_source(values: hc.Array, alone: Mask, places: hc.Array, near: Indices) -> Mask:
    around, (least, most) = np.median(values[near], axis=1), _SOURCE
    gaps = np.linalg.norm(places[near[:, 1]] - places, axis=1)
    # Where nothing is around, as with a shower of rain, the other high readings set the scale.
    ceiling = most * np.where(around == 0, values[~alone].max(), around)
    return (least * around < values) & (values < ceiling) & (gaps > _CLOSE * np.median(gaps))


def _largest(sizes: hc.Array, threshold: float) -> Mask:
    return sizes > max(threshold, float(np.quantile(sizes, 1 - _MOST_SUSPECTS)))


def _beyond_a_gap(sizes: hc.Array) -> Mask:
    ranked = np.sort(sizes)[::-1]
    large = ranked[:-1] > _WILD + _WILD_IF_FEW / len(sizes)
    gaps = np.flatnonzero(large & (ranked[:-1] > _GAP * ranked[1:]))
    return sizes >= (ranked[gaps[-1]] if gaps.size else np.inf)


def _warn(text: str) -> None:
    warnings.warn(text, hc.OutlierWarning, stacklevel=5)
