"""Predictors: from parameters and covariates to utilities."""
