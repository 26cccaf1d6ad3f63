"""The first `brightcore serve`, with nothing compiled, against importing the libraries.

python benchmarks/starting.py
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from urllib.request import urlopen

LIBRARIES = "numpy, scipy.ndimage, pandas, xarray, numba, astropy.io.fits, panel"

start = time.perf_counter()
subprocess.run([sys.executable, "-c", f"import {LIBRARIES}"], check=True)
baseline = time.perf_counter() - start
print(f"Importing the libraries  {baseline:5.1f} s")

with tempfile.TemporaryDirectory() as folder:
    command = [sys.executable, "-m", "brightcore", "serve", "--no-browser", "--port=0"]
    fresh = os.environ | {"NUMBA_CACHE_DIR": folder, "XDG_DATA_HOME": folder}
    start = time.perf_counter()
    with subprocess.Popen(command, env=fresh, stdout=subprocess.PIPE, text=True) as server:
        try:
            addresses = filter(None, (re.search(r"http\S+", line) for line in server.stdout or ()))
            for what in ("A page with progress", "The explorer"):
                urlopen(next(addresses)[0]).close()
                took = time.perf_counter() - start
                print(f"{what:<24} {took:5.1f} s {took / baseline:5.1f} times")
        finally:
            server.terminate()
