"""From the recording to events."""
