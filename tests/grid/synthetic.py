"""Seeded synthetic networks with every part that the model can hold."""

import random
from dataclasses import replace

from offchain.grid.network import Branch, Bus, Capacitor, Network, Source, VoltageControl


def line(start, end, r_pu=0.01, x_pu=0.01, **rest):
    return Branch(f"{start}-{end}", start, end, r_pu, x_pu, **rest)


def chain(*branches, **parts):
    """The network of these branches at 10 kV, fed at the first bus."""
    names = dict.fromkeys(bus for branch in branches for bus in (branch.from_bus, branch.to_bus))
    buses = {name: Bus(name, 10.0) for name in names} | {b.name: b for b in parts.pop("buses", ())}
    sources = parts.pop("sources", (Source(branches[0].from_bus),))
    return Network(tuple(buses.values()), branches, sources, **parts)


def random_network(seed, size=12):
    """A 20 kV feeder with loops, switches and banks, often behind a 150-degree transformer."""
    draw = random.Random(f"network {seed}")
    names = [f"n{number}" for number in range(size)]
    buses = [Bus(name, 20.0, *_load(draw, size)) for name in names]
    branches = []
    for at in range(1, size):
        parent = names[at - 1 if draw.random() < 0.7 else draw.randrange(at)]
        switch = draw.random() < 0.1
        branches.append(
            line(parent, names[at], 0, 0, kind="switch")
            if switch
            else _line(draw, parent, names[at], size)
        )
    for loop in range(draw.choice((0, 0, 1, 3))):
        branches.append(replace(_line(draw, *draw.sample(names, 2), size), name=f"loop{loop}"))
    source = Source(names[0], draw.choice((1.0, 1.02, 1.04)))
    if draw.random() < 0.5:
        buses.append(Bus("grid", 110.0, v_min_pu=0.9, v_max_pu=1.1))
        core = {"y_from_pu": 0.002 - 0.004j, "y_to_pu": 0.002 - 0.004j, "kind": "transformer"}
        tap = draw.choice((0.99, 1.0, 1.015))
        branches.append(line("grid", names[0], 0.0005, 0.006, tap=tap, shift_deg=150, **core))
        source = replace(source, bus="grid")
    banks = [
        Capacitor(f"C{number}", draw.choice(names), draw.choice((100, 300, 600)))
        for number in range(draw.choice((0, 1, 2)))
    ]
    controls = ()
    if draw.random() < 0.2:
        buses.append(Bus("plant", 20.0, load_kw=-200))
        branches.append(line(draw.choice(names), "plant", 0.02, 0.1))
        controls = (VoltageControl("plant", 1.01),)
    return Network(tuple(buses), tuple(branches), (source,), tuple(banks), controls)


def shuffled(network, seed):
    draw = random.Random(seed)
    parts = {name: part for name, part in vars(network).items() if isinstance(part, tuple)}
    return replace(network, **{k: tuple(draw.sample(part, len(part))) for k, part in parts.items()})


def _load(draw, size):
    load_kw = draw.uniform(-200, 1000) / size
    return load_kw, 0.3 * abs(load_kw)


def _line(draw, start, end, size):
    r_pu, charging = draw.uniform(0.02, 0.2) / size, draw.choice((0, 0.002j))
    return line(start, end, r_pu, r_pu * draw.uniform(0.4, 2), y_from_pu=charging, y_to_pu=charging)
