"""Parametric and flexible parametric models: survival is S₀(z), for an index z(t, x)."""
