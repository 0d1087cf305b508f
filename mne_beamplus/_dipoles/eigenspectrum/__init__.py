"""The time-eigenspectrum, and the low-rank segments that it shows (Mosher 1993)."""
