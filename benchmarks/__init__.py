"""Speed and memory, each as a ratio to a peer in one run. Run as `python -m benchmarks.NAME`."""

import os

for _pool in ("OMP", "OPENBLAS", "MKL"):  # Every figure is for one core.
    os.environ[f"{_pool}_NUM_THREADS"] = "1"
