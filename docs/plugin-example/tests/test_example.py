import hybrid_example as example
import numpy as np

import hybrid_core as hc
from hybrid_core import testing


def test_forward_model():
    testing.check_forward_model(example.RunningSum(30))


def test_covariance():
    testing.check_covariance(example.RandomWalk(hc.Grid((5, 7))))


def test_bidiagonalizer():
    testing.check_bidiagonalizer(example.TextbookGK())


def test_projection():
    testing.check_projected_solver(example.TruncatedSVD())


def test_rule():
    testing.check_parameter_rule(example.Likelihood())


def test_stop():
    testing.check_stopping_rule(example.Stalled())


def test_kernel():
    testing.check_kernel(example.Cauchy(length=0.3))


def test_nonlinear_model():
    testing.check_nonlinear_model(example.Transmission(30), np.linspace(0.5, 2, 30))


def test_refinement():
    testing.check_refinement(example.Huber())
