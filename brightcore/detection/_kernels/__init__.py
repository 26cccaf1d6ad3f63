"""Compiled loops that both methods use. Private."""
