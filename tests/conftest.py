import gc
import os
import signal
from collections import Counter

import pytest

# A shell ignores Ctrl-C in its background jobs, and the tests that send it would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Each core has a worker already, and idle BLAS threads spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Importing and building models make many lasting objects, which the collector would walk again and again.
gc.set_threshold(100_000, 20, 50)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    seen = Counter()
    for item in items:
        if item.get_closest_marker("many_cases"):
            if seen[item.function] % 4:
                item.add_marker(pytest.mark.slow)
            seen[item.function] += 1


def pytest_collection_finish():
    gc.freeze()
