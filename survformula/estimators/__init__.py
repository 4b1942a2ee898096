"""Estimating equations and their influence functions: one small package for each estimator."""
