"""Figures, pages and viewers."""
