"""Optimisers, mixtures, covariances and the common result."""
