"""Electrodes, the template and the own head, and pictures of the brain."""
