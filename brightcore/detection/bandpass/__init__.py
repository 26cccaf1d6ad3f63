"""The paper's method: a band-pass filter, two thresholds, and the removal of side-lobe echoes."""
