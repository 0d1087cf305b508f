"""The measures by which Jonmohamadi et al. (2014) compare beamformers."""
