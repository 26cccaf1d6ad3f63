"""Prepare a cube for detection: margins, bad frames, slit, dust, cosmic rays and drift.

Read `loading` first, which holds `open_cube`. It calls `planning.plan`, which inspects the series
once and returns a `cleaning.Cleaner`. `to_xarray` then runs that cleaner on each block of frames.
`decisions` records the outcome, and `replay` repeats it for a stored result.
Each of the other modules is one step of the plan, or a part of one.
"""
