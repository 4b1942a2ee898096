"""Lasso and elastic-net paths of the Cox model."""
