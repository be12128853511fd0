"""One file a layout. Each has ``propose``, which returns the readings that fit a table."""
