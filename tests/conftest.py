import gc
import signal

# A shell ignores Ctrl-C in its background jobs, and the tests that send it would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(items):
    # The longest test goes first, so that no worker is left waiting for it at the end.
    items.sort(key=lambda item: "the_wheel" not in item.name)
    # Otherwise every full garbage collection walks all the imported libraries.
    gc.freeze()
