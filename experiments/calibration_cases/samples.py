"""Simulated samples that several modules of cases share."""

import numpy as np
import pandas as pd

LIKENESS = 0.1
"""The correlation between two rows of a cluster."""


def clustered_normals(generator, cluster, columns, likeness=LIKENESS):
    """Return independent columns of standard normals, of which a cluster's rows share a part."""
    cluster = np.asarray(cluster)
    shared = generator.normal(size=(cluster.max() + 1, columns))[cluster]
    return np.sqrt(likeness) * shared + np.sqrt(1 - likeness) * generator.normal(size=shared.shape)


def rare_clusters(generator, holding):
    """Return 600 rows in 60 clusters of about 4 to 16, and mark ``holding`` clusters as rare."""
    shares = generator.uniform(2, 14, 60)
    cluster = np.repeat(np.arange(60), 2 + generator.multinomial(480, shares / shares.sum()))
    return pd.DataFrame({"cluster": cluster, "rare": cluster < holding})


def ranks_of(utilities):
    """Return ranks from 1, for the highest utility of a row."""
    return (-utilities).argsort(axis=1).argsort(axis=1) + 1
