"""Model-assisted Cox regression (Mondal 2014)."""
