"""Where a cluster's events come from, and how sure that is."""
