//! The families whose outcomes are whole numbers or booleans.

macro_rules! entries { ($($earlier:tt)*) => { families! { $($earlier)*
    Counting "counting" () -> Int, {
        is_probability: false,
        draw: Some("do { c <~ cauchy(0, 1); k = floor(max(-1e18, min(1e18, c + 0.5))); \
                    factor pi / abs(atan(1 / (int2real(k) ^ 2 + 0.75))); return k }"),
    }
    Bernoulli "bernoulli" (p: Prob => Probability) -> Bool, {
        density: "if x: p else: complement(p)",
        draw: Some("do { u <~ uniform(0, 1); return u < p }"),
    }
    Binomial "binomial" (n: Nat => Any, p: Prob => Probability) -> Nat, {
        generator: Some(Generator::Binomial),
        support: Support::UpTo(0),
        density: "exp(log_factorial_excess(n) - log_factorial_excess(x) \
                      - log_factorial_excess(abs(n - x)) - binomial_deviance(x, abs(n - x), p))",
        shortcut: shortcut(
            "p ^ x * complement(p) ** max(n - x, 0) \
             * exp(lgamma(n + 1.0) - lgamma(x + 1.0) - lgamma(n - x + 1.0))",
            "100000 < n",
        ),
        draw: Some("binomial(n, p)"),
    }
    Poisson "poisson" (mean: Prob => Finite) -> Nat, {
        generator: Some(Generator::Poisson),
        density: "exp(-deviance(x, mean) - log_factorial_excess(x))",
        shortcut: shortcut("mean ^ x * exp(-mean) / exp(lgamma(x + 1.0))", "100000 < x"),
        draw: Some("poisson(mean)"),
    }
    NegativeBinomial "negative_binomial"
        (mean: Prob => Finite, dispersion: Prob => Positive) -> Nat, {
        density: "dispersion / (x + dispersion) \
                  * exp(log_factorial_excess(x + dispersion) - log_factorial_excess(dispersion) \
                        - log_factorial_excess(x) \
                        - binomial_deviance(x, dispersion, mean / (mean + dispersion)))",
        shortcut: shortcut(
            "mean ^ x * dispersion ** dispersion / (mean + dispersion) ** (x + dispersion) \
             * exp(lgamma(x + dispersion) - lgamma(dispersion) - lgamma(x + 1.0))",
            "dispersion < 1e-300 || 1e5 < x + dispersion",
        ),
        draw: Some("do { k = min(dispersion, 1e300); g <~ gamma(k, 1); poisson(mean / k * g) }"),
    }
    Categorical "categorical" (weights: Type::array(Prob) => Weights) -> Nat, {
        support: Support::Positions(0),
        density: "weights[x] / (summate i from 0 to size(weights): weights[i])",
    }
    // The deviances are those of a table of the counts and the shapes from its margins.
    BetaBinomial "beta_binomial" (n: Nat => Any, a: Prob => Positive, b: Prob => Positive) -> Nat, {
        support: Support::UpTo(0),
        density: "do { y = abs(n - x); share = n / (n + (a + b)); \
                  side = fn k nat: fn c prob: log_factorial_excess(k + c) - log_factorial_excess(k) \
                    - log_factorial_excess(c) + log(c / (k + c)); \
                  exp(side(x, a) + side(y, b) - side(n, a + b) \
                      - binomial_deviance(x, a, share) - binomial_deviance(y, b, share)) }",
        shortcut: shortcut(
            "exp(lgamma(x + a) - lgamma(a) - lgamma(x + 1.0) \
                 + lgamma(n - x + b) - lgamma(b) - lgamma(n - x + 1.0) \
                 - lgamma(n + a + b) + lgamma(a + b) + lgamma(n + 1.0))",
            "min(a, b) < 1e-300 || 1e5 < n + a + b",
        ),
        draw: Some("do { p <~ beta(a, b); binomial(n, min(p, 1)) }"),
    }
    Geometric "geometric" (p: Prob => PositiveProbability) -> Nat, {
        density: "p * complement(p) ^ x",
        draw: Some("do { e <~ exponential(1); return floor(e / abs(log(complement(p)))) }"),
    }
    // A uniform draw has too few digits for a long range, so a second one fills in the last 32 bits.
    DiscreteUniform "discrete_uniform" (lo: Int => Any, hi: Int => LastValue) -> Int, {
        support: Support::Between(0, 1),
        density: "1 / (abs(hi - lo) + 1.0)",
        draw: Some("do { last = abs(hi - lo); u <~ uniform(0, 1); \
                    k = min(floor(abs(u) * (last + 1.0)), last); \
                    if last < 4294967296: return lo + k \
                    else: do { v <~ uniform(0, 1); j = k - floor(v * 4294967296); \
                      return lo + (if j < 0: j + last + 1 else: j) } }"),
    }
    // `sigmoid(b) - sigmoid(a)` is `sigmoid(b) sigmoid(-a) (1 - exp(a - b))`, in which nothing cancels.
    OrderedLogistic "ordered_logistic"
        (location: Real => Finite, cuts: Type::array(Real) => Ascending) -> Nat, {
        support: Support::Gaps(1),
        density: "do { lo = (if 0 < x: cuts[abs(x - 1)] else: -∞); \
                  hi = (if x < size(cuts): cuts[x] else: ∞); \
                  sigmoid(hi - location) * sigmoid(location - lo) * abs(expm1(lo - hi)) }",
        draw: Some("do { z <~ logistic(0, 1); \
                    return summate i from 0 to size(cuts): if cuts[i] - location < z: 1 else: 0 }"),
    }
} } }

pub(super) use entries;
