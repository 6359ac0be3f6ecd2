"""Model selection by marginal likelihood: straight rays, then bent ones, then edges."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import scipy.sparse

import hybrid_core as hc
from hybrid_refine import Edges

from .._geometry._tracer import Tracer, lengths_in_cells
from ._correction_terms import STATICS
from ._inner_solve import Fit, InnerSolver
from ._setting import Estimate, Setting
from ._starting_models import layers
from ._variance_components import Choice, VarianceComponents

# The likelihood is dense algebra on this many rays at most, drawn at random. What it finds holds
# for the others too, and every solve has them all.
_SAMPLE = 600
_SUSPECT, _MOST_SUSPECTS, _RAYS_EACH = 6.0, 8, 10  # standard errors; stations; their further rays
_CLIP = 3.0  # standard deviations, beyond which one pick says no more of its station
_STEPS = 30  # of a pilot's hybrid solves, which choose nothing
_MOVES = 3  # Gauss-Newton steps between two estimates of the variance components
_OUTER_ITERATIONS = 4
_LINEAR = 0.06  # an RMS change in log slowness within which such an estimate still holds
# What bending changes in the times, over the noise. Below the first it is not tried. Above the
# second, straight rays can fit only by false structure and false corrections, however well they do.
_SLIGHT, _PLAIN = 0.5, 3.0
# In between, bending must add this to the log likelihood of each pick, as 2.5% less noise would.
# It also gives the fit a new way to explain errors, by false channels along the boreholes.
_BENDING_PENALTY = 0.025
# Edges are tried where the slowness varies by this factor, since a smooth prior then blurs a
# boundary into values that the ground does not have.
_CONTRAST = 1.7
_SLACK = 10.0  # a first guess: edges need about this many times the kernels' variance
_EDGE_MOVES = 5
# First arrivals hardly tell a sharp boundary from a steep gradient, and the penalty has more
# freedom to be penalised for. So edges stay unless the smooth prior leads by this log likelihood.
_SMOOTH_LEAD = 10.0
_LEAD_PAST_KNEE = 0.25  # for each pick, if the curve of time against offset has a layer's knee
_NO_CHOICE = "The rule found no lambda, so that of greatest marginal likelihood is used: 1."


@attrs.frozen(eq=False)
class ModelSelection:
    """Fits a survey. `solver` has the user's settings, and the last solve alone has its rule."""

    setting: Setting
    inner: InnerSolver
    solver: hc.HybridSolver
    tell: Callable[[str], object]

    def fit(self, straight: Tracer | None, bent: Tracer | None, edges: bool | None) -> Fit:
        """Return the best fit with either kind of ray. With `edges` None, the data decide."""
        fit = self._with_best_rays(straight, bent)
        others = [each for each in self.solver.refine if not isinstance(each, Edges)]
        if len(others) < len(self.solver.refine):
            edges = True
        refine, choice, mean = others, fit.choice, None
        if not self.inner.interrupted and (edges or (edges is None and self._strong(fit))):
            keep = Edges(fit.tracer.plan.true_grid, always=True, sensitivity=False)
            level = np.full(self.setting.mean.size, np.median(fit.estimate.cells))
            starts, allowed = self._starts_for_edges(fit)
            candidates = [
                self._with_edges(each, keep, level)
                for each in starts
                if each is fit or not self.inner.interrupted
            ]
            sharp, under_edges = max(candidates, key=lambda pair: pair[1].log_likelihood)
            lead = choice.log_likelihood - under_edges.log_likelihood
            if edges or lead < allowed or self.inner.interrupted:
                fit, refine, choice, mean = sharp, [keep, *others], under_edges, level
        if self.inner.interrupted:
            return fit
        solver = attrs.evolve(self.solver, refine=refine)
        last = self.inner.run(solver, fit.tracer, choice, fit.estimate, mean=mean)
        if any(issubclass(n.category, hc.RegularizationWarning) for n in last.result.warnings):
            solver = attrs.evolve(solver, rule=1.0, stop="auto")
            last = self.inner.run(solver, fit.tracer, choice, fit.estimate, mean=mean)
            notices = (*last.result.warnings, hc.Notice(hc.RegularizationWarning(_NO_CHOICE)))
            return attrs.evolve(last, result=attrs.evolve(last.result, warnings=notices))
        return last

    def _with_best_rays(self, straight: Tracer | None, bent: Tracer | None) -> Fit:
        start, columns, first = self.setting.start, self.setting.columns, straight or bent
        assert first is not None
        if columns:
            first = straight or Tracer(first.plan)
        fit = self._steps(first, self._components(first, start, None), start)
        if bent and first is not bent and not self.inner.interrupted:
            bending = self._bending(fit, bent) if straight else np.inf
            if bending > _SLIGHT:
                cells = fit.estimate.cells
                held = cells - columns.apply(cells) if columns else 0.0
                start = attrs.evolve(fit.estimate, held=held)
                choice = self._components(bent, start, fit)
                gain = (choice.log_likelihood - fit.choice.log_likelihood) / self._rows(None).size
                if bending > _PLAIN or gain > _BENDING_PENALTY:
                    fit = self._steps(bent, choice, start)
        return self._approach(fit)

    def _components(self, tracer: Tracer, estimate: Estimate, before: Fit | None) -> Choice:
        """The variance components at `estimate`. Two kinds of ray are compared on one sample."""
        self.tell(f"estimating the variances, with {'bent' if tracer.bent else 'straight'} rays")
        likelihood = VarianceComponents(
            self.setting,
            tracer,
            estimate,
            self._rows(before if before and before.tracer is tracer else None),
        )
        return likelihood.choose(before.choice if before else None)

    def _steps(self, tracer: Tracer, choice: Choice, estimate: Estimate) -> Fit:
        return self.inner.run(self._pilot(), tracer, choice, estimate, moves=_MOVES)

    def _approach(self, fit: Fit) -> Fit:
        """Estimate the variances and step in turn, until the steps stay nearly linear."""
        for _ in range(_OUTER_ITERATIONS - 1):
            near = not fit.tracer.bent or np.std(fit.estimate.cells - fit.start) < _LINEAR
            if self.inner.interrupted or (near and not self._late_stations(fit)):
                break
            fit = self._steps(
                fit.tracer, self._components(fit.tracer, fit.estimate, fit), fit.estimate
            )
        return fit

    def _starts_for_edges(self, fit: Fit) -> tuple[list[Fit], float]:
        """Where to start edges from, and the lead that the smooth prior needs to beat them.

        First arrivals along the surface change so little as a ramp steepens that no descent turns
        one into a step. So a refraction survey also starts from `fit` rounded to layers, and
        from a layer of even thickness.
        """
        if fit.tracer.plan.surface is None:
            return [fit], _SMOOTH_LEAD
        setting, cells = self.setting, fit.estimate.cells
        slownesses, thickness = layers(setting.rays.lengths, setting.times)
        levels, allowed = setting.scale.cells(slownesses), _SMOOTH_LEAD
        starts = [levels[np.abs(cells - levels[:, None]).argmin(axis=0)]]
        if thickness is not None:
            starts.append(np.where(setting.depths < thickness, levels.max(), levels.min()))
            allowed = max(allowed, _LEAD_PAST_KNEE * self._rows(None).size)
        estimates = [attrs.evolve(fit.estimate, cells=start) for start in starts]
        return [fit, *(attrs.evolve(fit, estimate=each) for each in estimates)], allowed

    def _with_edges(self, fit: Fit, keep: Edges, level: hc.Array) -> tuple[Fit, Choice]:
        """Some steps with edges about a `level` mean, and the variance components under them."""
        self.tell("trying sharp edges")
        guess = attrs.evolve(fit.choice, kernels=_SLACK * fit.choice.kernels)
        sharp = self.inner.run(
            self._pilot(keep), fit.tracer, guess, fit.estimate, moves=_EDGE_MOVES, mean=level
        )
        whole = sharp.result.linearized.prior
        whole = whole.with_inverse(exact=False) if isinstance(whole, hc.Penalty) else whole
        prior = hc.TransformedCovariance(whole, scipy.sparse.eye_array(level.size, whole.size))
        setting = attrs.evolve(self.setting, priors=[prior], columns=None, mean=level)
        found = VarianceComponents(
            setting, fit.tracer, attrs.evolve(sharp.estimate, held=0.0), self._rows(fit)
        ).choose(guess)
        # The penalty takes its strength from the kernels, which were divided by the noise.
        return sharp, attrs.evolve(found, kernels=guess.kernels * found.kernels[0] / guess.noise**2)

    def _pilot(self, *refine: hc.Refinement) -> hc.HybridSolver:
        basis = self.solver.bidiagonalizer
        return hc.HybridSolver(rule=1.0, refine=refine, bidiagonalizer=basis, max_iterations=_STEPS)

    def _strong(self, fit: Fit) -> bool:
        low, high = np.percentile(self.setting.scale.slowness(fit.estimate.cells), [5, 95])
        return not self.setting.differences and bool(high > _CONTRAST * low)

    def _bending(self, fit: Fit, bent: Tracer) -> float:
        """How much sooner bent rays would cross the ground that straight ones found, in noises."""
        rows, slowness = self._rows(None), self.setting.scale.slowness(fit.estimate.cells)
        rays = self.setting.rays.part(rows)
        straight = lengths_in_cells(fit.tracer.model(rays), slowness).apply(slowness)
        gap = straight - lengths_in_cells(bent.model(rays), slowness).apply(slowness)
        noise = fit.choice.noise * fit.result.linearized.noise_std[rows]
        return float(np.sqrt(np.mean((gap / noise) ** 2)))

    def _rows(self, fit: Fit | None) -> Any:
        """The likelihood's rays: a sample, and more of each station that `fit` finds late."""
        # A ray that was measured twice repeats its error of modelling, and would pass for exact.
        terms = self.setting.terms
        shape = (len(terms.stations),) * 2
        _, distinct = np.unique(
            np.ravel_multi_index(tuple(terms.station_of), shape), return_index=True
        )
        order = np.random.default_rng(0).permutation(distinct)
        rows = [order[:_SAMPLE]]
        for role, station in (
            [] if fit is None else [*fit.choice.stations, *self._late_stations(fit)]
        ):
            own = terms.station_of[STATICS.index(role)][order] == station
            rows.append(order[own][:_RAYS_EACH])
        return np.unique(np.concatenate(rows))

    def _late_stations(self, fit: Fit) -> list[tuple[str, int]]:
        """The stations whose picks lie off to one side, which a sample may have too few of."""
        terms, result = self.setting.terms, fit.result
        if self.setting.times.size <= _SAMPLE or STATICS[0] not in terms.sizes:
            return []
        z = (self.setting.times - result.predicted) / result.linearized.noise_std / fit.choice.noise
        found = []
        for role, numbers in zip(STATICS, terms.station_of, strict=True):
            counts = np.bincount(numbers)
            means = np.abs(np.bincount(numbers, np.clip(z, -_CLIP, _CLIP))) / np.maximum(counts, 1)
            far = (means * np.sqrt(counts) > _SUSPECT) & (means > 1)
            found += [(means[i], (role, int(i))) for i in np.flatnonzero(far)]
        worst = [each for _, each in sorted(found, reverse=True) if each not in fit.choice.stations]
        return worst[:_MOST_SUSPECTS]
