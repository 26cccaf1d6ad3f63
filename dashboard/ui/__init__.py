"""Controls, plots, pages and threads. Nothing here knows of events."""
