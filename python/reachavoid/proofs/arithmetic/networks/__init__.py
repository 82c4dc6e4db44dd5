"""Neural networks as operations of the graph, and their enclosures."""
