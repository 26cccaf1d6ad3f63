"""Small helpers that know nothing of the Sun. Private."""
