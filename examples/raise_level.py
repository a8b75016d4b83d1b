"""A policy for raise-level.toml: whoever can jam one edge can probably read one too, so raise the level."""

suspected = set()  # each run loads this file afresh


def step(emulation, now):
    for event in emulation.events():
        if event.kind == "suspect" and event.edges and suspected.isdisjoint(event.edges):
            suspected.update(event.edges)
            mode = emulation.status()
            emulation.switch(rate=mode["rate"], level=mode["level"] + 1)
