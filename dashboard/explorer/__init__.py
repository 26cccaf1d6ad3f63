"""The explorer: every view of one result."""
