"""Validating predictions: on new data, between models, and by cross-validation."""
