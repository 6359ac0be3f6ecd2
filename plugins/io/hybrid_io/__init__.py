"""Read tables, surveys, matrices and images, and write results."""

from ._checks import check_outputs
from ._images._frames import Frames, read_frames
from ._images._motion import read_motion
from ._images._point_spread import read_point_spread
from ._images._writer import write_image
from ._matrices._readers import read_array, read_matrix, read_vector
from ._matrices._source import ArraySource
from ._output import atomic_write
from ._results._crs import find_crs
from ._results._export import export_result
from ._results._saved import SavedResult, load_result, save_result
from ._surveys._survey import Survey, read_survey, read_targets
from ._tables._reader import read_table
from ._tables._table import Table
from ._tables._writer import write_table

__all__ = [
    "ArraySource",
    "Frames",
    "SavedResult",
    "Survey",
    "Table",
    "atomic_write",
    "check_outputs",
    "export_result",
    "find_crs",
    "load_result",
    "read_array",
    "read_frames",
    "read_matrix",
    "read_motion",
    "read_point_spread",
    "read_survey",
    "read_table",
    "read_targets",
    "read_vector",
    "save_result",
    "write_image",
    "write_table",
]
