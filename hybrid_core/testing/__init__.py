"""Checks that a component keeps its interface's contract, to call from a plugin's own tests.

Each takes an instance, returns None if all is well, and otherwise raises `AssertionError` with
what is wrong in words. They are seeded, and need neither a test runner nor any plugin.
"""

from ._bidiagonalizer import check_bidiagonalizer
from ._covariance import check_covariance
from ._forward import check_forward_model
from ._kernel import check_kernel
from ._nonlinear import check_nonlinear_model
from ._projection import check_projected_solver
from ._refinement import check_refinement
from ._rule import check_parameter_rule
from ._stop import check_stopping_rule

__all__ = [
    "check_bidiagonalizer",
    "check_covariance",
    "check_forward_model",
    "check_kernel",
    "check_nonlinear_model",
    "check_parameter_rule",
    "check_projected_solver",
    "check_refinement",
    "check_stopping_rule",
]
