"""Fitting a model to readings that were taken at known distances."""
