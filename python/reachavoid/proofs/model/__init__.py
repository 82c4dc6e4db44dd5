"""The lowered problem, and the noise laws."""
