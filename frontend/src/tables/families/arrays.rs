//! The families whose outcomes are arrays.

macro_rules! entries { ($($earlier:tt)*) => { families! { $($earlier)*
    // The density is that of all the shares but the last.
    Dirichlet "dirichlet" (alphas: Type::array(Prob) => Concentrations) -> Type::array(Prob), {
        support: Support::Simplex(0),
        density: "do { total = summate i from 0 to size(alphas): alphas[i]; \
                  (product i from 0 to size(alphas): do { a = alphas[i]; \
                    if 0 < x[i]: a / x[i] * exp(-deviance(a, total * x[i]) - log_factorial_excess(a)) \
                    else: 0.0 ** (a - 1) * total }) * exp(log_factorial_excess(total)) / total }",
        shortcut: shortcut(
            "(product i from 0 to size(alphas): x[i] ** (alphas[i] - 1) / exp(lgamma(alphas[i]))) \
             * exp(lgamma(summate i from 0 to size(alphas): alphas[i]))",
            "1e5 < (summate i from 0 to size(alphas): alphas[i])",
        ),
        draw: Some("do { g <~ plate i of size(alphas): gamma(alphas[i], 1); \
                    total = summate i from 0 to size(alphas): g[i]; \
                    return array i of size(alphas): g[i] / total }"),
    }
    // Each count is a binomial part of what the earlier ones leave. The weights that are left are summed
    // from the end, so that the last positive one takes all.
    Multinomial "multinomial"
        (n: Nat => Any, weights: Type::array(Prob) => Weights) -> Type::array(Nat), {
        support: Support::Tallies { total: 0, like: 1 },
        density: "do { total = summate i from 0 to size(weights): weights[i]; \
                  exp(log_factorial_excess(n) - (summate i from 0 to size(weights): \
                    log_factorial_excess(x[i]) + deviance(x[i], n * weights[i] / total))) }",
        shortcut: shortcut(
            "(product i from 0 to size(weights): weights[i] ^ x[i] / exp(lgamma(x[i] + 1.0))) \
             * exp(lgamma(n + 1.0)) / (summate i from 0 to size(weights): weights[i]) ^ n",
            "100000 < n",
        ),
        draw: Some("do { k = size(weights); \
                    later <~ chain s from (0, 0.0) of k: do { (i, sum) = s; \
                      more = sum + weights[abs(k - 1 - i)]; return (more, (i + 1, more)) }; \
                    counts <~ chain s from (0, n) of k: do { (i, left) = s; w = weights[i]; \
                      count <~ binomial(left, if 0 < w: min(w / fst(later)[abs(k - 1 - i)], 1) else: 0.0); \
                      return (min(count, left), (i + 1, abs(left - min(count, left)))) }; \
                    return fst(counts) }"),
    }
} } }

pub(super) use entries;
