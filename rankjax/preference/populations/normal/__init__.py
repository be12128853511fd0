"""The population of normal random effects, and the integrals that it takes."""
