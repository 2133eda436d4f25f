"""Seeded workloads that are hard on a scheduler whose jobs cannot be stopped. Each has a random few of the `TRAITS`."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

TRAITS = ("very wide jobs", "floods", "overstated", "unwanted type", "cores and memory", "no limits")
_TYPES, _HOUR = ("v100", "p100", "k80"), 3600.0


class Hard(NamedTuple):
    """`flags` are keywords for `simulator.simulate`."""

    traits: tuple[str, ...]
    flags: dict[str, Any]


def hard_workload(seed: int, jobs: int = 2000) -> Hard:
    """Users have habits of length and width, and together ask for 50 to 95% of what the cluster can do."""
    random = np.random.default_rng(seed)
    traits = tuple(trait for trait in TRAITS if random.random() < 0.4)
    types = _TYPES[: random.integers(2 if "unwanted type" in traits else 1, 4)]
    gpus = {name: 8 * int(random.integers(2, 13)) for name in types}
    table = _jobs(random, jobs, int(random.integers(4, 40)))
    if "very wide jobs" in traits:
        is_wide = random.random(jobs) < random.choice([0.005, 0.02, 0.08])
        table.loc[is_wide, "gpus"] = 8 * np.ceil(gpus["v100"] / 8 * random.choice([0.5, 0.75, 1], is_wide.sum()))
    pace = gpus["v100"] + 0.5 * gpus.get("p100", 0) + 0.2 * gpus.get("k80", 0)  # about what they are worth in V100s
    if "unwanted type" in traits:
        table["gpu_type"] = np.where((random.random(jobs) < 0.85) | (table["gpus"] > 8), "v100", "")
        pace = min(pace, gpus["v100"] / 0.85)
    span_s = table["gpus"] @ table["duration_s"] / pace / random.uniform(0.5, 0.95)
    table["arrival_s"] = random.uniform(0, span_s, jobs)
    if "floods" in traits:
        table = pd.concat([table, *(_flood(random, span_s, jobs // 8, number) for number in range(4))])
    if "no limits" not in traits:
        overstated = 100.0 if "overstated" in traits else 1.0
        asked_s = table["duration_s"] * overstated * np.exp(abs(random.normal(0, 1.2, len(table))))
        table["time_limit_s"] = _HOUR * 2 ** np.ceil(np.log2(np.maximum(asked_s / _HOUR, 0.5)))
    has_sizes = "cores and memory" in traits
    table["cores"] = table["gpus"] * (random.choice([1, 2, 4, 6, 9], len(table)) if has_sizes else 1)
    table["memory_gb"] = table["gpus"] * (random.choice([8, 32, 60, 100], len(table)) if has_sizes else 1)
    flags = {"trace": table.sort_values("arrival_s").round(1).reset_index(drop=True), "gpus": gpus, "seed": seed}
    flags["fair_among"] = str(random.choice(["jobs", "users", "teams"]))
    flags["resources"] = "all" if has_sizes else "gpu"
    return Hard(traits, flags | {"keep_gpu_type": "unwanted type" in traits})


def _jobs(random: np.random.Generator, jobs: int, users: int) -> pd.DataFrame:
    chances = 1 / np.arange(1, users + 1)
    user = random.choice(users, jobs, p=chances / chances.sum())
    usual_s, usual_width = np.exp(random.normal(np.log(_HOUR), 1.3, users)), random.uniform(-1, 2.5, users)
    duration_s = usual_s[user] * np.exp(random.normal(0, random.uniform(0.5, 1.8), jobs))
    widths = 2 ** np.clip(np.round(usual_width[user] + random.normal(0, 1, jobs)), 0, 4)
    owners = {"user": [f"user{number}" for number in user], "team": [f"team{number % 5}" for number in user]}
    return pd.DataFrame(owners | {"gpus": widths, "duration_s": np.clip(duration_s, 5, 200 * _HOUR)})


def _flood(random: np.random.Generator, span_s: float, jobs: int, number: int) -> pd.DataFrame:
    times = {"arrival_s": random.uniform(0, span_s), "duration_s": random.uniform(30, 900) * random.uniform(1, 2, jobs)}
    return pd.DataFrame({"user": f"user{number}", "team": f"team{number}", "gpus": random.choice([1, 1, 4]), **times})
