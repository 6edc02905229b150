"""Run from the repository's root, as `python -m benchmarks` or `python -m benchmarks.steps`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
