"""The views of the dashboard: its plots, tables and bars.

Each view draws one state, and changes that state when the viewer clicks or drags. Views are linked
only through the state that they share.
"""
