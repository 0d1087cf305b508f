"""Checks, messages, shared docstring text, and safe files and text."""
