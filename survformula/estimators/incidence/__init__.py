"""Direct binomial regression of cumulative incidence. Equation numbers are Lee's (2016)."""
