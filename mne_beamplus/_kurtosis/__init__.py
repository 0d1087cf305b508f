"""Kurtosis SAM, and the search for spike foci in its maps."""
