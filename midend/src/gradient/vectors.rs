//! The coordinates of a multivariate normal draw.

use hkc_frontend::ir::Operand;
use hkc_frontend::ir::builder::Builder;
use hkc_frontend::tables::Family;
use hkc_frontend::types::Type;

/// The coordinates are the draw itself if it is `centred`, and otherwise standard noise.
const NORMAL: &str = "do { u <~ plate _ of n: lebesgue(-∞, ∞); \
    factor (if centred: \
        do { z = solve_lower(l, array i of n: u[i] - mean[i]); \
             exp(-(summate i from 0 to n: 0.5 * z[i] ^ 2 + log(abs(l[i][i]) * sqrt(2 * pi)))) } \
      else: exp(-(summate i from 0 to n: 0.5 * u[i] ^ 2 + log(sqrt(2 * pi))))); \
    return array i of n: \
      if centred: u[i] else: mean[i] + summate j from 0 to i + 1: l[i][j] * u[j] }";

/// Writes the draw as draws from Lebesgue measure and their weight. `factor` is the family's formula.
pub fn normal(
    b: &mut Builder,
    (family, factor): (Family, &'static str),
    parameters: &[Operand],
    centred: Operand,
) -> Operand {
    b.check_parameters(family, parameters);
    let l = b.formula(factor, &family.named(parameters), None)[0];
    let n = b.outcome_size(family, parameters);
    let named = [("n", n), ("mean", parameters[0]), ("l", l), ("centred", centred)];
    b.formula(NORMAL, &named, Some(&Type::measure(family.entry().outcome.clone())))[0]
}
