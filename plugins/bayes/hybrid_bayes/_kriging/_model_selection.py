"""Forward selection of a covariance model, by penalised restricted likelihood (REML)."""

import contextlib
import math
from collections.abc import Callable, Collection

import attrs
import numpy as np

import hybrid_core as hc

from .._density import log_density
from .._parameters import find
from ._fisher_scoring import Fit, maximise
from ._leave_one_out import overdispersion
from ._model import SHORTEST, USUAL_NU, Given, Model, Scale
from ._readings import OBLONG, Readings, Trend
from ._vecchia_reml import Effort, Likelihood

_PENALTY = (
    2.0  # of one more parameter, in log likelihood: between Akaike's (1974) and Schwarz's (1978)
)
# What is worth trying. These are rules of thumb; the likelihood decides what is kept.
_PLACES_PER_PARAMETER = 6  # with fewer, a richer kernel would be fitted to chance
_PLACES_PER_TREND_TERM = 4
_MOST_SCALES = 3  # each costs another search, and gains less than the last
_VERY_SMOOTH = 8  # a nu from which the Gaussian kernel is tried
_NOTABLE = 1.1  # an overdispersion that is worth a second climb
_FAINT = 1e-6  # of the readings' variance: the field that stands in for none
# For a pilot; for the shape of one kernel; for further scales; and where lambda is given.
_PILOT, _SEARCH = (
    Effort(joint=120, head=60, terms=600, neighbours=15),
    Effort(400, terms=2000, neighbours=20),
)
_WHOLE, _AS_GIVEN = Effort(400, terms=4000, neighbours=20), Effort()

# First guesses, which are empirical. They need only lie within reach of the maximum.
_LENGTH_FACTOR = 4  # lengths start at the extent over this, and fall by the same factor
_FACTORS_BEYOND = 2.5  # which takes the last of them 8 to 32 times below the mean spacing
_PILOT_NU = 1.0  # between rough and smooth, so that it is far from neither
_FIRST_NUGGET = 0.05  # of the readings' variance
_FINER_SPACINGS, _FINER_AT_MOST = 3, 0.2  # a finer scale: in spacings, and in the present length
_ROOM_FOR_COARSER = 12  # lengths that the extent must span for a coarser scale to be tried
_COARSER_VARIANCE = 0.25  # of the present scale's
_LEAST_NUGGET = 0.003  # of the finer scale's variance. One near 0 has no gradient, and would stay


@attrs.define
class Selection:
    """The search for a model of `readings`.

    `trend` is "constant", "linear" or None to choose. `progress` is told what is being tried.

    `overdispersion` multiplies the penalty on a parameter and the prior on the kernel's shape. The
    search raises it from 1 if a few readings dominate the likelihood. At 0 the likelihood decides
    alone, with all its terms: that is the model to which a given lambda refers.
    """

    readings: Readings
    trend: str | None
    learns_noise: bool
    progress: Callable[[str], object]
    overdispersion: float = 1.0
    _effort: Effort = attrs.field(init=False, default=_AS_GIVEN)
    _likelihood: Likelihood = attrs.field(init=False)

    @property
    def likelihood(self) -> Likelihood:
        """The terms that scored the last fit."""
        return self._likelihood

    def pilot(self) -> Fit:
        """One quickly fitted kernel, which is enough to judge readings and transforms by."""
        extents, self._effort = self.readings.extents, _PILOT
        fits = [self._from_scratch(_PILOT_NU, extents.max(keepdims=True))]
        if extents.max() > OBLONG * extents.min():
            fits.append(self._from_scratch(_PILOT_NU, extents))
        return max(fits, key=self._criterion)

    def again(self, fit: Fit) -> Fit:
        """`pilot`, starting from its fit to other values."""
        self._effort = _PILOT
        return self._renewed(fit)

    def matern(self, nu: float | None) -> Fit:
        """The best sum of up to three Matern kernels, isotropic, anisotropic or rotated."""
        if not self.overdispersion:
            return self._enriched(
                self._from_scratch(nu, self.readings.extents.max(keepdims=True)), nu
            )
        self._effort = _SEARCH
        best = self._from_scratch(nu, self.readings.extents.max(keepdims=True))
        self.overdispersion = overdispersion(self.readings, best)
        if self.overdispersion > _NOTABLE:
            best = self._maximised(best.model, best.trend, "one scale")
        return self._enriched(best, nu)

    def given(self, kernel: hc.Kernel, names: Collection[str]) -> Fit:
        """The caller's kernel, with the parameters in `names` learned."""
        extent, zero = self.readings.extents.max(), np.zeros((1, self._dimensions))
        variance = kernel.at_lags(zero)[0]
        reach = SHORTEST * extent, SHORTEST * extent, extent
        # The first guess of the variances is moved to that of the readings, whatever their units.
        gain = self.readings.variance / variance
        free = tuple(
            attrs.evolve(x, reach=reach, value=x.value * (gain if x.name == "variance" else 1))
            for x in find(kernel, names)
        )
        factor = "variance" in names and not any(each.name == "variance" for each in free)
        logs = np.log([each.range[1] for each in free] + [gain] * factor)
        kinds = np.array([each.name for each in free] + ["variance"] * factor)
        shifts = [0.0]
        if "length" in kinds:
            shifts += list(np.log(extent * self._fractions()) - logs[kinds == "length"].max())
        part = Given(kernel, free, tuple(logs), factor)
        starts = [part.with_vector(logs + shift * (kinds == "length")) for shift in shifts]
        return self._with_trend(self._from_best_of([self._noisy(each) for each in starts]))

    def _enriched(self, best: Fit, nu: float | None) -> Fit:
        if self._dimensions > 1:
            best = self._with_anisotropy(best, nu)
        best = self._with_gaussian(best)
        if self._effort is _SEARCH and self._likelihood.count < len(self.readings):
            self._effort = _WHOLE
            best = self._renewed(best)
        best = self._or_noise_alone(best)
        # Among many readings, a slope offered early would stand in for a missing coarse scale,
        # and predict wide gaps worse than that scale does. Few readings cannot afford the scale.
        few = not len(self._likelihood.groups)
        best = single = self._with_trend(best) if few else best
        while len(best.model.parts) < _MOST_SCALES and (richer := self._with_another_scale(best)):
            best = richer
        return best if few and best is single else self._with_trend(best)

    @property
    def _dimensions(self) -> int:
        return self.readings.points.shape[1]

    def _fractions(self) -> hc.Array:
        """First guesses of a length as a share of the extent, down to below the mean spacing."""
        to_spacing = math.log(len(self.readings), _LENGTH_FACTOR) / self._dimensions
        return (1 / _LENGTH_FACTOR) ** np.arange(1, _FACTORS_BEYOND + to_spacing)

    def _noisy(self, part: Scale | Given) -> Model:
        nugget = _FIRST_NUGGET * self.readings.variance / self.readings.noise.mean()
        offset = _FIRST_NUGGET * self.readings.variance * self.readings.grouped
        return Model((part,), nugget if self.learns_noise else 1.0, self.learns_noise, offset)

    def _from_scratch(self, nu: float | None, extents: hc.Array) -> Fit:
        variance = self.readings.variance
        scales = [
            Scale(variance, nu or 1.0, tuple(share * extents), learns_nu=nu is None)
            for share in self._fractions()
        ]
        return self._from_best_of([self._noisy(scale) for scale in scales])

    def _from_best_of(self, starts: list[Model]) -> Fit:
        trend = Trend.over(self.readings.points, self.trend == "linear")
        self._likelihood = self._terms_for(starts[0])

        def at_best_scale(model: Model) -> float:
            score = self._likelihood(model, trend, derivatives=False)
            count, scale = self._likelihood.count, max(score.misfit, np.finfo(float).tiny)
            best, stated = (log_density(0.0, count * scale, count, c) for c in (scale, 1.0))
            return score.value + best - stated

        return self._maximised(max(starts, key=at_best_scale), trend, "one scale")

    def _with_anisotropy(self, best: Fit, nu: float | None) -> Fit:
        extents, dimensions, isotropic_terms = (
            self.readings.extents,
            self._dimensions,
            self._likelihood,
        )
        (scale,) = _scales(best.model)
        lengths = scale.lengths * dimensions
        if not self._affords(len(best.model.vector) + dimensions - 1):
            return best
        model = attrs.evolve(best.model, parts=(attrs.evolve(scale, lengths=lengths),))
        fits = [self._maximised(model, best.trend, "a length for each axis")]
        if extents.max() > OBLONG * extents.min():
            fits.append(self._from_scratch(nu, extents))
        anisotropic = self._renewed(max(fits, key=self._criterion))
        fits = [best, anisotropic]
        shears = (0.0,) * (dimensions * (dimensions - 1) // 2)
        if dimensions <= 3 and self._affords(len(anisotropic.model.vector) + len(shears)):
            rotated = attrs.evolve(_scales(anisotropic.model)[0], shears=shears)
            model = attrs.evolve(anisotropic.model, parts=(rotated,))
            fits.append(self._maximised(model, best.trend, "rotated axes"))
        chosen = max(fits, key=self._criterion)
        if chosen is best:
            self._likelihood = isotropic_terms
        return chosen if chosen in (best, anisotropic) else self._renewed(chosen)

    def _with_gaussian(self, best: Fit) -> Fit:
        """A very smooth field may be smoother than any finite nu allows."""
        (scale,) = _scales(best.model)
        if scale.learns_nu and scale.nu > _VERY_SMOOTH:
            gaussian = attrs.evolve(scale, nu=math.inf, learns_nu=False)
            with contextlib.suppress(np.linalg.LinAlgError):
                model = attrs.evolve(best.model, parts=(gaussian,))
                return max(
                    best,
                    self._maximised(model, best.trend, "a Gaussian kernel"),
                    key=self._criterion,
                )
        return best

    def _or_noise_alone(self, best: Fit) -> Fit:
        """Noise fits as well as a field too fine to resolve, and promises less at the readings."""
        if not self.learns_noise:
            return best
        (scale,), readings = _scales(best.model), self.readings
        lengths = (readings.extents.max() / _LENGTH_FACTOR,)
        faint = attrs.evolve(scale, variance=_FAINT * readings.variance, lengths=lengths, shears=())
        model = Model((faint,), readings.variance / readings.noise.mean(), offset=best.model.offset)
        model = model.times(1.0, self._likelihood(model, best.trend, derivatives=False).misfit)
        white = Fit(model, best.trend, self._likelihood(model, best.trend, False), white=True)
        return white if white.score.value > best.score.value - _PENALTY else best

    def _renewed(self, fit: Fit) -> Fit:
        """`fit` again, with the neighbours that are nearest by its own metric."""
        self._likelihood = self._terms_for(fit.model)
        return self._maximised(fit.model, fit.trend, "new neighbours")

    def _with_trend(self, best: Fit) -> Fit:
        slopes = Trend.over(self.readings.points, linear=True).directions.shape[1]
        if self.trend is not None or len(self.readings) < _PLACES_PER_TREND_TERM * (slopes + 1):
            return best
        other = Trend.over(self.readings.points, linear=best.trend.name == "constant")
        if not other.determined_by(self.readings):
            return best
        fits = best, self._maximised(best.model, other, f"a {other.name} trend")
        # A slope is extrapolated without end, so it has Schwarz's higher penalty.
        penalty = slopes * max(_PENALTY, math.log(self._likelihood.count) / 2)
        return max(fits, key=lambda f: f.score.unrestricted - penalty * (f.trend.name == "linear"))

    def _with_another_scale(self, best: Fit) -> Fit | None:
        for model in self._splits(best.model):
            with contextlib.suppress(np.linalg.LinAlgError):
                needed = (
                    self._criterion(best) + self._penalty(model)
                    if self.overdispersion
                    else -math.inf
                )
                fit = self._maximised(model, best.trend, f"{len(model.parts)} scales", needed)
                if self._criterion(fit) > self._criterion(best):
                    return fit
        return None

    def _splits(self, model: Model) -> list[Model]:
        """First guesses in which the coarsest scale gains a finer one, or a coarser one."""
        dimensions, variance = self._dimensions, self.readings.variance
        *others, scale = sorted(_scales(model), key=lambda scale: math.prod(scale.lengths))
        if not self._affords(len(model.vector) + len(scale.vector)):
            return []
        # Distances here are in units of this scale's length.
        metric = scale.metric(dimensions)
        extent = np.ptp(self.readings.points @ metric.T, axis=0).max()
        finest = extent / len(self.readings) ** (1 / dimensions)
        if others:
            finest = np.exp(np.mean(np.log(np.divide(others[-1].lengths, scale.lengths))))
        nu = USUAL_NU if scale.learns_nu else scale.nu

        def sized(factor: float, variance: float) -> Scale:
            lengths = tuple(factor * length for length in scale.lengths)
            return attrs.evolve(scale, lengths=lengths, variance=variance, nu=nu)

        fine, coarse = (
            min(_FINER_SPACINGS * finest, _FINER_AT_MOST),
            min(1.0, extent / _LENGTH_FACTOR),
        )
        drop = scale.variance - scale.at(np.linalg.inv(metric)[:, :1] * fine)[0][0]
        pairs = [
            (sized(fine, drop + model.nugget / 2), sized(coarse, min(scale.variance, variance)))
        ]
        if extent > _ROOM_FOR_COARSER:
            between = math.sqrt(extent * 2)  # the geometric mean of 1 and twice the extent
            pairs.append((scale, sized(between, _COARSER_VARIANCE * scale.variance)))
        least = _LEAST_NUGGET * drop / self.readings.noise.mean()
        nugget = max(model.nugget, least * model.learns_nugget)
        return [attrs.evolve(model, parts=(*others, *pair), nugget=nugget) for pair in pairs]

    def _maximised(self, model: Model, trend: Trend, title: str, needed: float = -math.inf) -> Fit:
        return maximise(
            self._likelihood,
            model,
            trend,
            self.overdispersion,
            lambda: self.progress(f"trying {title}"),
            needed,
        )

    def _terms_for(self, model: Model) -> Likelihood:
        return Likelihood.of(self.readings, model.metric(self._dimensions), self._effort)

    def _criterion(self, fit: Fit) -> float:
        return fit.score.value - self._penalty(fit.model)

    def _penalty(self, model: Model) -> float:
        count, places = len(model.vector), len(self.readings)
        # Among few readings each parameter costs more, as in Hurvich and Tsai's (1989) criterion.
        factor = (
            self.overdispersion * places / max(places - count - 1, 1)
            if self.overdispersion
            else 1.0
        )
        return factor * _PENALTY * count

    def _affords(self, parameters: int) -> bool:
        return len(self.readings) >= _PLACES_PER_PARAMETER * parameters


def _scales(model: Model) -> list[Scale]:
    return [part for part in model.parts if isinstance(part, Scale)]
