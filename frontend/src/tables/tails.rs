//! The distribution functions of the primitive measures, and their inverses.
//!
//! Each tail has its own formula, so that a small mass is never the difference of two large ones.

use super::Family;

pub struct Tails {
    /// Prob formulas for the mass below a real `x`, and for the mass from `x` up. `x` may be outside
    /// the support or infinite. For a discrete family it is whole.
    pub below: &'static str,
    pub above: &'static str,
    pub quantiles: Option<Quantiles>,
    /// The positions of the parameters in which these formulas have only a slow, numerical derivative.
    pub slow_derivatives: &'static [usize],
}

pub struct Quantiles {
    /// Real formulas for the points with mass `exp(m)` below them, and above them.
    pub below: &'static str,
    pub above: &'static str,
    /// Whether they are found by iteration, and so cost much more than a draw.
    pub is_slow: bool,
}

impl Family {
    pub fn tails(self) -> Option<Tails> {
        let closed = |below, above, quantile_below, quantile_above| {
            let quantiles =
                Quantiles { below: quantile_below, above: quantile_above, is_slow: false };
            Tails { below, above, quantiles: Some(quantiles), slow_derivatives: &[] }
        };
        let iterative = |tails: Tails, slow_derivatives| {
            let quantiles = tails.quantiles.map(|both| Quantiles { is_slow: true, ..both });
            Tails { quantiles, slow_derivatives, ..tails }
        };
        let discrete =
            |below, above| Tails { below, above, quantiles: None, slow_derivatives: &[] };
        Some(match self {
            Family::Uniform => closed(
                "abs(max(0, min(1, (x - lo) / (hi - lo))))",
                "abs(max(0, min(1, (hi - x) / (hi - lo))))",
                "lo + (hi - lo) * exp(m)",
                "hi - (hi - lo) * exp(m)",
            ),
            Family::Normal => closed(
                "normal_cdf((x - mean) / sd)",
                "normal_cdf((mean - x) / sd)",
                "mean + sd * normal_quantile_of_log(m)",
                "mean - sd * normal_quantile_of_log(m)",
            ),
            Family::Lognormal => closed(
                "if x <= 0: 0.0 else: normal_cdf((log(abs(x)) - mu) / sigma)",
                "if x <= 0: 1.0 else: normal_cdf((mu - log(abs(x))) / sigma)",
                "exp(mu + sigma * normal_quantile_of_log(m))",
                "exp(mu - sigma * normal_quantile_of_log(m))",
            ),
            Family::HalfNormal => closed(
                "abs(erf(max(x, 0) / (scale * sqrt(2))))",
                "2 * normal_cdf(-max(x, 0) / scale)",
                "scale * (if m < -14: sqrt(pi / 2) * exp(m) \
                          else: normal_quantile_of_log(log1p(exp(m)) - log(2)))",
                "-scale * normal_quantile_of_log(m - log(2))",
            ),
            Family::Cauchy => closed(
                "abs(if x < loc: atan(scale / (loc - x)) else: pi / 2 + atan((x - loc) / scale)) / pi",
                "abs(if loc < x: atan(scale / (x - loc)) else: pi / 2 + atan((loc - x) / scale)) / pi",
                "loc - scale / tan(pi * exp(m))",
                "loc + scale / tan(pi * exp(m))",
            ),
            Family::HalfCauchy => closed(
                "abs(atan(max(x, 0) / scale)) / (pi / 2)",
                "if x <= 0: 1.0 else: abs(atan(scale / x)) / (pi / 2)",
                "scale * tan(pi / 2 * exp(m))",
                "scale / tan(pi / 2 * exp(m))",
            ),
            Family::Laplace => closed(
                "do { h = exp(-abs(x - loc) / scale) / 2; if x < loc: h else: complement(h) }",
                "do { h = exp(-abs(x - loc) / scale) / 2; if loc < x: h else: complement(h) }",
                "loc + scale * (if m < -log(2): m + log(2) else: -log(2 * abs(expm1(m))))",
                "loc - scale * (if m < -log(2): m + log(2) else: -log(2 * abs(expm1(m))))",
            ),
            Family::Exponential => closed(
                "abs(expm1(-max(x, 0) / scale))",
                "exp(-max(x, 0) / scale)",
                "-scale * log(complement(exp(m)))",
                "-scale * m",
            ),
            Family::Weibull => closed(
                "if x <= 0: 0.0 else: abs(expm1(-((abs(x) / scale) ** shape)))",
                "if x <= 0: 1.0 else: exp(-((abs(x) / scale) ** shape))",
                "scale * abs(log(complement(exp(m)))) ** (1 / shape)",
                "scale * abs(m) ** (1 / shape)",
            ),
            Family::Gamma => iterative(
                closed(
                    "if x <= 0: 0.0 else: gamma_cdf(shape, abs(x) / scale)",
                    "if x <= 0: 1.0 else: gamma_tail(shape, abs(x) / scale)",
                    "scale * gamma_quantile_of_log(shape, m)",
                    "scale * gamma_tail_quantile_of_log(shape, m)",
                ),
                &[0],
            ),
            Family::Beta => iterative(
                closed(
                    "if x <= 0: 0.0 else: if 1 <= x: 1.0 else: beta_cdf(a, b, abs(x))",
                    "if x <= 0: 1.0 else: if 1 <= x: 0.0 else: beta_cdf(b, a, complement(abs(x)))",
                    "beta_quantile_of_log(a, b, m)",
                    "complement(beta_quantile_of_log(b, a, m))",
                ),
                &[0, 1],
            ),
            Family::StudentT => iterative(
                closed(
                    "do { h = beta_cdf(nu / 2, 0.5, nu / (nu + (abs(x - loc) / scale) ^ 2)) / 2; \
                          if x < loc: h else: complement(h) }",
                    "do { h = beta_cdf(nu / 2, 0.5, nu / (nu + (abs(x - loc) / scale) ^ 2)) / 2; \
                          if loc < x: h else: complement(h) }",
                    "do { q = beta_quantile_of_log(nu / 2, 0.5, min(m, log(abs(expm1(m)))) + log(2)); \
                          loc + signum(m + log(2)) * scale * sqrt(nu * complement(q) / q) }",
                    "do { q = beta_quantile_of_log(nu / 2, 0.5, min(m, log(abs(expm1(m)))) + log(2)); \
                          loc - signum(m + log(2)) * scale * sqrt(nu * complement(q) / q) }",
                ),
                &[0],
            ),
            Family::Logistic => closed(
                "sigmoid((x - loc) / scale)",
                "sigmoid((loc - x) / scale)",
                "loc + scale * (m - log(abs(expm1(m))))",
                "loc - scale * (m - log(abs(expm1(m))))",
            ),
            Family::Gumbel => closed(
                "exp(-exp((loc - x) / scale))",
                "do { z = (loc - x) / scale; if z < -40: exp(z) else: abs(expm1(-exp(z))) }",
                "loc - scale * log(abs(m))",
                "loc - scale * (if m < -40: m \
                   else: log(abs(if m < -1: log1p(-exp(m)) else: log(abs(expm1(m))))))",
            ),
            Family::Pareto => closed(
                "if x <= minimum: 0.0 else: abs(expm1(-shape * log(abs(x) / minimum)))",
                "if x <= minimum: 1.0 else: exp(-shape * log(abs(x) / minimum))",
                "minimum * exp(-log(complement(exp(m))) / shape)",
                "minimum * exp(-m / shape)",
            ),
            Family::InvGamma => iterative(
                closed(
                    "if x <= 0: 0.0 else: gamma_tail(shape, scale / abs(x))",
                    "if x <= 0: 1.0 else: gamma_cdf(shape, scale / abs(x))",
                    "scale / gamma_tail_quantile_of_log(shape, m)",
                    "scale / gamma_quantile_of_log(shape, m)",
                ),
                &[0],
            ),
            Family::ChiSquared => iterative(
                closed(
                    "if x <= 0: 0.0 else: gamma_cdf(nu / 2, abs(x) / 2)",
                    "if x <= 0: 1.0 else: gamma_tail(nu / 2, abs(x) / 2)",
                    "2 * gamma_quantile_of_log(nu / 2, m)",
                    "2 * gamma_tail_quantile_of_log(nu / 2, m)",
                ),
                &[0],
            ),
            Family::SkewNormal => iterative(
                closed(
                    "exp(skew_normal_log_cdf(alpha, (x - loc) / scale))",
                    "exp(skew_normal_log_cdf(-alpha, (loc - x) / scale))",
                    "loc + scale * skew_normal_quantile_of_log(alpha, min(m, 0))",
                    "loc - scale * skew_normal_quantile_of_log(-alpha, min(m, 0))",
                ),
                &[],
            ),
            Family::VonMises => iterative(
                closed(
                    "exp(von_mises_log_cdf(min(concentration, 1e300), x - mean))",
                    "exp(von_mises_log_cdf(min(concentration, 1e300), mean - x))",
                    "mean + von_mises_quantile_of_log(min(concentration, 1e300), min(m, 0))",
                    "mean - von_mises_quantile_of_log(min(concentration, 1e300), min(m, 0))",
                ),
                &[],
            ),
            Family::Geometric => discrete(
                "if x <= 0: 0.0 else: abs(expm1(x * log(complement(p))))",
                "if x <= 0: 1.0 else: exp(x * log(complement(p)))",
            ),
            Family::DiscreteUniform => discrete(
                "abs(max(0, min(1, (x - lo) / (abs(hi - lo) + 1.0))))",
                "abs(max(0, min(1, (hi - x + 1) / (abs(hi - lo) + 1.0))))",
            ),
            Family::OrderedLogistic => discrete(
                "if x <= 0: 0.0 else: if size(cuts) < x: 1.0 \
                 else: sigmoid(cuts[floor(abs(x - 1))] - location)",
                "if x <= 0: 1.0 else: if size(cuts) < x: 0.0 \
                 else: sigmoid(location - cuts[floor(abs(x - 1))])",
            ),
            Family::Poisson => discrete(
                "if x <= 0: 0.0 else: if x == ∞: 1.0 else: gamma_tail(abs(x), mean)",
                "if x <= 0: 1.0 else: if x == ∞: 0.0 else: gamma_cdf(abs(x), mean)",
            ),
            Family::Binomial => discrete(
                "if x <= 0: 0.0 else: if n < x: 1.0 else: beta_cdf(abs(n - x + 1), abs(x), complement(p))",
                "if x <= 0: 1.0 else: if n < x: 0.0 else: beta_cdf(abs(x), abs(n - x + 1), p)",
            ),
            Family::NegativeBinomial => discrete(
                "do { k = min(dispersion, 1e300); \
                 if x <= 0: 0.0 else: if x == ∞: 1.0 else: beta_cdf(k, abs(x), k / (mean + k)) }",
                "do { k = min(dispersion, 1e300); \
                 if x <= 0: 1.0 else: if x == ∞: 0.0 else: beta_cdf(abs(x), k, mean / (mean + k)) }",
            ),
            _ => return None,
        })
    }
}
