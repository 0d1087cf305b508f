"""What the user gets: foci, scans, summaries, their tables and their wording."""
