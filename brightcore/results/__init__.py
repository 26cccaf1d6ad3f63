"""Hold what a detection gives, store it, and find its cube again. No method is known here.

Read `result` first. `result_file` stores a result, `source_files` says where its observation may
be, and `find_cube` makes the cube again from there.
"""
