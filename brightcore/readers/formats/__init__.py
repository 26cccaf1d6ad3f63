"""A module for each format: `recognise(file)` and `read(file, options)`."""
