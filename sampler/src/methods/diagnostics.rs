//! Whether chains have mixed: rank-normalised split R-hat, and bulk and tail effective sample sizes
//! (Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021), computed as ArviZ computes them.

use hkc_runtime::abi::Math;

/// Shorter chains have no diagnostics.
pub(super) const SHORTEST_CHAIN: usize = 4;

/// The diagnostics of one quantity. All but `mcse` are NaN if it is constant.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mixing {
    pub r_hat: f64,
    pub bulk_ess: f64,
    pub tail_ess: f64,
    /// The standard error of the mean.
    pub mcse: f64,
}

/// Diagnoses any number of quantities from the same chains.
pub(super) struct Diagnostics {
    length: usize,
    /// The normal score of each rank among the draws of the split chains.
    scores: Vec<f64>,
}

fn score(rank: f64, count: usize) -> f64 {
    Math::NormalQuantileOfLog.eval(&[((rank + 0.625) / (count as f64 + 0.25)).ln()])
}

impl Diagnostics {
    pub fn new(chains: usize, length: usize) -> Diagnostics {
        let count = chains * (length / 2) * 2;
        Diagnostics { length, scores: (0..count).map(|rank| score(rank as f64, count)).collect() }
    }

    /// `draws` has one chain after another.
    pub fn of(&self, draws: &[f64]) -> Mixing {
        let half = self.length / 2;
        let halves =
            draws.chunks(self.length).flat_map(|all| [&all[..half], &all[self.length - half..]]);
        let split = halves.collect::<Vec<_>>().concat();
        let order = sorted(&split);
        if order[0].0 == order[order.len() - 1].0 {
            return Mixing { r_hat: f64::NAN, bulk_ess: f64::NAN, tail_ess: f64::NAN, mcse: 0.0 };
        }
        let bulk = self.normalise(&order);
        let median = quantile(&order, 0.5);
        // The distances fall and then rise, and a stable sort merges those two runs in one pass.
        let mut distances: Vec<_> = order.iter().map(|&(x, at)| ((x - median).abs(), at)).collect();
        distances.sort_by(|a, b| a.0.total_cmp(&b.0));
        let whole = if split.len() == draws.len() { order } else { sorted(draws) };
        let tail_ess = |share| {
            let edge = quantile(&whole, share);
            ess(&Vec::from_iter(split.iter().map(|&x| f64::from(x <= edge))), half)
        };
        Mixing {
            r_hat: r_hat(&bulk, half).max(r_hat(&self.normalise(&distances), half)),
            bulk_ess: ess(&bulk, half),
            tail_ess: tail_ess(0.05).min(tail_ess(0.95)),
            mcse: (variance(draws) / ess(&split, half)).sqrt(),
        }
    }

    /// The draws' normal scores, in their first order. Ties share their mean rank.
    fn normalise(&self, order: &[(f64, usize)]) -> Vec<f64> {
        let (mut scores, mut rank) = (vec![0.0; order.len()], 0);
        for ties in order.chunk_by(|a, b| a.0 == b.0) {
            let shared = match ties.len() {
                count if count % 2 == 1 => self.scores[rank + count / 2],
                count => score((rank + count / 2) as f64 - 0.5, order.len()),
            };
            ties.iter().for_each(|&(_, at)| scores[at] = shared);
            rank += ties.len();
        }
        scores
    }
}

/// Each value with its place, in increasing order.
fn sorted(values: &[f64]) -> Vec<(f64, usize)> {
    let mut order: Vec<_> = values.iter().copied().zip(0..).collect();
    order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    order
}

fn quantile(order: &[(f64, usize)], share: f64) -> f64 {
    let place = share * (order.len() - 1) as f64;
    let (below, above) = (order[place as usize].0, order[place.ceil() as usize].0);
    if below == above { below } else { below + (above - below) * place.fract() }
}

pub(super) fn mean(values: &[f64]) -> f64 {
    // Taking out a first value keeps the digits of data that is far from zero.
    let origin = values.iter().copied().find(|value| value.is_finite()).unwrap_or(0.0);
    origin + values.iter().map(|value| value - origin).sum::<f64>() / values.len() as f64
}

pub(super) fn variance(values: &[f64]) -> f64 {
    let mean = mean(values);
    values.iter().map(|value| (value - mean).powi(2)).sum::<f64>()
        / (values.len() as f64 - 1.0).max(1.0)
}

/// Each weight to the power `step`, in a unit whose log is also given.
pub(super) fn powers(log_weights: &[f64], step: f64) -> (Vec<f64>, f64) {
    let highest = log_weights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    (
        log_weights.iter().map(|log_weight| (step * (log_weight - highest)).exp()).collect(),
        step * highest,
    )
}

/// In eight running sums, so that it vectorises.
pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let length = a.len().min(b.len());
    let ((a, a_rest), (b, b_rest)) = (a[..length].as_chunks::<8>(), b[..length].as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        (0..8).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

/// The mean variance within chains, and the estimate of the whole variance.
fn variances(draws: &[f64], length: usize) -> (f64, f64) {
    let within = mean(&Vec::from_iter(draws.chunks(length).map(variance)));
    let between = variance(&Vec::from_iter(draws.chunks(length).map(mean)));
    (within, within * (1.0 - 1.0 / length as f64) + between)
}

fn r_hat(draws: &[f64], length: usize) -> f64 {
    let (within, whole) = variances(draws, length);
    (whole / within).sqrt()
}

/// Sums the autocorrelations in pairs while those stay positive, and makes them fall (Geyer 1992).
pub(super) fn ess(draws: &[f64], length: usize) -> f64 {
    let count = draws.len() as f64;
    let (within, whole) = variances(draws, length);
    if whole == 0.0 {
        return count;
    }
    let mut centred = draws.to_vec();
    for chain in centred.chunks_mut(length) {
        let mean = mean(chain);
        chain.iter_mut().for_each(|draw| *draw -= mean);
    }
    let correlation = |lag: usize| {
        let sum: f64 = centred.chunks(length).map(|chain| dot(chain, &chain[lag..])).sum();
        1.0 - (within - sum / count) / whole
    };
    let (mut lag, mut even, mut odd) = (0, 1.0, correlation(1));
    let (mut total, mut ceiling) = (0.0, f64::INFINITY);
    while lag + 4 < length && even + odd > 0.0 {
        ceiling = ceiling.min(even + odd);
        total += ceiling;
        lag += 2;
        (even, odd) = (correlation(lag), correlation(lag + 1));
    }
    let last = if even + odd >= 0.0 { even } else { even.max(0.0) };
    count / (2.0 * total - 1.0 + last).max(1.0 / count.log10())
}

#[cfg(test)]
mod tests {
    use hkc_runtime::weighted::pareto_k;

    use super::*;

    /// Four autoregressive chains, each `shift` above the last, from a generator that is easy to
    /// repeat in another language.
    fn chains(length: usize, memory: f64, shift: f64) -> Vec<f64> {
        let (mut state, mut x) = (1u64, 0.0);
        let draw = |index: usize| {
            state = state * 48271 % 2_147_483_647;
            x = memory * x + (state as f64 / 2_147_483_647.0 - 0.5);
            x + shift * (index / length) as f64
        };
        (0..4 * length).map(draw).collect()
    }

    #[test]
    fn chain_diagnostics_match_arviz() {
        let rounded = chains(300, 0.5, 0.0).iter().map(|x| (3.0 * x).floor()).collect();
        let skewed = chains(400, 0.7, 0.0).iter().map(|x| (8.0 * x).exp()).collect();
        let cases = [
            chains(500, 0.0, 0.0),
            chains(1001, 0.95, 0.0),
            chains(200, -0.6, 0.0),
            chains(250, 0.3, 0.2),
            rounded,
            skewed,
        ];
        // R-hat, bulk ESS, tail ESS and the mean's standard error, by ArviZ 0.23.4.
        let expected = [
            [0.9992011507892788, 2096.2500483310637, 1979.2750944177922, 0.006406726400753751],
            [1.0642771817204282, 116.66777169406012, 188.4345586549704, 0.08373025039235493],
            [1.0038444532164763, 2322.471989593555, 756.7885046575195, 0.007515156656332609],
            [1.3007499847068174, 10.653945710142786, 38.92921681177857, 0.11751998965195116],
            [1.0073125145654298, 389.07235394380194, 631.1924234071021, 0.05226108255159053],
            [1.00610523147391, 280.5036288781207, 616.6108795853077, 10.732883582552018],
        ];
        for (draws, expected) in cases.iter().zip(expected) {
            let found = Diagnostics::new(4, draws.len() / 4).of(draws);
            let found = [found.r_hat, found.bulk_ess, found.tail_ess, found.mcse];
            for (value, exact) in found.into_iter().zip(expected) {
                assert!((value / exact - 1.0f64).abs() < 1e-9, "{found:?} is not {expected:?}");
            }
        }
    }

    #[test]
    fn pareto_k_matches_arviz() {
        for (index, expected) in [(0.3, 0.45834482804559346), (0.9, 1.0482760957188892)] {
            let log_weights =
                chains(1000, 0.0, 0.0).iter().map(|x| -index * (x + 0.5f64).ln()).collect();
            assert!((pareto_k(log_weights, 4000).unwrap() - expected).abs() < 1e-9);
        }
    }
}
