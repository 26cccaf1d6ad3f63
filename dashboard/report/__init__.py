"""This package writes a report as one HTML file, for use offline."""
