"""The BIDS App: find recordings, schedule them, and write derivatives."""
