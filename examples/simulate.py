"""Simulates every data file here but schools.csv, from the true values that the models state."""

import csv
import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from random import Random

Rows = Iterator[tuple[object, ...]]


def sigmoid(x: float) -> float:
    return 1 / (1 + math.exp(-x))


def binomial(rng: Random, n: int, p: float) -> int:
    return sum(rng.random() < p for _ in range(n))


def poisson(rng: Random, mean: float) -> int:
    count, time = 0, rng.expovariate(mean)
    while time < 1:
        count, time = count + 1, time + rng.expovariate(mean)
    return count


def ab_test(rng: Random) -> Rows:
    yield "page", "visitors", "signups"
    for page, visitors, rate in ("old", 4120, 0.040), ("new", 4075, 0.052):
        yield page, visitors, binomial(rng, visitors, rate)


def change_point(rng: Random) -> Rows:
    yield "week", "faults"
    for week in range(24):
        yield week, poisson(rng, 6 if week < 14 else 2)


def dose(rng: Random) -> Rows:
    yield "dose", "plants", "killed"
    for amount in 1, 2, 4, 8, 16, 32:
        yield amount, 20, binomial(rng, 20, sigmoid(1.5 * math.log(amount / 6)))


def drug(rng: Random) -> Rows:
    yield "hour", "level"
    blood, step = 0.0, 0.001
    for tick in range(1, 20_001):
        uptake = 1.2 * 20 * math.exp(-1.2 * (tick - 0.5) * step)
        blood += step * (uptake - 2 * blood / (6 + blood))
        if tick in (250, 500, 1000, 2000, 3000, 4000, 6000, 8000, 10_000, 12_000, 16_000, 20_000):
            yield f"{tick * step:g}", round(rng.lognormvariate(math.log(blood), 0.1), 2)


def growth(rng: Random) -> Rows:
    yield "child", "age", "height"
    for child in range(20):
        tall, other = rng.gauss(0, 1), rng.gauss(0, 1)
        at_ten, yearly = 138 + 6 * tall, 5.5 + 0.8 * (0.6 * tall + 0.8 * other)
        for age in range(8, 13):
            yield child, age, round(rng.gauss(at_ten + yearly * (age - 10), 1), 1)


def heating(rng: Random) -> Rows:
    yield "Day", "Outside Temp", "Gas (kWh)"
    for day in range(1, 31):
        temp = round(rng.uniform(-4, 13), 1)
        yield day, temp, round(rng.gauss(60 - 3.5 * temp, 5), 1)


def lifetimes(rng: Random) -> Rows:
    yield "pump", "months", "failed"
    for pump in range(1, 41):
        life, watched = rng.weibullvariate(30, 2), rng.uniform(12, 36)
        yield pump, round(min(life, watched), 1), "yes" if life < watched else "no"


def mixture(rng: Random) -> Rows:
    yield ("ms",)
    for _ in range(120):
        typical = 20 if rng.random() < 0.7 else 90
        yield (round(rng.lognormvariate(math.log(typical), 0.35), 1),)


def poll(rng: Random) -> Rows:
    yield ("answer",)
    for answer in rng.choices(["bike", "bus", "car", "walk"], [0.15, 0.3, 0.35, 0.2], k=80):
        yield (answer,)


def ratings(rng: Random) -> Rows:
    yield "winner", "loser"
    skill = {"Badgers": 0.5, "Foxes": 1.2, "Herons": -0.4, "Otters": 0.0, "Voles": -1.3}
    for a, b in 6 * list(itertools.combinations(skill, 2)):
        yield (a, b) if rng.random() < sigmoid(skill[a] - skill[b]) else (b, a)


def river(rng: Random) -> Rows:
    yield "metres", "depth"
    for metres in *range(0, 18, 3), *range(26, 42, 3):
        bed = 3 + math.sin(metres / 6) + 0.5 * math.cos(metres / 2.5)
        yield metres, round(rng.gauss(bed, 0.2), 2)


def sensor(rng: Random) -> Rows:
    yield "reading", "limit"
    for _ in range(16):
        yield min(round(rng.gauss(10.4, 1), 2), 10), 10


def tracking(rng: Random) -> Rows:
    yield "second", "fix"
    position = 0.0
    for second in range(1, 13):
        position += rng.gauss(1.5, 0.5)
        yield second, round(rng.gauss(position, 2), 1)


TABLES = [ab_test, change_point, dose, drug, growth, heating, lifetimes]
TABLES += [mixture, poll, ratings, river, sensor, tracking]

for table in TABLES:
    with open(Path(__file__).with_name(f"{table.__name__}.csv"), "w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(table(Random(table.__name__)))
