"""Figures and mne.Report pages. Importing the package does not load this."""
