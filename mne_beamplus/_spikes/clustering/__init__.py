"""From events to clusters, each of one kind of discharge."""
