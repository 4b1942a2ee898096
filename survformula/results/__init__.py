"""What a user gets back: each holds a fit, and words it as labelled tables, tests and plots."""
