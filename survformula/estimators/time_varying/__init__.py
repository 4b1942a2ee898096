"""Cox's model with time-varying coefficients.

Equation and section numbers are those of Tian, Zucker and Wei (2003).
"""
