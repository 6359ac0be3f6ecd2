from ._counts import Counts as Counts
from ._edges import Edges as Edges
from ._precision import PrecisionCovariance as PrecisionCovariance
from ._robust import Robust as Robust
from ._sparse import Sparse as Sparse
from ._studentized_residuals import outliers as outliers
