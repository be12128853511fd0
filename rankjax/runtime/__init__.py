"""Devices, precision, padding, batching and compiled programs."""
