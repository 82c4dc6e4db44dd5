"""Plants and controllers from python-control and SciPy, as the tables of a problem."""
