from bms_prog.store.reading import history, select, snapshot


def read_measurements(state):
    """Every test's history in turn, ended and imported ones too."""
    with snapshot(state) as store:
        for name, test in select(store):
            yield from history(store, name, test)
