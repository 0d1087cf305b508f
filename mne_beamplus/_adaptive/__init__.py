"""Filters that change with time."""
