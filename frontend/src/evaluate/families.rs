//! The primitive measures: their densities, and changes of variable that bring their integrals onto
//! the unit interval. Any such change gives the same integral; a good one makes the integrand flat.

use std::f64::consts::{LN_2, PI};

use libm::{exp, lgamma, log, log1p};

use super::run::{Flow, Run, Stop};
use super::special::{log_beta, log_i0e, log_normal_cdf};
use super::{Prob, Value, multivariate};
use crate::tables::Family::{self, *};

const NEVER: f64 = f64::NEG_INFINITY;

/// The scalar parameters, padded.
fn scalars(parameters: &[Value]) -> [f64; 3] {
    [0, 1, 2].map(|k| parameters.get(k).map_or(0.0, Value::as_f64))
}

pub fn is_valid(family: Family, parameters: &[Value]) -> bool {
    let [a, b, c] = scalars(parameters);
    let positive = |x: f64| 0.0 < x && x < f64::INFINITY;
    match family {
        Lebesgue | Counting => true,
        Uniform => positive(b - a),
        Normal | Lognormal | Cauchy | Laplace | NegativeBinomial => a.is_finite() && positive(b),
        HalfNormal | HalfCauchy | Exponential => positive(a),
        StudentT => positive(a) && b.is_finite() && positive(c),
        Gamma | Weibull | Beta => positive(a) && positive(b),
        Logistic | Gumbel => a.is_finite() && positive(b),
        SkewNormal => a.is_finite() && positive(b) && c.is_finite(),
        VonMises => a.is_finite() && b.is_finite(),
        InvGamma | Pareto => positive(a) && positive(b),
        ChiSquared => positive(a),
        BetaBinomial => positive(b) && positive(c),
        Geometric => 0.0 < a && a <= 1.0,
        DiscreteUniform => parameters[0].whole() <= parameters[1].whole(),
        OrderedLogistic => {
            let cuts = || parameters[1].elements().iter().map(Value::as_f64);
            a.is_finite() && cuts().all(f64::is_finite) && cuts().is_sorted()
        }
        Multinomial => total(&parameters[1]).log().is_finite(),
        MultiNormal | MultiNormalCholesky | Lkj | LkjCholesky => {
            multivariate::is_valid(family, parameters)
        }
        Bernoulli => a <= 1.0,
        Binomial => b <= 1.0,
        Poisson => a.is_finite(),
        Categorical => total(&parameters[0]).log().is_finite(),
        Dirichlet => {
            let alphas = parameters[0].elements();
            !alphas.is_empty() && alphas.iter().all(|alpha| positive(alpha.as_f64()))
        }
    }
}

/// Whether an outcome can be scored at all.
pub fn fits(family: Family, parameters: &[Value], outcome: &Value) -> bool {
    family != Multinomial || parameters[1].elements().len() == outcome.elements().len()
}

fn total(weights: &Value) -> Prob {
    weights.elements().iter().fold(0.0.into(), |sum: Prob, weight| sum + weight.prob())
}

/// `log(x ^ power)`, which is 0 for `0 ^ 0`.
fn log_power(log_x: f64, power: f64) -> f64 {
    if power == 0.0 { 0.0 } else { power * log_x }
}

pub fn log_density(family: Family, parameters: &[Value], outcome: &Value) -> f64 {
    let ([a, b, c], x) = (scalars(parameters), outcome.as_f64());
    let log_x = || outcome.prob().log();
    let normal = |z: f64, scale: f64| -z * z / 2.0 - log(scale * (2.0 * PI).sqrt());
    let cauchy = |z: f64, scale: f64| -log(PI * scale * (1.0 + z * z));
    match family {
        Lebesgue | Uniform if x < a || b < x => NEVER,
        Lebesgue | Counting => 0.0,
        Lognormal if outcome.prob().is_zero() => NEVER,
        Lognormal => normal((log_x() - a) / b, b) - log_x(),
        InvGamma if outcome.prob().is_zero() => NEVER,
        InvGamma => a * log(b) - lgamma(a) - (a + 1.0) * log_x() - b / x,
        Pareto if x < a => NEVER,
        Pareto => log(b) + b * log(a) - (b + 1.0) * log_x(),
        _ if x.is_infinite() => NEVER,
        Logistic => -(x - a).abs() / b - 2.0 * log1p(exp(-(x - a).abs() / b)) - log(b),
        Gumbel => -(x - a) / b - exp(-(x - a) / b) - log(b),
        SkewNormal => LN_2 + normal((x - a) / b, b) + log_normal_cdf(c * (x - a) / b),
        VonMises if x < a - PI || a + PI < x => NEVER,
        VonMises => b * (libm::cos(x - a) - 1.0) - log_i0e(b) - log(2.0 * PI),
        ChiSquared => log_density(Gamma, &[Value::Real(a / 2.0), Value::Real(2.0)], outcome),
        Uniform => -log(b - a),
        Normal => normal((x - a) / b, b),
        HalfNormal => LN_2 + normal(x / a, a),
        Cauchy => cauchy((x - a) / b, b),
        HalfCauchy => LN_2 + cauchy(x / a, a),
        StudentT => {
            let z = (x - b) / c;
            lgamma((a + 1.0) / 2.0)
                - lgamma(a / 2.0)
                - log(c * (a * PI).sqrt())
                - (a + 1.0) / 2.0 * log1p(z * z / a)
        }
        Laplace => -(x - a).abs() / b - log(2.0 * b),
        Exponential => -x / a - log(a),
        Gamma => log_power(log_x(), a - 1.0) - x / b - a * log(b) - lgamma(a),
        Weibull => log(b / a) + log_power(log_x() - log(a), b - 1.0) - libm::pow(x / a, b),
        Beta if x > 1.0 => NEVER,
        Beta => log_power(log_x(), a - 1.0) + log_power(log1p(-x), b - 1.0) - log_beta(a, b),
        Bernoulli if outcome.holds() => parameters[0].prob().log(),
        Bernoulli => log1p(-a),
        Binomial if x > a => NEVER,
        Binomial => {
            log_power(log(b), x) + log_power(log1p(-b), a - x)
                - log(a + 1.0)
                - log_beta(x + 1.0, a - x + 1.0)
        }
        BetaBinomial if x > a => NEVER,
        BetaBinomial => {
            log_beta(x + b, a - x + c)
                - log_beta(b, c)
                - log(a + 1.0)
                - log_beta(x + 1.0, a - x + 1.0)
        }
        Geometric => log(a) + log_power(log1p(-a), x),
        DiscreteUniform => {
            let [lo, hi] = [0, 1].map(|end| parameters[end].whole());
            if (lo..=hi).contains(&outcome.whole()) {
                -log1p(hi.abs_diff(lo) as f64)
            } else {
                NEVER
            }
        }
        OrderedLogistic => {
            let (cuts, level) = (parameters[1].elements(), x as usize);
            let from_location = |k: Option<usize>| Some(cuts.get(k?)?.as_f64() - a);
            let lo = from_location(level.checked_sub(1)).unwrap_or(f64::NEG_INFINITY);
            let hi = from_location(Some(level)).unwrap_or(f64::INFINITY);
            // The logistic is symmetric, and its lower tail has the digits.
            let [lo, hi] = if lo > 0.0 { [-hi, -lo] } else { [lo, hi] };
            let [less, more] = [lo, hi].map(|z| z.min(0.0) - log1p(exp(-z.abs())));
            if level > cuts.len() { NEVER } else { more + log(-libm::expm1(less - more)) }
        }
        MultiNormal | MultiNormalCholesky | Lkj | LkjCholesky => {
            multivariate::log_density(family, parameters, outcome)
        }
        Multinomial => {
            let (counts, all) = (outcome.elements(), total(&parameters[1]));
            let term = |(weight, count): (&Value, &Value)| {
                log_power((weight.prob() / all).log(), count.as_f64())
                    - lgamma(count.as_f64() + 1.0)
            };
            let terms = parameters[1].elements().iter().zip(counts).map(term);
            let is_complete = counts.iter().map(Value::as_f64).sum::<f64>() == a;
            if is_complete { lgamma(a + 1.0) + terms.sum::<f64>() } else { NEVER }
        }
        Poisson => log_power(log(a), x) - a - lgamma(x + 1.0),
        NegativeBinomial => {
            log_power(log(a / (a + b)), x) - b * log1p(a / b) - log(x + b) - log_beta(x + 1.0, b)
        }
        Categorical => match parameters[0].elements().get(x as usize) {
            Some(weight) => (weight.prob() / total(&parameters[0])).log(),
            None => NEVER,
        },
        Dirichlet => {
            let (alphas, shares) = (parameters[0].elements(), outcome.elements());
            if alphas.len() != shares.len() || (total(outcome).as_f64() - 1.0).abs() >= 1e-8 {
                return NEVER;
            }
            let terms = alphas.iter().map(Value::as_f64).zip(shares);
            let terms = terms
                .map(|(alpha, share)| log_power(share.prob().log(), alpha - 1.0) - lgamma(alpha));
            terms.sum::<f64>() + lgamma(total(&parameters[0]).as_f64())
        }
    }
}

/// The point of a continuous family's support that `u` stands for, and its derivative in `u`.
fn change_of_variable(family: Family, [a, b, c]: [f64; 3], u: f64) -> (f64, f64) {
    let (z, slope) = (log(u / (1.0 - u)), 1.0 / (u * (1.0 - u)));
    let light = |centre: f64, width: f64| (centre + width * z, width * slope);
    let heavy = |centre: f64, width: f64, tail: f64| {
        (centre + width * libm::sinh(tail * z), width * tail * libm::cosh(tail * z) * slope)
    };
    let positive = |centre: f64, width: f64| {
        let x = centre * exp(width * z);
        (x, x * width * slope)
    };
    let width_for_shape = |shape: f64| (1.0 / shape).max(0.7 / shape.sqrt());
    match family {
        Lebesgue if a.is_infinite() && b.is_infinite() => heavy(0.0, 1.0, 1.0),
        Lebesgue if b.is_infinite() => (a + exp(z), exp(z) * slope),
        Lebesgue if a.is_infinite() => (b - exp(z), exp(z) * slope),
        Lebesgue | Uniform => (a + (b - a) * u, b - a),
        Normal => light(a, 0.62 * b),
        Laplace | Logistic | Gumbel => light(a, b),
        SkewNormal => light(a, 0.62 * b),
        VonMises => {
            // The half angle's tangent has a Cauchy's tails.
            let (tangent, slope) = heavy(0.0, 0.5 / (1.0 + b).sqrt(), 1.0);
            (a + 2.0 * libm::atan(tangent), 2.0 * slope / (1.0 + tangent * tangent))
        }
        InvGamma => positive(b / a, width_for_shape(a)),
        ChiSquared => positive(a, width_for_shape(a / 2.0)),
        Pareto => {
            let x = a * libm::pow(1.0 - u, -2.0 / b);
            (x, 2.0 * x / (b * (1.0 - u)))
        }
        Cauchy => heavy(a, b, 1.0),
        StudentT => heavy(b, c * a.clamp(1.0, 2.0), (1.0 / a).max(0.5)),
        Lognormal => positive(exp(a), 0.62 * b),
        HalfNormal | HalfCauchy | Exponential => positive(0.7 * a, 1.0),
        Gamma => positive(a * b, width_for_shape(a)),
        Weibull => positive(a, 1.0 / b),
        Beta => {
            let (odds, slope) = positive(a / b, width_for_shape(a).max(width_for_shape(b)));
            (odds / (1.0 + odds), slope / ((1.0 + odds) * (1.0 + odds)))
        }
        Counting | Bernoulli | Binomial | Poisson | NegativeBinomial | Categorical | Dirichlet
        | BetaBinomial | Geometric | DiscreteUniform | OrderedLogistic | Multinomial
        | MultiNormal | MultiNormalCholesky | Lkj | LkjCholesky => {
            unreachable!("{family:?} has an arm of its own in `draw`")
        }
    }
}

/// The integers in the order 0, 1, -1, 2, -2, …
pub fn zigzag(k: usize) -> i64 {
    if k % 2 == 1 { k.div_ceil(2) as i64 } else { -((k / 2) as i64) }
}

impl Run<'_> {
    pub(super) fn draw(&mut self, family: Family, parameters: &[Value]) -> Flow<Value> {
        let [a, b, _] = scalars(parameters);
        let of_kind = |x: f64| Value::of_type(&family.entry().outcome, x);
        let mass = |k: usize| exp(log_density(family, parameters, &of_kind(k as f64)));
        let outcome = match family {
            Lebesgue if a >= b => return Err(Stop::Zero),
            _ if family.has_matrices() => return self.draw_multivariate(family, parameters),
            Dirichlet => return self.break_stick(parameters[0].elements()),
            Counting => {
                Value::Whole(zigzag(self.choose_any(64, |k| 1.0 / ((k + 1) * (k + 2)) as f64)?))
            }
            Bernoulli => of_kind(self.choose(2, mass)? as f64),
            Geometric => of_kind(self.choose_any((1.0 / a) as usize + 8, mass)? as f64),
            DiscreteUniform => {
                let [lo, hi] = [0, 1].map(|end| parameters[end].whole());
                let count = (hi.abs_diff(lo) as usize).saturating_add(1);
                Value::Whole(lo + self.choose(count, |_| 1.0 / count as f64)? as i64)
            }
            OrderedLogistic => {
                of_kind(self.choose(parameters[1].elements().len() + 1, mass)? as f64)
            }
            Multinomial => return self.deal(parameters[0].whole(), parameters[1].elements()),
            Binomial | BetaBinomial => of_kind(self.choose(a as usize + 1, mass)? as f64),
            Categorical => of_kind(self.choose(parameters[0].elements().len(), mass)? as f64),
            Poisson | NegativeBinomial => of_kind(self.choose_any(a as usize + 8, mass)? as f64),
            _ => {
                let (x, slope) =
                    change_of_variable(family, scalars(parameters), self.coordinate()?);
                let density = log_density(family, parameters, &of_kind(x));
                // A point that has rounded to the edge of the support stands for no length.
                if !(slope.is_finite() && density.is_finite()) {
                    return Err(Stop::Zero);
                }
                self.weigh(Prob::exp(density) * slope.into())?;
                return Ok(of_kind(x));
            }
        };
        self.weigh(Prob::exp(log_density(family, parameters, &outcome))).map(|()| outcome)
    }

    /// Each count takes a binomial part of what the earlier ones leave.
    fn deal(&mut self, mut left: i64, weights: &[Value]) -> Flow<Value> {
        let mut counts = Vec::new();
        for (position, weight) in weights.iter().enumerate() {
            let later = total(&Value::Array(weights[position..].into()));
            let chance = if later.is_zero() { later } else { weight.prob() / later };
            let count = self.draw(Binomial, &[Value::Whole(left), Value::Prob(chance)])?;
            left -= count.whole();
            counts.push(count);
        }
        Ok(Value::Array(counts.into()))
    }

    /// Each share takes a beta-distributed part of what the earlier ones leave.
    fn break_stick(&mut self, alphas: &[Value]) -> Flow<Value> {
        let (mut shares, mut left) = (Vec::new(), 1.0);
        for (position, alpha) in alphas[..alphas.len() - 1].iter().enumerate() {
            let later = Value::Real(alphas[position + 1..].iter().map(Value::as_f64).sum());
            let part = self.draw(Beta, &[alpha.clone(), later])?.as_f64();
            shares.push(left * part);
            left *= 1.0 - part;
        }
        Ok(Value::Array(
            shares.into_iter().chain([left]).map(|share| Value::Prob(share.into())).collect(),
        ))
    }
}
