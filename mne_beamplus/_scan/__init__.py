"""The spike scan as users hold it: the call, the result and its files."""
