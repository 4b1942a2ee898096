"""Stratified Cox regression with unknown strata (Detais and Dupuy 2008)."""
