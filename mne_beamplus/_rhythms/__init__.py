"""The streaming frequency-domain MVDR, and rhythm analysis on it (Stabenau 2016)."""
