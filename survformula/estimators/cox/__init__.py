"""Cox's (1972) proportional hazards model, and its checks."""
