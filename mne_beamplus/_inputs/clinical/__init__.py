"""What clinical files hold and MNE does not pass on: labels, headers and pauses."""
