"""The app that scores a detection against known events."""
