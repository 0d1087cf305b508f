"""Plots for the screen. matplotlib is loaded only when one is drawn."""
