"""Epileptic spikes, from kurtosis maps to foci. scan.py tells the whole story."""
