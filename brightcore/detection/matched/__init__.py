"""The matched method: filters at three scales, a watershed, and aperture photometry."""
