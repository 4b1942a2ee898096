"""Proportional hazards for the subdistribution of a competing risk (Fine and Gray 1999)."""
