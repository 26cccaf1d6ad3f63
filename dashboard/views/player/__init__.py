"""The player of the cube, with its images and overlays."""
