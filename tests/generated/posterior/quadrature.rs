//! Adaptive Simpson quadrature of a function that is given by its log.
//!
//! Every local maximum is bisected until it is flat, however low it looks, since a narrow peak shows
//! only its feet at first. Then the panels with the largest errors are split.

use super::special::LOG_ZERO;

/// Past this, the integrand is taken to be rounding noise, which comparing two runs will show.
const MOST_PANELS: usize = 600;
/// The weights of a panel's five nodes in Boole's rule, and in the error of Simpson's.
const WEIGHTS: [f64; 5] = [7.0 / 90.0, 32.0 / 90.0, 12.0 / 90.0, 32.0 / 90.0, 7.0 / 90.0];
const ERROR: [f64; 5] = [1.0 / 12.0, -4.0 / 12.0, 6.0 / 12.0, -4.0 / 12.0, 1.0 / 12.0];

struct Node<T> {
    at: f64,
    height: f64,
    payload: T,
}

/// Integrates over the sorted breaks. The function gives its log and a payload. Returns each node's
/// payload with the log of the weight that the rule gives it.
pub fn rule<T>(
    breaks: &[f64],
    tolerance: f64,
    mut function: impl FnMut(f64) -> (f64, T),
) -> Vec<(f64, T)> {
    let mut node = |at| {
        let (height, payload) = function(at);
        Node { at, height, payload }
    };
    let mut nodes = vec![node(breaks[0])];
    for ends in breaks.windows(2) {
        nodes.extend([0.25, 0.5, 0.75].map(|share| node(ends[0] + share * (ends[1] - ends[0]))));
        nodes.push(node(ends[1]));
    }
    while nodes.len() < 4 * MOST_PANELS {
        let mut is_split = around_peaks(&nodes);
        if !is_split.contains(&true) {
            is_split = inaccurate(&nodes, tolerance);
        }
        if !is_split.contains(&true) {
            break;
        }
        let coarse = std::mem::take(&mut nodes);
        for (index, next) in coarse.into_iter().enumerate() {
            if index > 0 && is_split[(index - 1) / 4] {
                nodes.push(node(nodes[nodes.len() - 1].at.midpoint(next.at)));
            }
            nodes.push(next);
        }
    }
    let mut weights = vec![0.0; nodes.len()];
    for (index, panel) in panels(&nodes).enumerate() {
        for (weight, share) in weights[4 * index..].iter_mut().zip(WEIGHTS) {
            *weight += share * width(panel);
        }
    }
    weights.into_iter().zip(nodes).map(|(weight, node)| (weight.ln(), node.payload)).collect()
}

fn panels<T>(nodes: &[Node<T>]) -> impl Iterator<Item = &[Node<T>]> {
    nodes.windows(5).step_by(4)
}

fn width<T>(panel: &[Node<T>]) -> f64 {
    panel[4].at - panel[0].at
}

fn can_split<T>(panel: &[Node<T>]) -> bool {
    width(panel) > 16.0 * f64::EPSILON * panel[0].at.abs().max(1e-9)
}

fn around_peaks<T>(nodes: &[Node<T>]) -> Vec<bool> {
    let mut is_split = vec![false; nodes.len() / 4];
    for (index, three) in nodes.windows(3).enumerate() {
        let drops = [0, 2].map(|side| three[1].height - three[side].height);
        // At the edge of the support one drop stays infinite, and the other says when to stop.
        let is_steep = |drop: &f64| drop.is_finite() && *drop > 1.0 + 1e-9 * three[1].height.abs();
        let is_isolated = drops == [f64::INFINITY; 2];
        // Rounding can lift a close neighbour above the node that is beside the peak.
        if drops.iter().all(|&drop| drop >= -0.01) && (is_isolated || drops.iter().any(is_steep)) {
            for panel in [index / 4, (index + 1) / 4] {
                is_split[panel] = can_split(&nodes[4 * panel..]);
            }
        }
    }
    is_split
}

fn inaccurate<T>(nodes: &[Node<T>], tolerance: f64) -> Vec<bool> {
    let top = nodes.iter().map(|node| node.height).fold(LOG_ZERO, f64::max);
    let sums = Vec::from_iter(panels(nodes).map(|panel| {
        let values: [f64; 5] = std::array::from_fn(|index| (panel[index].height - top).exp());
        [WEIGHTS, ERROR].map(|weights| {
            width(panel)
                * values.iter().zip(weights).map(|(value, weight)| value * weight).sum::<f64>()
        })
    }));
    let total: f64 = sums.iter().map(|[mass, _]| mass).sum();
    let allowed = total * tolerance.max(1e-13 * top.abs());
    panels(nodes)
        .zip(sums)
        .map(|(panel, [_, error])| error.abs() > allowed && can_split(panel))
        .collect()
}

#[test]
fn narrow_peaks_and_edges_are_found() {
    let mass = |log: fn(f64) -> f64| -> f64 {
        let nodes = rule(&[-50.0, 0.0, 50.0], 1e-6, |x| (log(x), log(x)));
        nodes.iter().map(|(weight, height)| (weight + height).exp()).sum()
    };
    let two_spikes = mass(|x| super::densities::normal((x.abs() - 17.3) / 1e-9) - 1e-9_f64.ln());
    let edge = mass(|x| if x < 3.3 { 1e4 * (x - 3.3) + 1e4_f64.ln() } else { LOG_ZERO });
    assert!((two_spikes - 2.0).abs() < 1e-4 && (edge - 1.0).abs() < 1e-4, "{two_spikes} {edge}");
}
