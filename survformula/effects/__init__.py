"""Functions of any `Fit`."""
