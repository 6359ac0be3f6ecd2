"""The default rule."""

from typing import Any

import attrs
import numpy as np
import scipy.linalg

import hybrid_core as hc

from ._noise import noise_warnings


def _quadrature(small: hc.Bidiagonal) -> tuple[hc.Array, hc.Array]:
    a, b = small.alphas, small.betas
    nodes, vectors = scipy.linalg.eigh_tridiagonal(a**2 + np.r_[0, b[1:] ** 2], a[:-1] * b[1:])
    return np.maximum(nodes, 0), (b[0] * vectors[0]) ** 2


@attrs.frozen
class Auto(hc.ParameterRule):
    """Robust GCV of the full problem, estimated by quadrature."""

    def start(self, problem: hc.Problem, run: hc.Bidiagonalization) -> Any:
        count = 1 if run.bidiagonal.data_count > 1000 else 8
        return problem, [run.probe(i) for i in range(count)]

    def choose(self, subproblem: hc.Subproblem, state: Any) -> hc.Choice:
        problem, probes = state
        small = subproblem.bidiagonal
        m = small.data_count
        cutoffs = small.scale * np.logspace(-7, 2, 181)
        free = square = np.zeros(181)
        for probe in probes:
            if probe.ended is None:
                probe.extend()
            nodes, weights = _quadrature(probe.bidiagonal)
            f = nodes / (nodes + cutoffs[:, None] ** 2)
            free, square = (
                free + (1 - f) @ weights / len(probes),
                square + f**2 @ weights / len(probes),
            )
        nodes, weights = _quadrature(small)
        misfit = (cutoffs[:, None] ** 2 / (nodes + cutoffs[:, None] ** 2)) ** 2 @ weights
        values = (0.4 + 0.6 * square / m) * misfit / free**2
        best = int(np.argmin(np.where(free > 0.01 * m, values, np.inf)))
        value, scale = subproblem.regularization_at(cutoffs[best]), (misfit / free)[best] ** 0.5
        lambdas = np.array([subproblem.regularization_at(c) for c in cutoffs])
        return hc.Choice(
            value,
            settled=subproblem.remaining_error(subproblem.regularization_at(cutoffs[best] / 1.5))
            < 0.05,
            criterion=hc.Criterion("robust GCV", lambdas, values, m - free),
            effective_parameters=m - free[best],
            noise_scale=scale,
            warnings=noise_warnings(problem, scale, free[best]),
        )
