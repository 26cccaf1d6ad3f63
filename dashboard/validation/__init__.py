"""This app scores a detection against known events."""
