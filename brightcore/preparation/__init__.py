"""Cleaning a cube for detection: margins, bad frames, slit, dust, cosmic rays and drift."""
