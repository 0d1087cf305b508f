"""The comparison of methods as users hold it: the call and its result."""
