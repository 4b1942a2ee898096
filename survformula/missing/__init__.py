"""Incomplete data become weighted copies of rows, which any estimator can fit."""
