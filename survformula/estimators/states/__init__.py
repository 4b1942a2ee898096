"""Multi-state models: state probabilities, and a Cox model for each transition."""
