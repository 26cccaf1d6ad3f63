"""What one viewer has chosen, and what viewers share. It needs no browser."""
