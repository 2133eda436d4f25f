"""The simulation. SimPy orders the rare events; compiled loops run the rounds between them."""
