"""The hand-set numbers for seizures, each with the reason for its value.

benchmarks/seizure_sensitivity.py changes them by a third, and scores the real seizures again.
"""

# ---- What is read

# Seconds before a mark and after it. The second bounds time and memory.
READ_BEFORE, READ_AFTER = 65.0, 240.0
# Seconds before a mark at which the baseline ends, since readers mark an onset late.
BASELINE_GAP = 5.0
# Seconds. A shorter baseline has too few spectra for a quantile.
SHORTEST_BASELINE = 5.0
# Seconds before and after a mark within which the rhythm may begin. A temporal seizure's
# rhythm can follow its first sign by half a minute (Risinger et al. 1989).
EARLIEST_ONSET, LATEST_ONSET = 10.0, 30.0
# Hz. Slower drift is filtered out, as on a reader's screen.
HIGH_PASS = 1.0

# ---- Lines in the spectrum

# Seconds in a window: four cycles of the slowest rhythm, and short against its changes.
WINDOW = 2.0
# Seconds between windows, and Hz between frequencies: half of what a window resolves.
TIME_STEP, FREQUENCY_STEP = 0.5, 0.25
# Hz. Blinks and drift dominate the lower frequencies, and muscle the higher ones.
LOWEST_RHYTHM, HIGHEST_RHYTHM = 2.0, 40.0
# Hz from a line: its flanks begin beyond the window's main lobe, and end at the first harmonic
# of spike-and-wave.
FLANK_START, FLANK_STOP = 1.25, 3.0
# The quantile of the baseline's power over time that a rhythm is compared with.
BASELINE_QUANTILE = 0.75
# The share of the sensor pairs that a focal rhythm reaches: about one chain of five.
FOCAL_SHARE = 0.2
# A window adds to a line's strength where the line has this many times the power of its flanks
# and of the baseline. Background seldom stays above that for seconds.
LINE_RATIO = 3.0
# The penalty on a line's strength for each Hz by which it moves. It keeps a line from jumping
# between noise peaks. Seizures drift by only a few Hz in all, and so lose little.
GLIDE_COST = 0.8
# The least strength of a line, in seconds times log power ratio. In healthy people, nearly
# all stronger lines are alpha, mu or spindles.
LEAST_STRENGTH = 4.0

# ---- The first field

# The onset is imaged until its line has this strength, and for at most these seconds.
# A strong rhythm is thus imaged before it spreads, and a weak one for long enough.
IMAGED_STRENGTH, LONGEST_IMAGE = 8.0, 10.0
# Of the flanks' mean variance. Their covariance comes from few independent samples.
FLANK_LOADING = 0.1
# The error of a modelled field along any one direction, as a share of the field's norm.
# It stands for the head model, and for a patch of cortex that is no point.
FIELD_ERROR = 0.075

# ---- The side

# The asymmetry of the sensors' power that shows a side by itself: about twice the power on one
# side. The normal asymmetry of background rhythms stays below that.
LATERAL_ASYMMETRY = 0.35
# Metres from the midline at which a source shows its side by itself: about its usual radius.
LATERAL_DISTANCE = 0.02

# ---- The grade

# A rhythm evolves if its frequency or its amplitude changes by these factors. One person's
# alpha varies by less. Both are medians over so many seconds, which ignore single bursts.
FREQUENCY_CHANGE, AMPLITUDE_CHANGE, SUSTAINED = 1.25, 2.0, 5.0
# Hz: the least change of frequency that counts, two steps of 0.5 Hz (Hirsch et al. 2021).
LEAST_GLIDE = 1.0
# The correlation of frequency with time at which a trend explains half of the change.
LEAST_TREND = 0.7
# The strength of a clear rhythm, such as eight seconds at eight times the power of its flanks.
CLEAR_STRENGTH = 8.0
# Hz: alpha, mu and sleep spindles (Kane et al. 2017).
NORMAL_RHYTHMS = (7.5, 16.0)
# The asymmetry that those do not reach: three times the power on one side.
ABNORMAL_ASYMMETRY = 0.5
# One dipole explains at least this share of a focal field from the brain.
LEAST_FIT = 0.7

# ---- What the spike scan leaves out

# Seconds around a seizure. After an end that is only estimated, this share of the duration is
# left out as well, since seizures fade.
MARGIN, AFTERMATH = 2.0, 0.3
# Seconds. If less would remain, the scan leaves nothing out.
SHORTEST_SCAN = 12.0
