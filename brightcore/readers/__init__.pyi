from . import options as options
from .discover import estimate_bytes as estimate_bytes
from .discover import looks_like_observation as looks_like_observation
