"""Simulators as lazy data sets, which the writers stream to a file."""
