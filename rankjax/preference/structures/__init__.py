"""Structures: where the utilities come from, whichever family they feed."""
