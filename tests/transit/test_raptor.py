"""The router against a search that tries every trip at every minute, on random timetables."""

import math
from itertools import product

import numpy as np
import pytest

import nodegeo
from tests.feeds import Feed

DAY, LENGTH = 86_400, 9000


def make_case(random):
    """Stops and zones lie along one street, where a metre takes a second."""
    stops = {f"s{n}": int(x) for n, x in enumerate(random.choice(LENGTH // 50, 14, False) * 50)}
    start = int(random.choice([600, 8 * 3600, DAY - 900]))
    trips = []
    for route in range(7):
        calls = random.choice(list(stops), random.integers(2, 8)).tolist()  # a loop, at times
        if route % 2:
            calls.sort(key=stops.get, reverse=route % 4 == 1)
        may = random.random((len(calls), 2)) > 0.15
        for _ in range(random.integers(1, 7)):
            # Each at its own speed, so that they overtake; in steps, so that they tie.
            steps = 30 * random.integers(0, [random.choice([4, 16]), 3], (len(calls), 2))
            first = (start + 30 * int(random.integers(-40, 120))) % DAY
            times = first + steps.cumsum().reshape(-1, 2)
            if first < 3 * 3600 and random.random() < 0.5:
                times += DAY
            rows = zip(calls, times.tolist(), may.tolist(), strict=True)
            trips.append((f"r{route}", [(stop, *time, *flags) for stop, time, flags in rows]))
    pairs = [(a, b) for a, b in product(stops, stops) if abs(stops[a] - stops[b]) < 1300]
    stated = {
        pair: random.choice([0, 150, 420, math.inf]) for pair in pairs if random.random() < 0.1
    }
    settings = {
        "window": int(random.choice([1, 7, 20, 35])),
        "percentile": int(random.choice([5, 50, 50, 75, 100])),
        "max_walk": int(random.choice([8, 15, 30])),
        "max_rides": int(random.integers(1, 5)),
        "max_trip": int(random.choice([35, 60, 120])),
    }
    zones = (random.choice(LENGTH // 10, 6, False) * 10).tolist()
    return stops, trips, stated, start, zones, settings


def search(stops, trips, stated, home, leaves, settings):
    """Return the soonest that a ride gets to each stop."""
    longest = 60 * min(settings["max_walk"], settings["max_trip"])
    ready = {s: leaves + abs(x - home) + 60 for s, x in stops.items() if abs(x - home) <= longest}
    alighted = {}
    for _ in range(settings["max_rides"]):
        for (_, calls), day in product(trips, (-2 * DAY, -DAY, 0, DAY)):
            is_aboard = False
            for stop, arrival, departure, boards, alights in calls:
                if is_aboard and alights:
                    alighted[stop] = min(alighted.get(stop, math.inf), arrival + day)
                is_aboard |= boards and ready.get(stop, math.inf) <= departure + day
        for (here, time), there in product(alighted.items(), stops):
            metres = abs(stops[here] - stops[there])
            change = metres + 60 if metres <= min(1000, longest) else math.inf
            change = max(stated.get((here, there), change), 60)
            ready[there] = min(ready.get(there, math.inf), time + change)
    return alighted


def find_minutes(stops, trips, stated, start, zones, settings):
    window, longest = settings["window"], 60 * settings["max_walk"]
    seconds = np.empty((len(zones), len(zones), window))
    for (row, home), minute in product(enumerate(zones), range(window)):
        leaves = start + 60 * minute
        alighted = search(stops, trips, stated, home, leaves, settings)
        for column, work in enumerate(zones):
            walks = {stop: abs(stops[stop] - work) for stop in alighted}
            rides = [alighted[s] + walk - leaves for s, walk in walks.items() if walk <= longest]
            seconds[row, column, minute] = min([abs(home - work), *rides])
    ranked = np.sort(seconds)[..., math.ceil(settings["percentile"] * window / 100) - 1] / 60
    return np.where(ranked <= settings["max_trip"], ranked, np.inf)


def route(town, stops, trips, stated, start, zones, settings):
    town.street((0, 0), (LENGTH, 0))
    for number, east in enumerate(zones):
        town.zone(f"z{number}", (east, 0))
    feed = Feed(**stops)
    feed.files["calendar"][1] = "week,1,1,1,1,1,1,1,20250501,20250531"
    for name, calls in trips:
        feed.trip(name, *calls)
    rules = (f"{a},{b},3," if s == math.inf else f"{a},{b},2,{s:g}" for (a, b), s in stated.items())
    feed.add("transfers", "from_stop_id,to_stop_id,transfer_type,min_transfer_time", *rules)
    departure = f"2025-05-14 {start // 3600}:{start // 60 % 60:02}"
    path = feed.write(town.folder / "feed")
    return nodegeo.transit_costs(town.zones(), town.osm(), path, departure=departure, **settings)


@pytest.mark.parametrize("seed", range(10))
def test_costs_are_those_of_a_search_of_every_trip(town, seed):
    case = make_case(np.random.default_rng(seed))
    costs = route(town, *case)
    np.testing.assert_allclose(costs.matrix(), find_minutes(*case), rtol=0, atol=1e-4)

    pairs = np.argwhere(np.isfinite(costs.matrix()))
    flows = 1.0 + np.arange(len(pairs))
    riders = costs.assign_riders([(pairs, flows[:, None])], lambda _: None)
    parts, rides = riders.parts, costs.rides[*pairs.T]
    assert (parts >= 0).all(axis=None) and parts["transfers"].max() < case[-1]["max_rides"]
    assert (parts["wait_minutes"] >= (1 + parts["transfers"]) * rides - 1e-9).all()
    np.testing.assert_allclose(parts.iloc[:, :3].sum(axis=1), costs.matrix().values[*pairs.T])
    assert riders.summary["riders"] == flows[rides].sum()
    boardings = riders.routes["riders"].sum()
    assert (
        flows[rides].sum() - 1e-6 <= boardings <= flows[rides].sum() * case[-1]["max_rides"] + 1e-6
    )
    assert riders.stops["alightings"].sum() == pytest.approx(boardings)
