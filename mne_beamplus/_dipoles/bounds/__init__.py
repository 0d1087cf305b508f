"""Cramér-Rao bounds on dipole positions and moments (Mosher 1993)."""
