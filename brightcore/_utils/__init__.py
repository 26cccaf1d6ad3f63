"""Hold small private helpers that know nothing of the Sun."""
