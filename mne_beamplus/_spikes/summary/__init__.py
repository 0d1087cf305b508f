"""From a cluster to its mean event, its features and its pattern in time."""
