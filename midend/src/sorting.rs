//! Sorting, written in the operations that lowering knows.
//!
//! A short array of known size goes through a network of `min` and `max`, which has no branch and no
//! index that differs between lanes. Any other is read in the order that a merge sort of its
//! positions finds. Those are whole numbers, so a gradient goes back through one read of each element.

use hkc_frontend::ir::builder::Builder;
use hkc_frontend::ir::{Operand, nat};
use hkc_frontend::tables::Prim;

/// The most elements of a network, which then has 191 comparisons.
const WIDEST_NETWORK: usize = 32;

/// Each pass merges neighbouring runs of `width` positions, of which `i` and `j` are the next to take.
const MERGE_SORT: &str = "do {
    n = size(x);
    passes = summate p from 0 to 62: if 2 ^ p < n: 1 else: 0;
    (_, (order, _)) <~ chain (order, width) from (range(n), 1) of passes: do {
        (merged, _) <~ chain (i, j, middle, end) from (0, 0, 0, 0) for k of n: do {
            (i, j, middle, end) =
                if k < end: (i, j, middle, end)
                else: (k, min(k + width, n), min(k + width, n), min(k + 2 * width, n));
            left = order[min(i, int2nat(n - 1))];
            right = order[min(j, int2nat(n - 1))];
            return if j == end || (i < middle && x[left] <= x[right]): (left, (i + 1, j, middle, end))
                   else: (right, (i, j + 1, middle, end)) };
        return ((), (merged, 2 * width)) };
    return x[order] }";

pub fn sort(builder: &mut Builder, array: Operand) -> Operand {
    if builder.ty(array).innermost().is_continuous() {
        let text = "(summate i from 0 to size(x): if x[i] == x[i]: 0 else: 1) == 0";
        let holds = builder.formula(text, &[("x", array)], None)[0];
        builder.check(holds, "`sort` is given an element that is not a number", &[]);
    }
    let Some(size) = builder.size(array).count().filter(|&size| size <= WIDEST_NETWORK) else {
        return builder.formula(MERGE_SORT, &[("x", array)], None)[0];
    };
    let mut values: Vec<_> = (0..size).map(|at| builder.index(array, nat(at))).collect();
    for (lower, upper) in network(size) {
        let both = [values[lower], values[upper]];
        [values[lower], values[upper]] =
            [Prim::Min, Prim::Max].map(|prim| builder.prim(prim, &both));
    }
    let element = builder.ty(array).element().expect("only arrays are sorted").clone();
    builder.array(values, element)
}

/// The pairs of positions that Batcher's odd-even merge sort puts in order, in turn.
fn network(size: usize) -> Vec<(usize, usize)> {
    let mut pairs = Vec::new();
    for run in (0..).map(|level| 1 << level).take_while(|&run| run < size) {
        for gap in std::iter::successors(Some(run), |&gap: &usize| (gap > 1).then_some(gap / 2)) {
            let starts = (gap % run..size).step_by(2 * gap);
            let all = starts.flat_map(|start| start..start + gap).map(|lower| (lower, lower + gap));
            pairs.extend(
                all.filter(|&(lower, upper)| {
                    upper < size && lower / (2 * run) == upper / (2 * run)
                }),
            );
        }
    }
    pairs
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A network that sorts all arrays of zeros and ones sorts every array.
    #[test]
    fn networks_sort() {
        for size in 0..=12 {
            let pairs = network(size);
            for bits in 0..1_u32 << size {
                let mut values: Vec<u32> = (0..size).map(|at| bits >> at & 1).collect();
                for &(lower, upper) in &pairs {
                    if values[lower] > values[upper] {
                        values.swap(lower, upper);
                    }
                }
                assert!(values.is_sorted(), "{bits:b} of size {size}");
            }
        }
        assert_eq!(network(WIDEST_NETWORK).len(), 191);
    }
}
