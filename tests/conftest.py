import gc

import forked
from fixtures.running import Running
from tiersense.nodes.tuning import tune

tune()
Running.fork = forked.Command
gc.disable()  # collecting the tests makes a million objects, and no garbage


def pytest_collection_finish():
    gc.freeze()
    gc.set_threshold(20_000)
    gc.enable()
