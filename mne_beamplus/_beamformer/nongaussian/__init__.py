"""The non-Gaussian PD and MD beamformers (Mohseni et al. 2014)."""
