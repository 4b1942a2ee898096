"""The public model classes: each declares what it takes, and ties an estimator to its results."""
