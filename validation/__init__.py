"""Simulation studies of every estimator's bias and coverage. See `validation.harness`."""
