"""Four chains of 1,000 draws by a peer: `nuts_samplers.py nutpie|numpyro MODEL DATA CACHE SEED`.

Libraries are imported late, so that each peer's time to an answer holds only its own.
"""

import json
import os
import sys
import time
from pathlib import Path
from typing import Any

STARTED = time.perf_counter()
# For each result, an array of chains by draws; the seconds of sampling; and when the answer came.
Found = tuple[list[Any], float, float]
RESULTS = {
    "kidiq": ["a", "b", "sigma"],
    "autoregression": ["alpha", "lags", "sigma"],
    "mixture": ["mu", "s", "share"],
    "garch": ["mu", "a0", "a1", "b1"],
    "wells": ["a", "b"],
    "predators": ["rates", "start", "sigma"],
    "process": ["rho", "alpha", "sigma"],
    "slopes": ["mu", "tau", "r", "sigma"],
}


def lagged(data: dict[str, Any]) -> tuple[Any, Any]:
    import numpy as np

    y, order = data["y"], int(data["K"])
    return np.column_stack([y[order - 1 - k : -1 - k] for k in range(order)]), y[order:]


def pymc_model(name: str, data: dict[str, Any]) -> Any:
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    with pm.Model() as model:
        if name == "kidiq":
            mean = pm.Flat("a") + pm.Flat("b") * data["mom_iq"]
            pm.Normal("y", mean, pm.HalfCauchy("sigma", 2.5), observed=data["kid_score"])
        elif name == "autoregression":
            past, y = lagged(data)
            mean = pm.Normal("alpha", 0, 10) + past @ pm.Normal("lags", 0, 10, shape=past.shape[1])
            pm.Normal("y", mean, pm.HalfCauchy("sigma", 2.5), observed=y)
        elif name == "mixture":
            ordered = pm.distributions.transforms.ordered
            mu = pm.Normal("mu", 0, 2, shape=2, transform=ordered, initval=[-1, 1])
            s, share = pm.HalfNormal("s", 2, shape=2), pm.Beta("share", 5, 5)
            first, second = (pm.logp(pm.Normal.dist(mu[k], s[k]), data["y"]) for k in (0, 1))
            pm.Potential("y", pt.logaddexp(pt.log(share) + first, pt.log1p(-share) + second).sum())
        elif name == "garch":
            mu, a0, a1 = pm.Flat("mu"), pm.HalfFlat("a0"), pm.Uniform("a1", 0, 1)
            b1 = pm.Uniform("b1", 0, 1 - a1)
            pm.Potential("flat", pt.log1p(-a1))
            start = pt.as_tensor(data["sigma1"] ** 2, dtype="float64")
            shocks = a0 + a1 * (data["y"][:-1] - mu) ** 2
            later = pytensor.scan(
                lambda x, v, b: x + b * v, shocks, start, b1, return_updates=False
            )
            pm.Normal("y", mu, pt.sqrt(pt.concatenate([start[None], later])), observed=data["y"])
        else:
            logits = pm.Normal("a") + pm.Normal("b") * (data["dist"] / 100)
            pm.Bernoulli("y", logit_p=logits, observed=data["switched"])
    return model


def by_nutpie(name: str, data: dict[str, Any], seed: int) -> Found:
    import nutpie

    compiled = nutpie.compile_pymc_model(pymc_model(name, data))
    start, cores = time.perf_counter(), len(os.sched_getaffinity(0))
    trace = nutpie.sample(compiled, chains=4, cores=cores, seed=seed, progress_bar=False)
    end = time.perf_counter()
    return [trace.posterior[result].values for result in RESULTS[name]], end - start, end


def numpyro_model(name: str, data: dict[str, Any]) -> None:
    import jax
    import jax.numpy as jnp
    import numpyro.distributions as dist
    from numpyro import deterministic, factor, sample

    def flat(site: str, support: Any = dist.constraints.real) -> Any:
        return sample(site, dist.ImproperUniform(support, (), ()))

    def draw(site: str, distribution: Any) -> Any:
        return sample(site, distribution)

    if name == "kidiq":
        mean = flat("a") + flat("b") * data["mom_iq"]
        sample("y", dist.Normal(mean, draw("sigma", dist.HalfCauchy(2.5))), obs=data["kid_score"])
    elif name == "autoregression":
        past, y = lagged(data)
        lags = draw("lags", dist.Normal(0, 10).expand([past.shape[1]]))
        mean = draw("alpha", dist.Normal(0, 10)) + past @ lags
        sample("y", dist.Normal(mean, draw("sigma", dist.HalfCauchy(2.5))), obs=y)
    elif name == "mixture":
        mu = sample("mu", dist.ImproperUniform(dist.constraints.ordered_vector, (), (2,)))
        s, share = draw("s", dist.HalfNormal(2).expand([2])), draw("share", dist.Beta(5, 5))
        parts = dist.Normal(mu[:, None], s[:, None]).log_prob(data["y"])
        factor("prior", dist.Normal(0, 2).log_prob(mu).sum())
        factor("y", jnp.logaddexp(jnp.log(share) + parts[0], jnp.log1p(-share) + parts[1]).sum())
    elif name == "garch":
        centre, a0 = flat("mu"), flat("a0", dist.constraints.positive)
        a1 = draw("a1", dist.Uniform(0, 1))
        b1 = draw("b1", dist.Uniform(0, 1 - a1))
        factor("flat", jnp.log1p(-a1))
        shocks = a0 + a1 * (data["y"] - centre) ** 2
        _, variances = jax.lax.scan(lambda v, x: (x + b1 * v, v), data["sigma1"] ** 2, shocks)
        sample("y", dist.Normal(centre, jnp.sqrt(variances)), obs=data["y"])
    elif name == "predators":
        from jax.experimental.ode import odeint

        def change(z: Any, _: Any, r: Any) -> Any:
            return jnp.stack([(r[0] - r[1] * z[1]) * z[0], (r[3] * z[0] - r[2]) * z[1]])

        means, sds = jnp.array([1, 0.05, 1, 0.05]), jnp.array([0.5, 0.05, 0.5, 0.05])
        rates = draw("rates", dist.TruncatedNormal(means, sds, low=0))
        start = draw("start", dist.LogNormal(jnp.log(10), 1).expand([2]))
        sigma = draw("sigma", dist.LogNormal(-1, 1).expand([2]))
        z = odeint(change, start, data["years"], rates, rtol=1e-6, atol=1e-6, mxstep=1000)
        sample("y", dist.LogNormal(jnp.log(z), sigma), obs=data["y"])
    elif name == "process":
        rho, alpha = draw("rho", dist.InverseGamma(5, 5)), draw("alpha", dist.HalfNormal(2))
        squares, eye = (data["x"][:, None] - data["x"]) ** 2, jnp.eye(len(data["x"]))
        noise = draw("sigma", dist.HalfNormal(1)) ** 2 * eye
        root = jnp.linalg.cholesky(alpha**2 * jnp.exp(-0.5 / rho**2 * squares) + noise)
        sample("y", dist.MultivariateNormal(scale_tril=root), obs=data["y"])
    elif name == "slopes":
        # Twenty rows a group pin each one down, so the centred form mixes better.
        mu = draw("mu", dist.Normal(0, 5).expand([2]))
        tau, root = draw("tau", dist.HalfNormal(1).expand([2])), draw("l", dist.LKJCholesky(2, 2))
        deterministic("r", root[1, 0])
        each = dist.MultivariateNormal(mu, scale_tril=tau[:, None] * root)
        b = draw("b", each.expand([int(data["groups"])]))[data["group"]]
        mean = b[:, 0] + b[:, 1] * data["x"]
        sample("y", dist.Normal(mean, draw("sigma", dist.HalfNormal(1))), obs=data["y"])
    else:
        logits = draw("a", dist.Normal()) + draw("b", dist.Normal()) * (data["dist"] / 100)
        sample("y", dist.Bernoulli(logits=logits), obs=data["switched"])


def by_numpyro(name: str, data: dict[str, Any], seed: int) -> Found:
    import jax
    import numpyro
    from numpyro.infer import MCMC, NUTS, init_to_value

    numpyro.set_host_device_count(4)
    numpyro.enable_x64()
    overheads: list[float] = []

    def listen(event: str, duration_secs: float, **_: Any) -> None:
        if event.endswith(("jaxpr_to_mlir_module_duration", "backend_compile_duration")):
            overheads.append(duration_secs)

    jax.monitoring.register_event_duration_secs_listener(listen)
    tuning: dict[str, Any] = {}
    if name == "predators":
        # The rates are strongly correlated, and a chain that starts far away stays in a poor mode.
        guess = {"rates": jax.numpy.array([0.6, 0.03, 0.8, 0.03]), "start": data["y"][0]}
        tuning = {"dense_mass": True, "init_strategy": init_to_value(values=guess)}
    kernel = NUTS(lambda: numpyro_model(name, data), **tuning)
    mcmc = MCMC(kernel, num_warmup=1000, num_samples=1000, num_chains=4, progress_bar=False)

    def timed_run() -> tuple[Any, float, float]:
        overheads.clear()
        start = time.perf_counter()
        mcmc.run(jax.random.key(seed))
        draws = jax.block_until_ready(mcmc.get_samples(group_by_chain=True))
        return draws, time.perf_counter() - start - sum(overheads), time.perf_counter()

    # The first run gives the time to an answer. The second, less any compiling, is the sampling.
    draws, _, end = timed_run()
    return [jax.device_get(draws[result]) for result in RESULTS[name]], timed_run()[1], end


def main() -> None:
    peer, name, path, cache, seed = sys.argv[1:]
    os.environ["JAX_COMPILATION_CACHE_DIR"] = f"{cache}/jax"
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={cache}/pytensor"
    import numpy as np

    data = {key: np.array(value) for key, value in json.loads(Path(path).read_text()).items()}
    results, sampling, end = (by_nutpie if peer == "nutpie" else by_numpyro)(name, data, int(seed))
    import arviz

    scalars = [x for result in results for x in np.moveaxis(np.atleast_3d(result), 2, 0)]
    report = {
        "sampling": sampling,
        "answer": end - STARTED,
        "ess": min(float(arviz.ess(x)) for x in scalars),
        "means": [float(x.mean()) for x in scalars],
        "mcse": [np.asarray(arviz.mcse(x)).item() for x in scalars],
    }
    print(json.dumps(report))


if __name__ == "__main__":
    main()
