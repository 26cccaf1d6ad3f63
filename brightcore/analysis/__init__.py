"""What can be done with results: regions, other channels, completeness and surveys."""
