"""Samples, populations and streams of genotypes, whatever file they came from."""
