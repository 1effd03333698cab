import gc


def pytest_collection_finish():
    """Models make many small objects. At its usual pace, the collector takes a seventh of the tests' time."""
    gc.freeze()
    gc.set_threshold(20_000, 10, 10)
