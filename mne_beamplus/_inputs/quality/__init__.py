"""The check of the signal's quality: faulty electrodes and unusable spans."""
