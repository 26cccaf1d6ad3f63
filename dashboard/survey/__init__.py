"""This app compares the observations of a survey."""
