"""The hand-set numbers for seizures. Their origins are named as in ../parameters.py."""

import numpy as np

# Hz: the band that is read, and the centres of the narrow bands in which a rhythm is sought.
# Each of those is this share of its centre wide (physiology).
BAND, CENTRES, BANDWIDTH = (1.0, 30.0), np.geomspace(1.5, 20, 12), 0.2
# Hz above which muscle rises too, so that a band must rise more than the highest (physiology).
MUSCLE = 13.0
# Steps a second at which the bands' power is followed (budget).
RATE = 8
# Seconds that are read before a mark and after it (budget).
BEFORE, AFTER = 65.0, 240.0
# Seconds before a mark at which the baseline ends, and the least that it must last (tuned).
EARLIEST, SHORTEST_BASELINE = 5.0, 5.0
# Seconds from the mark: the spans in which a rhythm's source is sought (tuned).
SEARCHED = ((-2.0, 6.0), (4.0, 14.0), (12.0, 22.0))
# A rhythm must have this many times the baseline's power for most of so many seconds, or
# this many times as much again for a few on end. Plain EEG seldom does (tuned).
LEAST_RISE, LASTING, BRIEF_RISE, BRIEF = 10.0, 12.0, 7.0, 3.0
# The same against the model that stands in for a baseline (tuned).
LEAST_RISE_OVER_MODEL = 8.0
# The onset is where the power stays above this many times the baseline's (tuned).
ONSET_RISE = 2.0
# Seconds: the usual error of a mark (tuned).
MARK_ERROR = 5.0
# Seconds from the onset: the image is of the first span in which the power rises this far,
# or else of the last (tuned).
FIRST_SECONDS, CLEAR_RISE = (5.0, 8.0, 12.0), 15.0
# Of the mean variance: the loading of the filters that search, and of the image's (tuned).
SEARCH_LOADING, IMAGE_LOADING = 0.2, 1.0
# The radius of a place between a peak and a dipole, as a share of the dipole's own (tuned).
BETWEEN = 0.8
# Metres from the midline within which a source has no side of its own (tuned).
MIDLINE = 0.01
# The other hemisphere must stay below this share of the image's peak, with a baseline and
# without one (tuned).
OTHER_SIDE = (0.8, 0.5)
# A field with more symmetry, balance and breadth than these covers both sides (tuned).
# Spike-and-wave is seldom focal, so less is asked of it.
BILATERAL = ((0.5, 0.6, 0.5), (-1.0, 0.5, 0.4))
# Seconds around a seizure that the spike scan also leaves out. After an end that is only
# estimated, it leaves out this share of the duration more (tuned).
MARGIN, AFTERMATH = 2.0, 0.3
