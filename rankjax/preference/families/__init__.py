"""Families: the probability of an answer, given the utilities of its items."""
