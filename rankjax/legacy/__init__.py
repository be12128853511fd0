"""Open the pickles of release 0.1.0. Only ``rankjax.pickles`` reaches this package, by its name."""
