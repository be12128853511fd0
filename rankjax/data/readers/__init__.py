"""Read tables, rankings and comparisons from the files that survey tools and spreadsheets write."""

from rankjax.data.readers.comparisons import read_comparisons
from rankjax.data.readers.rankings import read_rankings
from rankjax.data.readers.tables import read_table

__all__ = ["read_comparisons", "read_rankings", "read_table"]
