"""Input handling: from MNE's objects to clean, whitened arrays.

An estimator opens a `Gate`, and then reads in one of two ways: `Stream.open` gives
chunks of a recording of any length, and `Samples.read` gives all samples at once.
"""
