"""Controllers for linear systems with Gaussian noise, in any number of states."""
