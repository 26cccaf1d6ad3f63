"""The explorer shows every view of one result."""
