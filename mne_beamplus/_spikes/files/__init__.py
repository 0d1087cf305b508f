"""Marks that are read, scans that are stored, and exports."""
