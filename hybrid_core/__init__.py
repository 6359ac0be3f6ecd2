"""Generalized hybrid methods for large Bayesian inverse problems: interfaces, loop and registry."""

from ._adapters import as_covariance, as_forward_model
from ._arrays import Array, as_array, as_count, as_points, as_positive, as_vector
from ._bidiagonal import Bidiagonal
from ._bidiagonalizer import Bidiagonalization, Bidiagonalizer, Hints, Stop
from ._complex import complex_data, complex_unknowns, join_complex, split_complex
from ._covariance import Covariance
from ._errors import (
    AccuracyWarning,
    ConvergenceWarning,
    DataWarning,
    HybridWarning,
    InputError,
    ModelWarning,
    NoiseWarning,
    NoSignalWarning,
    Notice,
    OutlierWarning,
    PluginWarning,
    RegularizationWarning,
)
from ._forward import ForwardModel
from ._function import FunctionModel
from ._grid import Grid
from ._kernel import Kernel
from ._machine import get_threads, one_blas_thread, parallel_map, set_threads, usable_memory
from ._matrix import MatrixModel
from ._mesh import MaskedGrid, Mesh
from ._nonlinear import LogModel, NonlinearModel
from ._nuisance import Nuisance
from ._penalty import Penalty
from ._problem import NoiseCovariance, Problem
from ._projection import ProjectedSolver, Subproblem
from ._refinement import Refinement
from ._registry import Registration, Registry, available, create, hookimpl, lookup, registrations
from ._result import History, Result
from ._rule import Choice, Criterion, Fit, ParameterRule
from ._solver import HybridSolver, solve
from ._step import Step, StoppingRule
from ._structure import Preconditioner, Stationary
from ._synthetic import Synthetic
from ._transformed import TransformedCovariance

__all__ = [
    "AccuracyWarning",
    "Array",
    "Bidiagonal",
    "Bidiagonalization",
    "Bidiagonalizer",
    "Choice",
    "ConvergenceWarning",
    "Covariance",
    "Criterion",
    "DataWarning",
    "Fit",
    "ForwardModel",
    "FunctionModel",
    "Grid",
    "Hints",
    "History",
    "HybridSolver",
    "HybridWarning",
    "InputError",
    "Kernel",
    "LogModel",
    "MaskedGrid",
    "MatrixModel",
    "Mesh",
    "ModelWarning",
    "NoSignalWarning",
    "NoiseCovariance",
    "NoiseWarning",
    "NonlinearModel",
    "Notice",
    "Nuisance",
    "OutlierWarning",
    "ParameterRule",
    "Penalty",
    "PluginWarning",
    "Preconditioner",
    "Problem",
    "ProjectedSolver",
    "Refinement",
    "Registration",
    "Registry",
    "RegularizationWarning",
    "Result",
    "Stationary",
    "Step",
    "Stop",
    "StoppingRule",
    "Subproblem",
    "Synthetic",
    "TransformedCovariance",
    "as_array",
    "as_count",
    "as_covariance",
    "as_forward_model",
    "as_points",
    "as_positive",
    "as_vector",
    "available",
    "complex_data",
    "complex_unknowns",
    "create",
    "get_threads",
    "hookimpl",
    "join_complex",
    "lookup",
    "one_blas_thread",
    "parallel_map",
    "registrations",
    "set_threads",
    "solve",
    "split_complex",
    "usable_memory",
]
