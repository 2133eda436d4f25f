"""The definition of elastic jobs' shares, by bisection over SciPy's LPs. It shares no code with the library."""

import itertools
import math

import numpy as np
import team_reference
from scipy.optimize import linprog


def curve(table, gpus):
    """Speed by average GPUs, as the points of a line. `table` is by GPU type and size."""

    def best(by_size, count):  # on so many GPUs of one type on average, taking turns between two sizes
        points = [(0, 0), *by_size.items()]
        mixes = [
            low_speed + (high_speed - low_speed) * (count - low) / (high - low)
            for (low, low_speed), (high, high_speed) in itertools.product(points, points)
            if low < count < high
        ]
        return max([speed for size, speed in points if size <= count] + mixes)

    points = [(0, 0)]
    for size in sorted({size for by_size in table.values() for size in by_size}):
        speed = sum(best(table.get(name, {}), size) * count for name, count in gpus.items()) / sum(gpus.values())
        points += [(size, speed)] * (speed > points[-1][1])
    return np.array([*points, np.multiply(points[-1], 1e6)]).T


def shares(tables, priorities, gpus, teams, team_of):
    """Each job's share and speed. Quotas must be plain numbers."""
    root, jobs = {"teams": teams}, range(len(tables))
    below = {
        name: team_reference._jobs_below(team, name, team_of) for name, team in team_reference._all_teams(root, None)
    }
    limits = [(range(len(tables)), name, count) for name, count in gpus.items()]
    for name, team in team_reference._all_teams(root, None):
        limit = team.get("limit", {})
        limits += [(below[name], *pair) for pair in (limit if isinstance(limit, dict) else {"all": limit}).items()]
    routes = [
        (job, name, size, speed)
        for job in jobs
        for name, by_size in tables[job].items()
        for size, speed in by_size.items()
        if all(size <= most for inside, key, most in limits if job in inside and key in (name, "all"))
    ]
    share, rising = np.zeros(len(tables)), {route[0] for route in routes}
    curves = [curve(table, gpus) for table in tables]
    rows = [
        [size * (job in inside and key in (name, "all")) for job, name, size, _ in routes] for inside, key, _ in limits
    ]
    rows += [[route[0] == job for route in routes] for job in jobs]
    made = np.array([[route[3] * (route[0] == job) for route in routes] for job in jobs])

    def speeds(share):
        return np.array([np.interp(share[job], *curves[job]) for job in jobs])

    def most(share, goal):
        """The most of this sum of speeds while all have their shares, or None if they cannot."""
        right = [most for *_, most in limits] + [1] * len(tables) + list(-speeds(share))
        options = {"primal_feasibility_tolerance": 1e-10}
        result = linprog(-goal @ made, np.vstack([rows, -made]), right, options=options)
        return -result.fun if result.status == 0 else None

    quotas = {name: team.get("quota", 0) for name, team in team_reference._all_teams(root, None)}
    while rising:
        direction = np.zeros(len(tables))
        step = team_reference._split(root, None, 1.0, share, rising, quotas, priorities, team_of, direction)
        low, high = 0.0, min(step, 1e4)
        if most(share + high * direction, direction) is not None:
            assert not math.isinf(step)
            share += high * direction
            continue
        while high - low > 1e-9:
            middle = (low + high) / 2
            low, high = (low, middle) if most(share + middle * direction, direction) is None else (middle, high)
        share = (share + low * direction) * (1 - 1e-9)
        stopped = {job for job in rising if most(share, np.eye(len(tables))[job]) < speeds(share)[job] + 1e-5}
        assert stopped
        rising -= stopped
    return share, speeds(share)
