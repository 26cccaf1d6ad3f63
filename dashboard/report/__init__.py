"""A report in one HTML file, for use offline."""
