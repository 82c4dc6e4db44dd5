"""The engine that needs no download: numeric assembly and an interior-point method."""
