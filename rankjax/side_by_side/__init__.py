"""Several fits in one table, for a terminal, a page or a paper."""

from rankjax.side_by_side.comparing import compare_fits
from rankjax.side_by_side.table import FitTable

__all__ = ["FitTable", "compare_fits"]
