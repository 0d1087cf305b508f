"""The hand-set numbers of the spike detector, each once, by stage.

Every comment ends with the origin of its value:

- a paper or a clinical standard, by name;
- "statistics" or "physiology", where the value follows from those;
- "budget", where it only bounds time or memory;
- "tuned", where it was chosen on the recordings that docs/figures.md names.

The weights of the grades are fitted, and stand in grading/weights.json.
"""

import numpy as np

# ---- What a discharge is

# Seconds at the base: spikes and sharp waves, and where they meet (Kane et al. 2017).
WIDTHS, SPIKE_WIDTH = (0.02, 0.2), 0.07
# Seconds: the σ of Ricker wavelets that match those widths (statistics).
SCALES = np.array([0.006, 0.011, 0.020, 0.036])
# Hz: the top of a discharge's spectrum (Neugebauer 2016). The wide band, in which events
# are sought, averaged and shown, reaches from 0 Hz to here.
WIDE_BAND_TOP = 70.0
# Seconds. Peaks closer than this are phases of one discharge (physiology).
REFRACTORY = 0.15
# Seconds on either side of a peak that hold the discharge itself (Kane et al. 2017), and
# that also hold its slow wave and some baseline (physiology).
HALF_DISCHARGE, HALF_EPOCH = 0.25, 0.6
# What chance gives more often than this proves nothing (statistics).
BY_CHANCE = 0.002

# ---- Blocks and their noise

# Seconds in a block: enough for a covariance, and short against a stage of sleep (physiology).
BLOCK = 120.0
# Hz: the least rate that holds the wide band and its filter's slope (statistics).
LEAST_RATE = 200.0
# The dimensions that are searched. The brain's fields fill no more above real noise (budget).
MOST_DIMS = 96
# Of the mean variance. It keeps a filter off the details that no head model has (tuned).
NOISE_LOADING = 0.01
# The share of instants from which the estimate of the background starts (tuned).
QUIET_SHARE = 0.7
# An instant with this many times the median whitened power is no background (tuned).
LOUD = 2.0
# Seconds on either side of an event that show its own background (tuned).
LOCAL_SPAN = 1.5
# The least that counts as an event's background, as a share of its block's (tuned).
LOWEST_LEVEL = 0.7
# The background of a few seconds exceeds its block's by this factor by chance (statistics).
LEVEL_BY_CHANCE = 1.15

# ---- Seeds

# Metres between the sources that every instant is compared with (budget).
COARSE_SPACING = 0.012
# Instants a second and scale that are compared with those sources (budget).
TRIED_PER_SECOND = 1.5
# The z-score that Gaussian noise gives the best of all sources (statistics).
SEED_ZSCORE = 3.5
# The cosine above which two whitened fields start as one seed (tuned).
SEED_COSINE = 0.8
# The groups of instants that a block proposes (budget).
GROUPS_PER_BLOCK = 22
# The seeds of a recording, and more for their highest instant alone (budget).
MOST_SEEDS, HIGHEST_SEEDS = 22, 6

# ---- Runs of spike-and-wave

# Hz: the rates of spike-and-wave (Kane et al. 2017), and the band that holds its spikes and
# little muscle (physiology).
RUN_RATES, SPIKE_RATES = (1.5, 6.0), (12.0, 25.0)
# The quantile of a block's seconds that gives a band's usual power (tuned).
USUAL_QUANTILE = 0.25
# The two bands' geometric mean must be this many times the usual one at half of the sensors
# (tuned).
RUN_RISE = 2.5
# Seconds in which the rhythm is judged, and the least correlation of one cycle with the
# next (tuned).
RUN_WINDOW, LEAST_RHYTHMICITY = 2.0, 0.45
# The fewest spikes of a run (Kane et al. 2017).
FEWEST_IN_RUN = 3
# A cycle's spike must have this share of the height of the run's larger ones (tuned).
LEAST_SPIKE_IN_RUN = 1 / 4
# The cosine between the sizes at the sensors above which two runs are of one kind (tuned).
RUN_COSINE = 0.8
# The least size of the wave of spike-and-wave, as a share of the spike's (tuned).
LEAST_WAVE = 0.2

# ---- Periodic discharges

# The fewest in a row, and the Hz above which they are spike-and-wave (Hirsch et al. 2021).
FEWEST_PERIODIC, PERIODIC_RATE = 6, 2.5
# The multiples of the usual interval that count as on time (Hirsch et al. 2021).
ON_TIME = (0.6, 1.5)
# Seconds. Events that are farther apart are sporadic, however even (physiology).
LONGEST_PERIOD = 3.0
# Regularity is shrunk toward 0 by this many imaginary irregular intervals (statistics).
PRIOR_INTERVALS = 4
# The least `regularity`, and how often random times may have as many intervals on time.
# Real periodic discharges can be so uneven that a lower chance would miss them (tuned).
LEAST_REGULARITY, REGULAR_BY_CHANCE = 0.2, 0.01
# The mean correlation with which an unmarked complex must come back. Sporadic discharges in
# resting EEG reach 0.25 (tuned).
RECURRING = 0.28

# ---- Matching

# The z-score above which a sample is left out of the correlation of the scales (statistics).
OUTLIER_ZSCORE = 3.0
# The share of an event's excess power that must lie along the template. Anything large
# leaks into every filter, but mostly lies elsewhere (tuned).
LEAST_MATCH = 0.25
# The whitened power of the background in each dimension seldom exceeds this (statistics).
NOISE_MARGIN = 1.5
# Added to the diagonal of the correlation of the scales (tuned).
SCALE_LOADING = 0.05
# A peak must have this share of the size of the troughs beside it (tuned).
PEAK_OVER_TROUGH = 0.7

# ---- Clustering

# Events are sought from this share of the threshold on, to learn from (tuned).
TENTATIVE = 0.7
# Scales whose z-scores differ by less than about this share are averaged (tuned).
SCALE_TIE = 0.1
# The z-score that real background reaches every minute or so (statistics).
CHANCE_ZSCORE = 4.5
# An event below this share of a typical one is likely to be background (tuned).
LEAST_RELATIVE_HEIGHT = 1 / 4
# So are the marks below both this share and this z-score, if there are so many events below
# the threshold for each one above it. In sleep, background has about five (tuned).
CLEAR_HEIGHT, CLEAR_ZSCORE, FAINT_PER_MARK = 0.6, 9.0, 2
# The least height of a proposal, as a share of that of the reader's marks (tuned).
LEAST_PROPOSED = 0.45
# How often the templates are learned again, and from how many events at most (budget).
LEARNING_ROUNDS, MOST_LEARNED = 2, 200
# Seconds from a discharge in which its other phases and its slow wave lie, and by which
# their timing varies (physiology).
COMPLEX, COMPLEX_JITTER = (-0.25, 0.55), 0.05
# Peaks are parts of one complex if they meet this many times as often as by chance (tuned).
OVER_CHANCE = 3.0
# An event that another template sees this many times as high has leaked from there (tuned).
LEAK = 1.6
# A template takes n events from a better one if it sees them higher by the ratio
# ``CLAIM_RATIO + OVERFIT / n`` (tuned).
CLAIM_RATIO, OVERFIT = 1.2, 1.5
# A template with a smaller share of events of its own only repeats the others (tuned).
LEAST_OWN = 0.3

# ---- The user's own marks

# Seconds. A mark set by hand is usually within the first of its peak, and surely within the
# second (tuned).
USUAL_OFFSET, LARGEST_OFFSET = 0.02, 0.06
# Seconds from a mark that was rounded or cut to a whole second to its peak (statistics).
WHOLE_SECOND = (-0.5, 1.0)
# The foci so far must leave this share of the power of a further one's marks unexplained.
# Real discharges of one focus differ by less (tuned).
UNEXPLAINED = 0.3
# A mark with this share of the usual z-score is explained by its focus (tuned), and fewer
# such marks than this make no further focus (statistics).
LEAST_EXPLAINED, FEWEST_SORTED = 1 / 4, 3
# The most marks that templates are learned from, and how often (budget).
MOST_SORTED, SORTING_ROUNDS = 200, 4

# ---- Mean events and features

# The most marks that are averaged, and how often their weights are renewed (budget).
MOST_AVERAGED, REWEIGHTINGS = 200, 4
# Of the mean variance: a loading so heavy that a waveform is seen much as the sensors show
# it (tuned).
WAVEFORM_LOADING = 0.5
# Seconds: how far the peak of a mean event may be from its marks (tuned), how long a slow wave
# lasts, and the σ of the smoothing that leaves it and takes a spike away (physiology).
PEAK_REACH, SLOW_WAVE, SLOW = 0.03, 0.35, 0.025
# Seconds around a discharge in which other waves of its kind make it part of a rhythm (tuned).
NEIGHBOURHOOD = 0.4
# The mean cosine between a cluster's events, where too few show their own (tuned).
USUAL_LIKENESS = 0.6
# A field with less than this share of all sources' power is one that they hardly make (tuned).
FAINT_FIELD = 0.001
# Minutes. In a longer recording, the events of this many are counted (tuned).
LONG = 10.0
# Hz: the rates at which a heart beats (physiology).
HEART_RATES = (0.6, 2.5)
# Locking is shrunk toward 0 by this many imaginary events without it (statistics).
PRIOR_EVENTS = 2
# Volts: the size of a discharge in an ECG or EOG lead, unless the EEG shows more (physiology).
USUAL_DISCHARGE = 100e-6
# From no evidence to full evidence that a lead shows a heart: its range over a discharge's
# peak, and its steepest slope over its usual one (physiology).
HEART_OVER_BRAIN, HEART_CREST = (2.0, 4.0), (6.0, 12.0)
# Seconds from a flash, or its note, within which the brain answers it, and how exactly it
# does (physiology).
FLASH_LATENCY, FLASH_JITTER = 1.0, 0.025

# ---- Grades

# The chances of a discharge above which a focus is uncertain, and likely (tuned).
UNCERTAIN, LIKELY = 0.2, 0.9
# Events are no heartbeat if an ECG shows a heart, and this share of it is not locked to them.
FREE_OF_ECG = 0.9

# ---- Joining

# Two clusters are one focus if the distance of their dipoles over these metres, and the angle
# of their fields over these degrees, have squares that add up to less than 1 (tuned).
SAME_PLACE, SAME_FIELD = 0.028, 64.0

# ---- Sources

# Of a topography's power: the errors of a head model that a fit considers, from none to
# those of a field that is not one dipole's (statistics).
MODEL_ERRORS = np.geomspace(1e-6, 0.3, 40)
# The one from which a fit starts, which is usual for a template (tuned).
USUAL_MODEL_ERROR = 0.01
# Metres, for a template and for an own head: the part of the radius that no data can lessen.
# It holds the patch's extent, the skull, the sensors' places and the head's shape (tuned).
RADIUS_FLOORS = {"eeg": (0.0135, 0.0095), "meg": (0.012, 0.0105)}
# The error of a model's fields as a share of their RMS, likewise. It moves a deep source, or
# one that few sensors see, the farthest (tuned).
FIELD_ERRORS = (0.14, 0.1)
# How likely a voxel of the cerebellum, the thalamus or the basal ganglia is to make a
# discharge that the sensors see, against one of the cortex (physiology).
NOT_CORTEX = 0.02
# The least z-score of the field at half the rise to which a dipole is fitted (tuned).
FAINTEST_ONSET = 8.0
# Seconds before a discharge that are the baseline of that field (physiology).
ONSET_BASELINE = 0.03
# Of the mean variance: the loading of sLORETA's Gram matrix in a focus's image (tuned).
IMAGE_LOADING = 3.0
# Of the mean variance: the loading of the background that whitens that image (tuned).
IMAGE_NOISE_LOADING = 0.5
# Of the mean variance: the loading of a focus's virtual sensor (the default of ``reg``).
VIRTUAL_SENSOR_LOADING = 0.05
# The z-score that an average needs for a dipole of its own (tuned), and the most such
# dipoles of a focus (budget).
SCATTER_ZSCORE, MOST_SCATTERED = 12.0, 10
