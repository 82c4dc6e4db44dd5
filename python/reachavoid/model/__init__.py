"""Systems, noise, sets, controllers and problem files. Knows no solver."""
