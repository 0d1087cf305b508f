"""The whitened space of the sensors, and the forward model in it."""
