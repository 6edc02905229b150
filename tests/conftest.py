import os

# Small matrices are fastest on one thread, and the tests already run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
