"""A Cox model for the hazard of each competing cause."""
