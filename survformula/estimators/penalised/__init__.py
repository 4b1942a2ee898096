"""Cox models with ridge, spline and frailty terms."""
