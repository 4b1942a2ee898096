"""The results of `survfit`."""
