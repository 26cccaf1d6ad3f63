"""The app that compares a survey's observations."""
