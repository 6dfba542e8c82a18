"""Speed and memory, as ratios within one run. Run each as `uv run python -m benchmarks.NAME`."""

import os

# As the `parkgrid` command does.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
