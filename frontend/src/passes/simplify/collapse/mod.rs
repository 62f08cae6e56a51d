//! Conjugate parameters under a branch or a random index.
//!
//! ```text
//! p <~ beta(1, 1); q <~ beta(1, 1)               w = array z of 2: the mass of p and q, given z
//! z <~ bernoulli(0.5)                        ⇒   factor w[0] + w[1]
//! observe(binomial(n, if z: p else: q), k)       z <~ categorical(w)
//! ```
//!
//! Going backward, the other rules sum `z` out first, and a sum of likelihoods is not conjugate. So a
//! model in which they leave weights on draws is simplified once more, in the other order, and the
//! better of the two programs is kept.
//!
//! | step | in |
//! | --- | --- |
//! | a stick that is broken at betas becomes a Dirichlet draw | [`sticks`] |
//! | each finite choice goes first, and is data to all that follows | [`choices`] |
//! | chains that the data steers become plates, and short plates lone draws | [`plates`] |
//! | each weight gets a loop of its own, for each parameter that it may pick | [`sites`] |
//! | the rows on each side of a change point become a range | [`ranges`] |
//! | the rows that pick one element of a plate join the draw of that element | [`groups`] |
//! | the other rules apply, and their work on the data is tabulated over the choice | [`tables`], [`prefixes`] |

mod choices;
mod groups;
mod plates;
mod prefixes;
mod ranges;
mod sites;
mod sticks;
mod tables;

use cranelift_entity::EntitySet;

use super::Simplifier;
use crate::analysis::{Definitions, Dependence, needed};
use crate::ir::{Block, Op, Statement, Var, count_statements};
use crate::tables::Prim;

/// A longer program is not simplified twice.
const MOST_STATEMENTS: usize = 4_000;
/// Weights that still depend on a draw are summed over the joint values of the choices in every sample.
const MOST_CHOICES_UNLESS_EXACT: usize = 2;

/// How many of a program's draws its weights depend on.
#[derive(Clone, Copy, Default, PartialEq)]
struct Weighted {
    /// The discrete ones outside loops.
    choices: usize,
    /// The continuous ones outside loops.
    parameters: usize,
    /// The continuous ones in loops.
    elements: usize,
    /// The discrete ones in loops, and calls.
    others: usize,
}

impl Weighted {
    fn of(block: &Block) -> Self {
        let mut all = Self::default();
        all.add(block, &needed(block, &[], &Op::is_weight), false);
        all
    }

    fn add(&mut self, block: &Block, needed: &EntitySet<Var>, is_repeated: bool) {
        for Statement { outs, op, .. } in &block.statements {
            let is_needed = outs.iter().any(|&out| needed.contains(out));
            let is_continuous = matches!(op, Op::Draw(family, _) if family.entry().outcome.innermost().is_continuous());
            match op {
                _ if !op.is_random() || !is_needed && !op.runs(&Op::is_weight) => {}
                _ if is_continuous && is_repeated => self.elements += 1,
                _ if is_continuous => self.parameters += 1,
                Op::Draw(..) | Op::Plus(_) if !is_repeated => self.choices += 1,
                _ => self.others += 1,
            }
            for inner in op.blocks() {
                self.add(inner, needed, is_repeated || op.is_loop());
            }
        }
    }

    fn is_exact(self) -> bool {
        self == Self::default()
    }
}

impl Simplifier {
    /// The program with its choices first, if that is better than the `simple` form that it has.
    pub(super) fn collapse(&mut self, original: &Block, simple: &Block) -> Option<Block> {
        if self.rewrites == 0 && !simple.statements.iter().any(|each| each.op.runs(&Op::is_weight))
        {
            return None;
        }
        let (written, left) = (Weighted::of(original), Weighted::of(simple));
        let has_rows =
            |each: &Statement| each.op.runs(&|op| op.is_loop() && op.runs(&Op::is_weight));
        let is_promising = match written.choices {
            _ if written.parameters + written.elements == 0 => false,
            0 => !left.is_exact() && picks_parameters(original, left),
            // Exact draws still go through the rows again, once the choice is made.
            _ => !left.is_exact() || original.statements.iter().any(has_rows),
        };
        if !is_promising || count_statements(&original.statements) > MOST_STATEMENTS {
            return None;
        }
        let mut joined = self.tidy(original, false);
        let written_out = joined.clone();
        self.join_sticks(&mut joined, &Definitions::of(&written_out.statements));
        // A draw that is not conjugate must not be split between arms, or the choice could not be summed out.
        for most in [choices::MOST_SPLITS, 0] {
            let (block, mut splits) = (self.tidy(&joined, true), most);
            self.builder.open_function();
            let collapsed = self.choices_first(block, choices::ROOM, &mut splits);
            self.builder.close(Vec::new());
            let collapsed = self.pruned(&collapsed);
            let now = Weighted::of(&collapsed);
            let is_better = now.choices + now.elements + now.others == 0
                && written.choices <= MOST_CHOICES_UNLESS_EXACT
                && (now.parameters < left.parameters || left.choices + left.elements > 0);
            if now.is_exact() || is_better {
                return Some(collapsed);
            } else if splits == most {
                break;
            }
        }
        None
    }

    /// A tidy copy, without what nothing reads.
    fn pruned(&mut self, block: &Block) -> Block {
        let mut copy = self.tidy(block, false);
        self.prune_block(&mut copy, &mut Default::default());
        copy
    }
}

/// Whether the data picks among parameters that the weights read directly, and in ways that may be conjugate.
fn picks_parameters(block: &Block, left: Weighted) -> bool {
    use Prim::{Abs, Add, Complement, Div, Mul, NatPow, Neg, Pow, Sqrt, Sub, ToProb, ToReal};
    let drawn = Dependence::within(&block.statements, &[], &Op::is_random);
    let scored = needed(block, &[], &|op| matches!(op, Op::Score { .. }));
    let weighed = needed(block, &[], &Op::is_weight);
    let (mut picks, mut is_direct) = (left.elements > 0, left.others == 0);
    block.for_each_statement(&mut |Statement { outs, op, .. }| {
        let is_in = |set: &EntitySet<Var>| {
            outs.iter().any(|&out| set.contains(out) && drawn.of(out.into()))
        };
        match op {
            Op::Prim(
                Add | Sub | Mul | Div | Neg | Abs | Sqrt | NatPow | Pow | Complement | ToReal
                | ToProb,
                _,
            ) => {}
            Op::Prim(..) | Op::Chain { .. } | Op::Matrix(..) => is_direct &= !is_in(&scored),
            Op::ArrayLiteral(_) => picks |= is_in(&weighed),
            Op::If { .. } => {
                picks |= is_in(&weighed) || op.runs(&|op| matches!(op, Op::Score { .. }))
            }
            Op::Plate { body, .. } if op.runs(&Op::is_weight) => {
                picks |= op.inner().any(|each| each.op.is_loop() && each.op.runs(&Op::is_weight));
                let is_latent = |each: &Statement| {
                    each.op.is_random() && each.outs.iter().any(|&out| weighed.contains(out))
                };
                body.for_each_statement(&mut |each| is_direct &= !is_latent(each));
            }
            _ => {}
        }
    });
    picks && is_direct
}
