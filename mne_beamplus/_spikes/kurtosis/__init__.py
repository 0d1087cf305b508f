"""Kurtosis SAM: the filters, the maps and their peaks."""
