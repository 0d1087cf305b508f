"""From a cluster's features to its grade."""
