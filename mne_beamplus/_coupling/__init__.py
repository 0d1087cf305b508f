"""Correlation and coherence between two signals, over time (Stabenau 2016)."""
