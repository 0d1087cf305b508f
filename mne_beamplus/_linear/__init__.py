"""Linear beamformers, as mne.beamformer.Beamformer objects."""
