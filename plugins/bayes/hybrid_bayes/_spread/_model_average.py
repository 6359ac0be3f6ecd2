"""Bayesian model averaging over the prior's variance, the noise and the kernel.

A rule picks lambda for a good answer, and leans to the safe side. Its lambda therefore says little
of the prior's variance. The marginal likelihood does, and it also says how much doubt is left.
"""

import math
from functools import cached_property

import attrs
import numpy as np
import scipy.linalg

import hybrid_core as hc

from .._dataspace import DataSpace
from .._marginal_likelihood._estimators import estimated_profile
from .._marginal_likelihood._profile import Average, Profile, Scales
from .._trend import Contrasts, seen_trend
from ._gaussian import Gaussian, Sampling, exact_diagonal
from ._rivals import rivals
from ._sketch import Sketch, is_stored

# Eigenvalues cost fifteen times as much as a Cholesky factor. From a larger H, only the leading
# ones are taken.
_MOST_EIGENVALUES, _LEADING = 1500, 600
_NOISE_ONLY = 0.05  # a component of the data with less signal for its noise counts as noise
_MOST_RIVALS, _MOST_COMPONENTS = 4, 1000  # data that determine more leave little doubt of a kernel
_MORE = 4  # times the components of one kernel, which a rougher one may need
_OVERHEAD = 4  # what a rival costs beside its components, in components
_REJECTED = 1.92  # a loss of log likelihood that chance exceeds once in twenty
_NEGLIGIBLE = 0.02  # of the weight of the likeliest kernel


@attrs.frozen(eq=False)
class Model:
    """One term of the average.

    Attributes
    ----------
    weight : float
        Its probability.
    noise_variance : float
        c^2, the factor on the variances of `gaussian`.
    doubt : float or None
        The standard deviation of log(1 / lambda^2). None says that lambda was given, and that
        the answer is this model's own estimate.
    """

    weight: float
    gaussian: Gaussian
    noise_variance: float
    doubt: float | None = None

    @cached_property
    def centre(self) -> tuple[hc.Array, hc.Array]:
        """The posterior's mean, and how far one standard deviation of lambda moves it."""
        space = self.gaussian.space
        field, residual = self.gaussian.estimate(space.departure()[:, 0])
        return space.problem.mean + field, (self.doubt or 0.0) * self.gaussian.estimate(residual)[0]


@attrs.frozen
class Noise:
    """What is known of c beforehand: that it is `given`, or 1 if it was `stated`."""

    given: float | None
    stated: bool

    def tested(self, profile: Profile, accuracy: float) -> "Noise":
        """Take a stated noise at its word, unless a likelihood-ratio test rejects it."""
        if self.given or not self.stated:
            return self
        free, held = (x.maximum(accuracy).log_likelihood for x in (profile, _held(profile, 1.0)))
        return Noise(None if free - held > _REJECTED else 1.0, stated=True)

    def average(self, profile: Profile, accuracy: float) -> Average:
        if self.given is None:
            return profile.average(accuracy)
        found = _held(profile, self.given).average(accuracy)
        return attrs.evolve(found, noise_variance=self.given**2)


def _held(profile: Profile, scale: float) -> Profile:
    """The likelihood with c held at `scale`."""
    nodes, weights = profile.form
    return attrs.evolve(profile, form=(nodes, weights / scale**2), scales=Scales(noise=False))


def likely_models(
    space: DataSpace, sketch: Sketch, columns: hc.Array | None, noise: Noise, sampling: Sampling
) -> list[Model]:
    """The models to average, the problem's own first if it is among them.

    There are none if the mean and the trend explain the data, or if the data do not see the field.
    """
    problem, accuracy = space.problem, space.problem.prior.accuracy
    seen = np.zeros((problem.shape[0], 0)) if columns is None else seen_trend(space, columns)[1]
    if not (Contrasts(space, seen).departure().any() and sketch.image.any()):
        return []
    data, count = space.departure()[:, 0], problem.data_count - seen.shape[1]
    leading = _leading(sketch, seen)
    spectrum = _Spectrum.of(leading, data, seen, count)
    if not spectrum.values.any():
        return []
    profile = spectrum.profile()
    own = noise.tested(profile, accuracy).average(profile, accuracy)
    rank = int(np.count_nonzero(own.ratio * spectrum.values > _NOISE_ONLY))
    if not leading.complete and rank == spectrum.values.size:
        # Contrasts would hide the model's structure. So many data fix the trend.
        rest = data - seen @ (seen.T @ data)
        whitened = hc.Problem(Contrasts(space, seen[:, :0]), rest, prior=problem.prior)
        profile, rank = estimated_profile(whitened, count), 0
    noise = noise.tested(profile, accuracy)
    own = noise.average(profile, accuracy)

    def model(weight: float, space: DataSpace, sketch: Sketch, average: Average) -> Model:
        gaussian = Gaussian(attrs.evolve(space, weight=average.ratio), sketch, columns, sampling)
        return Model(weight, gaussian, average.noise_variance, average.doubt)

    models = [model(1.0, space, sketch, own)]
    rank, affordable = _affordable(rank, seen.shape[1], sketch.size, problem)
    if not affordable:
        return models
    # Other kernels are judged on the components that hold signal, which takes fewer products.
    rank = min(rank, spectrum.values.size)
    basis = np.hstack([seen, spectrum.leading(rank)])
    compressed = hc.Problem(
        _Compressed(space, basis), basis.T @ problem.whiten(problem.data), mean=problem.mean
    )
    data, seen, beyond = basis.T @ data, basis.T @ seen, spectrum.energy_beyond(rank)
    level = noise.average(spectrum.profile(rank), accuracy).log_evidence
    evidences = [0.0]

    def judge(prior: hc.Covariance) -> float:
        other = DataSpace(attrs.evolve(compressed, prior=prior))
        whole = Sketch.of(other)
        found = noise.average(_Spectrum.of(whole, data, seen, count, beyond).profile(), accuracy)
        evidences.append(found.log_evidence - level)
        models.append(model(1.0, other, whole, found))
        return evidences[-1]

    rivals(problem.prior, judge, affordable)
    weights = np.exp(np.subtract(evidences, max(evidences)))
    weights *= weights >= _NEGLIGIBLE
    shares = (weights / weights.sum()).tolist()
    return [attrs.evolve(x, weight=w) for x, w in zip(models, shares, strict=True) if w]


def _affordable(rank: int, terms: int, size: int, problem: hc.Problem) -> tuple[int, int]:
    """How many components to judge rivals on, of which `rank` are needed, and how many rivals.

    A sketch of this `size` costs five products for each column, or three if it stores its fields.
    With the rivals it may cost ten.
    """
    if not 0 < rank <= _MOST_COMPONENTS or exact_diagonal(problem.prior) is None:
        return 0, 0

    def cost(columns: int) -> int:
        return 3 if is_stored(problem.shape[1], columns) else 5

    budget, extra = (10 - cost(size)) * min(size, problem.data_count), 2 * terms + _OVERHEAD
    wanted = min(_MORE * rank, _MOST_COMPONENTS - terms)
    rank = max(rank, min(wanted, budget // (_MOST_RIVALS * cost(wanted + terms)) - extra))
    return rank, min(budget // (cost(rank + terms) * (rank + extra)), _MOST_RIVALS)


def _leading(sketch: Sketch, seen: hc.Array) -> Sketch:
    """`sketch`, or if it is a large H, a randomized one (Halko, Martinsson and Tropp 2011)."""
    if sketch.basis is not None or sketch.size <= _MOST_EIGENVALUES:
        return sketch
    probes = np.random.default_rng(0).standard_normal((sketch.size, _LEADING))
    basis = np.linalg.qr(np.hstack([seen, sketch.image @ probes]))[0]
    return Sketch(basis, sketch.image @ basis, None, complete=False)


@attrs.frozen(eq=False)
class _Spectrum:
    """The eigenvalues of H in a sketch, largest first, among the data that no trend affects.

    Attributes
    ----------
    energy : ndarray
        The square of the data's component along each, and then what lies outside the sketch.
    count : int
        How many such data there are in all.
    """

    sketch: Sketch
    values: hc.Array
    vectors: hc.Array
    energy: hc.Array
    count: int

    @classmethod
    def of(
        cls, sketch: Sketch, data: hc.Array, seen: hc.Array, count: int, rest: float = 0.0
    ) -> "_Spectrum":
        small, inside = sketch.small, sketch.along(data)
        if seen.size:
            free = np.linalg.qr(sketch.along(seen), mode="complete")[0][:, seen.shape[1] :]
            small = free.T @ small @ free
        values, vectors = (x[..., ::-1] for x in scipy.linalg.eigh(small, driver="evd"))
        vectors = free @ vectors if seen.size else vectors
        if sketch.basis is not None:
            rest += math.fsum((data - sketch.basis @ inside) ** 2)
        energy = np.append((inside @ vectors) ** 2, rest)
        return cls(sketch, np.maximum(values, 0.0), vectors, energy, count)

    def leading(self, rank: int) -> hc.Array:
        """The first eigenvectors, as whitened data."""
        basis, vectors = self.sketch.basis, self.vectors[:, :rank]
        return vectors if basis is None else basis @ vectors

    def energy_beyond(self, rank: int) -> float:
        return float(self.energy[rank:].sum())

    def profile(self, rank: int | None = None) -> Profile:
        """The likelihood, if all but the first `rank` components are noise."""
        values = self.values[:rank]
        energy = np.append(self.energy[: values.size], self.energy_beyond(values.size))
        return Profile((values, np.ones(values.size)), (np.append(values, 0.0), energy), self.count)


@attrs.frozen(eq=False)
class _Compressed(hc.ForwardModel):
    """U' W A."""

    space: DataSpace
    basis: hc.Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.basis.shape[1], self.space.problem.shape[1]

    def apply(self, s: hc.Array) -> hc.Array:
        return self.apply_block(s[:, None])[:, 0]

    def adjoint(self, r: hc.Array) -> hc.Array:
        return self.adjoint_block(r[:, None])[:, 0]

    def apply_block(self, block: hc.Array) -> hc.Array:
        return self.basis.T @ self.space.forward(block)

    def adjoint_block(self, block: hc.Array) -> hc.Array:
        return self.space.adjoint(self.basis @ block)
