"""From a bare T1 to a subject that MNE's tools accept."""
