"""The benchmark models in JAX: `jax_samplers.py MODEL DATA.json SECONDS REPEATS`.

A model draws a whole batch at once. The fastest generator and batch size are found by trial.
"""

import itertools
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
from jax import Array, lax, random
from jax.scipy.stats import norm

jax.config.update("jax_enable_x64", True)

Data = dict[str, Array]
# The log weights, and two quantities.
Batch = tuple[Array, Array, Array]


def skill(key: Array, n: int, _: Data) -> Batch:
    z = random.normal(key, (3, n))
    a, b = 10 + 3 * z[0], 10 + 3 * z[1]
    return jnp.where(2 * z[2] < a - b, 0, -jnp.inf), a, b


def schools(key: Array, n: int, data: Data) -> Batch:
    keys, y, sigma = random.split(key), data["y"][:, None], data["sigma"][:, None]
    z, tau = random.normal(keys[0], (1 + len(y), n)), 5 * jnp.abs(random.cauchy(keys[1], (n,)))
    return norm.logpdf(y, 5 * z[0] + tau * z[1:], sigma).sum(0), 5 * z[0], tau


def wells(key: Array, n: int, data: Data) -> Batch:
    a, b = random.normal(key, (2, n))
    logits = (2 * data["switched"] - 1) * (a[:, None] + b[:, None] * (data["dist"] / 100))
    # Written out, this is five times quicker than `jax.nn.log_sigmoid`.
    return (jnp.minimum(logits, 0) - jnp.log1p(jnp.exp(-jnp.abs(logits)))).sum(1), a, b


def ball(key: Array, n: int, _: Data) -> Batch:
    x = random.uniform(key, (6, n), minval=-1, maxval=1)
    radius2 = (x * x).sum(0)
    return jnp.where(radius2 < 1, 0, -jnp.inf), x[0], radius2


def insects(key: Array, n: int, _: Data) -> Batch:
    keys = random.split(key, 4)
    density, chance = random.gamma(keys[0], 8, (n,)) / 4, random.beta(keys[1], 3, 2, (n,))
    # JAX has Poisson draws only for its default generator.
    plain = random.wrap_key_data(random.bits(keys[2], (2,), jnp.uint32), impl="threefry2x32")
    counts = random.poisson(plain, random.gamma(keys[3], 4, (5, n)) * density * chance)
    return norm.logpdf(30, counts.sum(0), 5), density, chance


def labels(key: Array, n: int, data: Data) -> Batch:
    keys, y = random.split(key, 3), data["y"][:, None]
    gap, share = 1 + 0.3 * random.normal(keys[0], (n,)), random.beta(keys[1], 5, 5, (n,))
    high = random.uniform(keys[2], (len(y), n)) < share
    return norm.logpdf(y, jnp.where(high, gap, -gap), 3).sum(0), gap, share


def volatility(key: Array, n: int, data: Data) -> Batch:
    z = random.normal(key, (1 + len(data["y"]), n))
    level = 0.3 * z[0]

    def step(
        state: tuple[Array, Array], row: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], None]:
        h = 0.9 * state[0] + 0.05 * row[0]
        return (h, state[1] + level + h + row[1] ** 2 * jnp.exp(-level - h)), None

    (last, misfit), _ = lax.scan(step, (jnp.zeros(n), jnp.zeros(n)), (z[1:], data["y"]))
    return -0.5 * (misfit + len(data["y"]) * jnp.log(2 * jnp.pi)), level, last


def classes(key: Array, n: int, data: Data) -> Batch:
    keys, y = random.split(key), data["y"][:, :, None]
    z = random.normal(keys[0], (2 + len(y), n))
    mu, tau = z[0], 0.5 * jnp.abs(z[1])
    ability = (mu + tau * z[2:])[:, None] + 0.5 * random.normal(keys[1], (*y.shape[:2], n))
    return norm.logpdf(y, ability, 3).sum((0, 1)), mu, tau


def wave(key: Array, n: int, data: Data) -> Batch:
    u = random.uniform(key, (2, n))
    frequency, phase = 0.5 + u[0], 2 * u[1] - 1
    signal = jnp.sin(frequency * data["t"][:, None] + phase)
    return norm.logpdf(data["y"][:, None], signal).sum(0), frequency, phase


def sampler(model: Callable[[Array, int, Data], Batch], n: int, data: Data) -> Callable[..., Array]:
    """Gives the log scale, the sum of squared weights, and the weighted sums of 1, x and x²."""

    def run(key: Array, batches: int) -> Array:
        def fold(index: int, sums: Array) -> Array:
            log_weights, a, b = model(random.fold_in(key, index), n, data)
            scale = jnp.maximum(sums[0], log_weights.max())
            w, shrink = jnp.exp(log_weights - scale), jnp.exp(sums[0] - scale)
            new = jnp.array([w.sum(), w @ a, w @ b, (w * a) @ a, (w * b) @ b])
            head = jnp.array([scale, sums[1] * shrink**2 + w @ w])
            return jnp.concatenate([head, sums[2:] * shrink + new])

        return jnp.asarray(lax.fori_loop(0, batches, fold, jnp.zeros(7).at[0].set(-1e300)))

    return jax.jit(run)


def timed(run: Callable[..., Array], key: Array, batches: int) -> tuple[float, Array]:
    start = time.process_time()
    sums = run(key, batches).block_until_ready()
    return time.process_time() - start, sums


def main() -> None:
    name, path, seconds, repeats = sys.argv[1:]
    models = (skill, schools, wells, ball, insects, labels, volatility, classes, wave)
    model = next(model for model in models if model.__name__ == name)
    data = {
        key: jnp.array(value, float) for key, value in json.loads(Path(path).read_text()).items()
    }
    # The first compilation also starts XLA up, which is no part of compiling a model.
    jax.jit(jnp.sin)(1.0).block_until_ready()

    trials, compilations = [], []
    for generator, n in itertools.product(["threefry2x32", "unsafe_rbg"], [32, 512, 8192]):
        key, run, batches = random.key(1, impl=generator), sampler(model, n, data), 1
        compilations.append(timed(run, key, 1)[0])
        while (taken := timed(run, key, batches)[0]) < 0.05:
            batches *= 4
        trials.append((taken / batches / n, n, key, run))
    each, n, key, run = min(trials, key=lambda trial: trial[0])
    batches = max(1, round(float(seconds) / each / n))
    taken, sums = min((timed(run, key, batches) for _ in range(int(repeats))), key=lambda t: t[0])
    report = {
        "nanoseconds": 1e9 * taken / batches / n,
        "first_sample": min(compilations),
        "log_evidence": float(sums[0] + jnp.log(sums[2] / batches / n)),
        "ess": float(sums[2] ** 2 / sums[1]),
        "means": (sums[3:5] / sums[2]).tolist(),
    }
    print(json.dumps(report))


if __name__ == "__main__":
    main()
