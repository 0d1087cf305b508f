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
# The significance level of the tests against chance (statistics).
BY_CHANCE = 0.002

# ---- Blocks and their noise

# Seconds in a block: enough for a covariance, and short against a stage of sleep (physiology).
BLOCK = 120.0
# Hz: the least rate that holds the wide band and its filter's slope (statistics).
LEAST_RATE = 200.0
# The largest dimension of the search subspace. Lead fields have no more components above
# realistic noise (budget).
MOST_DIMS = 96
# Diagonal loading, as a fraction of the mean variance. It keeps the filters from relying on
# spatial detail that the head model gets wrong (tuned).
NOISE_LOADING = 0.01
# The fraction of samples, those of lowest power, in the first noise covariance (tuned).
QUIET_SHARE = 0.7
# A sample above this multiple of the median whitened power is left out of the noise covariance
# (tuned).
OUTLIER_POWER = 2.0
# Seconds on either side of an event from which its local background is estimated (tuned).
LOCAL_SPAN = 1.5
# The lower limit of the local standard deviation, as a fraction of the block's (tuned).
LOWEST_LEVEL = 0.7
# The local standard deviation can exceed the block's by this factor by chance (statistics).
LEVEL_BY_CHANCE = 1.15

# ---- Seeds

# Metres between the sources of the coarse dipole scan (budget).
COARSE_SPACING = 0.012
# The peaks per second and scale that get a dipole scan (budget).
TRIED_PER_SECOND = 1.5
# The z-score that Gaussian noise gives the best of all sources (statistics).
SEED_ZSCORE = 3.5
# The cosine above which two whitened fields start as one seed (tuned).
SEED_COSINE = 0.8
# The most groups of peaks that one block contributes (budget).
GROUPS_PER_BLOCK = 22
# The most seeds chosen by their group's weight, and by their highest z-score (budget).
MOST_SEEDS, HIGHEST_SEEDS = 22, 6

# ---- Runs of spike-and-wave

# Hz: the rates of spike-and-wave (Kane et al. 2017), and the band that holds its spikes and
# little muscle (physiology).
RUN_RATES, SPIKE_RATES = (1.5, 6.0), (12.0, 25.0)
# The quantile of a band's power over a block that is taken as its baseline (tuned).
USUAL_QUANTILE = 0.25
# The geometric mean of the two bands' power must exceed its baseline by this factor at half of
# the sensors (tuned).
RUN_RISE = 2.5
# Seconds in which the rhythm is judged, and the least correlation of one cycle with the
# next (tuned).
RUN_WINDOW, LEAST_RHYTHMICITY = 2.0, 0.45
# The fewest spikes of a run (Kane et al. 2017).
FEWEST_IN_RUN = 3
# A cycle's spike must have this share of the height of the run's larger ones (tuned).
LEAST_SPIKE_IN_RUN = 1 / 4
# Two runs are of one kind if the cosine of their RMS topographies exceeds this (tuned).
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
# The least `regularity`, and the significance level of the test against random times. Real
# periodic discharges can be so uneven that a stricter level would miss them (tuned).
LEAST_REGULARITY, REGULAR_BY_CHANCE = 0.2, 0.01
# The least mean correlation between a complex and its unmarked repetition. Sporadic discharges
# in resting EEG reach 0.25 (tuned).
MIN_RECURRENCE = 0.28

# ---- Matching

# The z-score above which a sample is left out of the correlation of the scales (statistics).
OUTLIER_ZSCORE = 3.0
# The least fraction of an event's excess power that the template must explain. A large artefact
# leaks into every filter, but most of its power is orthogonal to the template (tuned).
LEAST_MATCH = 0.25
# The whitened power of the background in each dimension seldom exceeds this (statistics).
NOISE_MARGIN = 1.5
# Added to the diagonal of the correlation of the scales (tuned).
SCALE_LOADING = 0.05
# A peak must have this share of the size of the troughs beside it (tuned).
PEAK_OVER_TROUGH = 0.7

# ---- Clustering

# Templates are learned from events above this fraction of the threshold (tuned).
LEARNING_FRACTION = 0.7
# Scales whose z-scores differ by less than about this share are averaged (tuned).
SCALE_TIE = 0.1
# The z-score that real background reaches every minute or so (statistics).
CHANCE_ZSCORE = 4.5
# An event below this share of a typical one is likely to be background (tuned).
LEAST_RELATIVE_HEIGHT = 1 / 4
# If there are more than FAINT_PER_MARK events below the threshold for each one above it, marks
# below both this fraction of a typical z-score and this z-score are dropped as well. In sleep,
# background has about five such events for each mark (tuned).
CLEAR_HEIGHT, CLEAR_ZSCORE, FAINT_PER_MARK = 0.6, 9.0, 2
# The least height of a proposal, as a share of that of the reader's marks (tuned).
LEAST_PROPOSED = 0.45
# How often the templates are learned again, and from how many events at most (budget).
LEARNING_ROUNDS, MOST_LEARNED = 2, 200
# Seconds from a discharge in which its other phases and its slow wave lie, and by which
# their timing varies (physiology).
COMPLEX, COMPLEX_JITTER = (-0.25, 0.55), 0.05
# Peaks belong to one complex if they coincide this many times as often as by chance (tuned).
OVER_CHANCE = 3.0
# An event is leakage if its z-score is this many times as high in another template (tuned).
LEAKAGE_RATIO = 1.6
# A template takes n events from a better one if its z-scores for them are higher by the ratio
# ``CLAIM_RATIO + OVERFIT / n`` (tuned).
CLAIM_RATIO, OVERFIT = 1.2, 1.5
# A template is dropped as redundant if it wins a smaller fraction of its evidence (tuned).
LEAST_OWN = 0.3

# ---- The user's own marks

# Seconds: the usual and the largest distance of a reader's mark from its peak (tuned).
USUAL_OFFSET, LARGEST_OFFSET = 0.02, 0.06
# Seconds from a mark that was rounded or cut to a whole second to its peak (statistics).
WHOLE_SECOND = (-0.5, 1.0)
# A new cluster needs this fraction of its marks' power to be unexplained by the existing ones.
# Real discharges of one focus differ by less (tuned).
UNEXPLAINED = 0.3
# A mark counts as explained above this fraction of the median z-score (tuned). A new cluster of
# marks that are all explained needs at least this many (statistics).
LEAST_EXPLAINED, FEWEST_SORTED = 1 / 4, 3
# The most marks that templates are learned from, and how often (budget).
MOST_SORTED, SORTING_ROUNDS = 200, 4

# ---- Mean events and features

# The most marks that are averaged, and how often their weights are renewed (budget).
MOST_AVERAGED, REWEIGHTINGS = 200, 4
# Diagonal loading, as a fraction of the mean variance. It is heavy, so that the filtered
# waveform resembles that at the sensors (tuned).
WAVEFORM_LOADING = 0.5
# Seconds: how far the peak of a mean event may be from its marks (tuned), how long a slow wave
# lasts, and the σ of the smoothing that leaves it and takes a spike away (physiology).
PEAK_REACH, SLOW_WAVE, SLOW_SIGMA = 0.03, 0.35, 0.025
# Seconds around a discharge in which other waves of its kind make it part of a rhythm (tuned).
NEIGHBOURHOOD = 0.4
# The prior for the mean cosine between a cluster's events, which matters if they are few
# (tuned).
USUAL_LIKENESS = 0.6
# A spatial component with less than this fraction of the lead fields' power counts as one that
# brain sources hardly produce (tuned).
FAINT_FIELD = 0.001
# Minutes. In a longer recording, events are counted per this many minutes (tuned).
COUNTED_MINUTES = 10.0
# Hz: the rates at which a heart beats (physiology).
HEART_RATES = (0.6, 2.5)
# Locking is shrunk toward 0 by this many imaginary events without it (statistics).
PRIOR_EVENTS = 2
# Volts: the size of a discharge in an ECG or EOG lead, unless the EEG shows more (physiology).
USUAL_DISCHARGE = 100e-6
# The ranges over which the evidence for a real ECG rises from 0 to 1: the lead's peak-to-peak
# amplitude over a discharge's, and its steepest slope over its median slope (physiology).
HEART_OVER_BRAIN, HEART_CREST = (2.0, 4.0), (6.0, 12.0)
# Seconds: the longest latency of a response to a flash or its annotation, and the jitter of
# that latency (physiology).
FLASH_LATENCY, FLASH_JITTER = 1.0, 0.025

# ---- Grades

# The probabilities of a discharge above which a focus is uncertain, and likely (tuned).
UNCERTAIN, LIKELY = 0.2, 0.85
# The cardiac flag is withheld if the evidence for a real ECG, times the fraction of its power
# that is not locked to the events, exceeds this.
FREE_OF_ECG = 0.9

# ---- Joining

# Metres and degrees. Two clusters are one focus if ``hypot(distance / MERGE_DISTANCE, angle /
# MERGE_ANGLE) < 1``, for the distance of their dipoles and the angle between their topographies
# (tuned).
MERGE_DISTANCE, MERGE_ANGLE = 0.028, 64.0

# ---- Sources

# The levels of head-model error that a fit considers, as fractions of a topography's power.
# They range from none to that of a non-dipolar field (statistics).
MODEL_ERRORS = np.geomspace(1e-6, 0.3, 40)
# The one from which a fit starts, which is usual for a template (tuned).
USUAL_MODEL_ERROR = 0.01
# Metres, for a template and for an individual head: the part of the confidence radius that more
# data cannot reduce. It covers the source's extent and the errors of the skull, the sensor
# positions and the head shape (tuned).
RADIUS_FLOORS = {"eeg": (0.0135, 0.0095), "meg": (0.012, 0.0105)}
# The error of the lead fields as a fraction of their RMS, for the same two heads. It matters
# most for deep sources and for those that few sensors pick up (tuned).
FIELD_ERRORS = (0.14, 0.1)
# The prior probability of a source in the cerebellum, the thalamus or the basal ganglia,
# relative to one in the cortex (physiology).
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
