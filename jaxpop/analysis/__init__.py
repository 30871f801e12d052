"""Streams genotypes through the estimators and labels the results. Internal."""
