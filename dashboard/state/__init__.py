"""This package holds what one viewer has chosen, and what viewers share. It needs no browser."""
