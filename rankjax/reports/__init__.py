"""Descriptions of results, as text, notebook HTML and whole pages. None of it needs JAX."""
