"""Each model's data: simulated from a fixed seed, or read from a folder of real data sets."""

import csv
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from harness import SCRATCH
from numpy.random import Generator

Data = dict[str, Any]

# The files that `--data FOLDER` looks for. They are posteriordb's, as CSV or Stan JSON.
REAL = {
    "schools": "schools.csv",
    "wells": "wells.csv",
    "kidiq": "kidiq.csv",
    "autoregression": "ark.json",
    "mixture": "mixture.json",
    "garch": "garch.json",
}


def flips(rng: Generator, logits: Any) -> Any:
    return rng.binomial(1, 1 / (1 + np.exp(-logits)))


def schools(rng: Generator) -> Data:
    sigma = rng.integers(9, 19, 8)
    return {"sigma": sigma, "y": rng.normal(rng.normal(5, 4, 8), sigma)}


def wells(rng: Generator) -> Data:
    dist = rng.gamma(1.6, 30, 3020)
    return {"dist": dist, "switched": flips(rng, 0.6 - 0.6 * dist / 100)}


def wave(rng: Generator) -> Data:
    t = np.linspace(0, 6, 20)
    return {"t": t, "y": rng.normal(np.sin(1.1 * t + 0.3), 1)}


def kidiq(rng: Generator, rows: int = 434) -> Data:
    mom_iq = rng.normal(100, 15, rows)
    return {"mom_iq": mom_iq, "kid_score": rng.normal(26 + 0.6 * mom_iq, 18)}


def autoregression(rng: Generator) -> Data:
    y = list(rng.normal(0, 0.3, 5))
    while len(y) < 200:
        y.append(rng.normal(np.dot([-0.3, 0, 0.1, 0.4, 0.7], y[-5:]), 0.15))
    return {"K": 5, "y": y}


def mixture(rng: Generator) -> Data:
    return {"N": 1000, "y": rng.normal(np.where(rng.random(1000) < 0.6, -2.7, 2.9), 1)}


def garch(rng: Generator) -> Data:
    sigma, y = 0.5, list[float]()
    while len(y) < 200:
        y.append(rng.normal(5, sigma))
        sigma = np.sqrt(1.5 + 0.5 * (y[-1] - 5) ** 2 + 0.3 * sigma**2)
    return {"T": 200, "sigma1": 0.5, "y": y}


def predators(rng: Generator) -> Data:
    z, states = np.array([34.0, 5.9]), []
    for step in range(20_001):
        if step % 1000 == 0:
            states.append(z)
        z = z * np.exp(0.001 * np.array([0.55 - 0.028 * z[1], 0.024 * z[0] - 0.8]))
    return {"years": np.arange(21.0), "y": rng.lognormal(np.log(states), 0.25)}


def process(rng: Generator) -> Data:
    x = np.sort(rng.uniform(0, 20, 200))
    kernel = 1.5**2 * np.exp(-0.5 * ((x[:, None] - x) / 1.2) ** 2) + 0.4**2 * np.eye(200)
    return {"x": x, "y": np.linalg.cholesky(kernel) @ rng.normal(size=200)}


def slopes(rng: Generator) -> Data:
    b = rng.multivariate_normal([1, -0.5], [[0.64, 0.2], [0.2, 0.25]], 50)
    group, x = rng.integers(0, 50, 1000), rng.normal(size=1000)
    y = rng.normal(b[group, 0] + b[group, 1] * x, 1)
    return {"groups": 50, "group": group, "x": x, "y": y}


def groups(rng: Generator, rows: int) -> Data:
    group, x = rng.integers(0, 1000, rows), rng.normal(size=rows)
    y = flips(rng, rng.normal(-0.5, 0.8, 1000)[group] + 0.7 * x)
    return {"groups": 1000, "group": group, "x": x, "y": y}


SIMULATED: dict[str, Callable[[Generator], Data]] = {
    **{make.__name__: make for make in (schools, wells, wave, kidiq, autoregression, mixture)},
    **{make.__name__: make for make in (garch, predators, process, slopes)},
    "labels": lambda rng: {"y": rng.normal(rng.choice([-1, 1], 30), 3)},
    "volatility": lambda rng: {"y": rng.normal(0, 1.1, 200)},
    "classes": lambda rng: {"y": rng.normal(rng.normal(0.5, 0.4, (8, 1)), 3, (8, 8))},
    "kidiq-100": lambda rng: kidiq(rng, 100),
    "kidiq-100000": lambda rng: kidiq(rng, 100_000),
    "groups-10000": lambda rng: groups(rng, 10_000),
    "groups-100000": lambda rng: groups(rng, 100_000),
}


def read(path: Path) -> Data:
    with path.open() as file:
        if path.suffix == ".json":
            return dict(json.load(file))
        rows = list(csv.DictReader(file))
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    is_numeric = {name: column[0].lstrip("-")[0].isdigit() for name, column in columns.items()}
    return {name: list(map(json.loads, columns[name])) for name in columns if is_numeric[name]}


def write(name: str, folder: Path | None) -> Path:
    """Writes the data as one JSON file, which hkc and the peers all read."""
    if folder and name in REAL and (folder / REAL[name]).exists():
        data = read(folder / REAL[name])
    else:
        data = SIMULATED[name](np.random.default_rng(1)) if name in SIMULATED else {"none": 0}
    SCRATCH.mkdir(parents=True, exist_ok=True)
    path = SCRATCH / f"{name}.json"
    path.write_text(json.dumps({key: np.asarray(value).tolist() for key, value in data.items()}))
    return path
