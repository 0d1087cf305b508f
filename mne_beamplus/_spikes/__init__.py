"""Epileptic spikes, from kurtosis maps to foci. The entry point is scan.py."""
