//! What is known about each variable: its range, whether it is random, and whether it can fail.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;

use crate::ir::range::{Interval, Ranges};
use crate::ir::{Block, Literal, Op, Operand, Statement, Var, Vars};
use crate::tables::{Family, Prim};
use crate::types::Type;

#[derive(Clone, Default)]
struct Fact {
    /// It differs from sample to sample.
    is_varying: bool,
    /// Computing it may raise an error, which dropping it would hide.
    is_fallible: bool,
    /// The size of an array.
    size: Option<Operand>,
    /// The size of each element of an array of arrays.
    inner_size: Option<Operand>,
    /// The array of which it is the size.
    measures: Option<Operand>,
    /// What an index stays below.
    limit: Option<Operand>,
    /// The concentrations of a Dirichlet draw.
    alphas: Option<Operand>,
}

#[derive(Default)]
pub(super) struct Facts {
    pub ranges: Ranges,
    facts: SecondaryMap<Var, Fact>,
    /// Draws whose parameters are valid by construction, and scales that are positive and finite.
    pub valid: FxHashSet<Var>,
}

pub(super) fn nat(number: usize) -> Operand {
    Literal::Nat(number as i64).into()
}

pub(super) fn as_count(operand: Operand) -> Option<usize> {
    match operand.literal()? {
        Literal::Nat(count) => Some(count as usize),
        _ => None,
    }
}

pub(super) fn is_positive(range: Interval) -> bool {
    Interval::closed(0.0, 0.0).is_below(range)
}

impl Facts {
    fn of(&self, operand: Operand) -> Option<&Fact> {
        operand.var().map(|var| &self.facts[var])
    }

    pub fn is_varying(&self, operand: Operand) -> bool {
        self.of(operand).is_some_and(|fact| fact.is_varying)
    }

    pub fn set_varying(&mut self, var: Var) {
        self.facts[var].is_varying = true;
    }

    pub fn is_fallible(&self, operand: Operand) -> bool {
        self.of(operand).is_some_and(|fact| fact.is_fallible)
    }

    pub fn size(&self, array: Operand) -> Option<Operand> {
        self.of(array)?.size
    }

    /// The concentrations of the Dirichlet draw that an array is.
    pub fn alphas(&self, array: Operand) -> Option<Operand> {
        self.of(array)?.alphas
    }

    pub fn is_size_of(&self, size: Operand, array: Operand) -> bool {
        self.size(array) == Some(size)
            || self.of(size).is_some_and(|fact| fact.measures == Some(array))
    }

    /// Whether two variables are the size of one array.
    pub fn are_equal_sizes(&self, a: Operand, b: Operand) -> bool {
        let measures = |size| self.of(size).and_then(|fact| fact.measures);
        measures(a).is_some() && measures(a) == measures(b)
    }

    /// Whether a nat is the index of a loop.
    pub fn is_index(&self, operand: Operand) -> bool {
        self.of(operand).is_some_and(|fact| fact.limit.is_some() && !fact.is_varying)
    }

    /// Whether a nat is certain to be below a size.
    pub fn is_below(&self, position: Operand, size: Operand, vars: &Vars) -> bool {
        self.of(position).is_some_and(|fact| fact.limit == Some(size))
            || self.ranges.get(position, vars).is_below(self.ranges.get(size, vars))
    }

    /// Whether the operation itself, without its blocks, may raise an error that is not an overflow.
    pub fn may_fail(&self, op: &Op, vars: &Vars) -> bool {
        match op {
            Op::Prim(Prim::ToProb | Prim::ToNat, x) => self.ranges.get(x[0], vars).lo.at < 0.0,
            Op::Prim(Prim::Floor | Prim::GammaFunc | Prim::Choose, _) => true,
            &Op::Index(array, position) => {
                let limit = self.of(position).and_then(|fact| fact.limit);
                !limit.is_some_and(|limit| self.is_size_of(limit, array))
                    && !self.size(array).is_some_and(|size| self.is_below(position, size, vars))
            }
            // The other families refuse only a zero or an infinity, which a draw all but never gives.
            Op::Draw(family, parameters) | Op::Score { family, parameters, .. } => {
                let is_regular = |&parameter: &Operand| {
                    let range = self.ranges.get(parameter, vars);
                    parameter.ty(vars) != Type::Prob || is_positive(range)
                };
                !family.admits_regular_parameters() || !parameters.iter().all(is_regular)
            }
            Op::Fail(_)
            | Op::Check { .. }
            | Op::Call(..)
            | Op::Tally { .. }
            | Op::Integral { .. } => true,
            Op::Observe { .. } | Op::Expect(_) | Op::Apply(..) | Op::Run(_) => true,
            _ => false,
        }
    }

    /// Whether anything in a statement may raise an error.
    pub fn may_fail_inside(&self, op: &Op, vars: &Vars) -> bool {
        let mut inner = op.blocks().into_iter().flat_map(|block| &block.statements);
        self.may_fail(op, vars) || inner.any(|statement| self.may_fail_inside(&statement.op, vars))
    }

    /// Whether a statement reads anything that varies, or draws.
    pub fn varies(&self, op: &Op) -> bool {
        let mut varies = holds(op, &is_random);
        op.for_each_use(&mut |operand| varies |= self.is_varying(operand));
        varies
    }

    pub fn note_block(&mut self, block: &Block, vars: &Vars) {
        block.statements.iter().for_each(|statement| self.note(statement, vars));
    }

    /// Records a statement and all that is inside it.
    pub fn note(&mut self, statement: &Statement, vars: &Vars) {
        self.note_binders(&statement.op, &statement.op, vars);
        statement.op.blocks().into_iter().for_each(|block| self.note_block(block, vars));
        self.note_outs(statement, vars);
    }

    /// Records the variables that `op` binds for its blocks, which are or will be copies of `model`'s.
    pub fn note_binders(&mut self, op: &Op, model: &Op, vars: &Vars) {
        let is_varying = op.operands().into_iter().any(|&operand| self.is_varying(operand));
        let binders = op.binders();
        binders.iter().for_each(|&&var| self.facts[var].is_varying = is_varying);
        match *op {
            Op::Plate { size: hi, index, .. }
            | Op::Chain { steps: hi, index, .. }
            | Op::Fold { hi, index, .. }
            | Op::Tally { hi, index, .. } => {
                self.facts[index].limit = Some(hi);
                let last = (self.ranges.get(hi, vars).hi.at - 1.0).max(0.0);
                self.ranges.set(index, Interval::closed(f64::NEG_INFINITY, last), vars);
            }
            _ => binders.iter().for_each(|&&var| self.set_varying(var)),
        }
        if let Op::Chain { state, .. } = op
            && self.varies(model)
        {
            state.iter().for_each(|&(var, _)| self.set_varying(var));
        }
    }

    /// Records what a statement binds, given that its blocks are recorded.
    pub fn note_outs(&mut self, statement: &Statement, vars: &Vars) {
        let op = &statement.op;
        // A draw that was taken out of a copy is still what it was in the original.
        if matches!(op, Op::Undefined) {
            return;
        }
        self.ranges.record(statement, vars);
        let (operands, blocks) = (op.operands(), op.blocks());
        let is_effect = is_random(op);
        for (position, &out) in statement.outs.iter().enumerate() {
            let results = blocks.iter().flat_map(|block| match op {
                Op::If { .. } | Op::Plate { .. } => &block.results[position..=position],
                _ => &block.results[..],
            });
            let sources: Vec<Operand> = operands.iter().copied().chain(results).copied().collect();
            let common = |operands: &[Operand]| {
                let size = self.size(*operands.first()?).filter(|size| size.literal().is_some())?;
                operands.iter().all(|&operand| self.size(operand) == Some(size)).then_some(size)
            };
            let mut fact = Fact {
                is_varying: is_effect || sources.iter().any(|&operand| self.is_varying(operand)),
                is_fallible: !is_effect
                    && (self.may_fail(op, vars)
                        || sources.iter().any(|&operand| self.is_fallible(operand))),
                ..Fact::default()
            };
            match op {
                Op::ArrayLiteral(all) => {
                    (fact.size, fact.inner_size) = (Some(nat(all.len())), common(all))
                }
                &Op::Plate { size, .. } => {
                    (fact.size, fact.inner_size) = (Some(size), common(&sources[1..]))
                }
                &Op::Tally { bins, ref body, .. } => {
                    let each = self.ranges.get(body.results[1], vars);
                    self.ranges.set(
                        out,
                        Interval::of_prim(Prim::Mul, &[each, Interval::of_type(&Type::Nat)]),
                        vars,
                    );
                    fact.size = Some(bins);
                }
                Op::Chain { steps, state, .. } if position >= state.len() => {
                    fact.size = Some(*steps)
                }
                Op::Prim(Prim::Sqrt, _) if self.valid.contains(&out) => {
                    self.ranges.set(out, Interval::open(0.0, f64::INFINITY), vars);
                }
                Op::If { .. } => fact.size = common(&sources[1..]),
                &Op::Index(array, _) => fact.size = self.of(array).and_then(|of| of.inner_size),
                &Op::Size(array) => {
                    fact.measures = Some(array);
                    if let Some(size) = self.size(array) {
                        self.ranges.set(out, self.ranges.get(size, vars), vars);
                    }
                }
                Op::Draw(Family::Dirichlet, alphas) => {
                    (fact.size, fact.alphas) = (self.size(alphas[0]), Some(alphas[0]));
                    self.ranges.set(
                        out,
                        Interval::closed(0.0, 1.0).meet(Interval::open(0.0, 2.0)),
                        vars,
                    );
                }
                Op::Draw(Family::Categorical, weights) => {
                    fact.limit = self.size(weights[0]);
                    if let Some(count) = fact.limit.and_then(as_count) {
                        self.ranges.set(
                            out,
                            Interval::closed(0.0, count.max(1) as f64 - 1.0),
                            vars,
                        );
                    }
                }
                _ => {}
            }
            if let Some(range) = fact.size.map(|size| self.ranges.get(size, vars))
                && range.lo.at == range.hi.at
            {
                fact.size = Some(nat(range.lo.at as usize));
            }
            self.facts[out] = fact;
        }
    }
}

/// Whether an operation may make a random choice. Any call is taken to.
pub(super) fn is_random(op: &Op) -> bool {
    matches!(op, Op::Draw(..) | Op::Plus(_) | Op::Call(..) | Op::Observe { .. } | Op::Run(_))
}

pub(super) fn is_weight(op: &Op) -> bool {
    matches!(op, Op::Score { .. } | Op::Factor(_) | Op::Guard(_))
}

pub(super) fn is_draw(op: &Op) -> bool {
    matches!(op, Op::Draw(..))
}

pub(super) fn is_check(op: &Op) -> bool {
    matches!(op, Op::Check { .. })
}

pub(super) fn is_loop(op: &Op) -> bool {
    matches!(op, Op::Plate { .. } | Op::Chain { .. } | Op::Fold { .. } | Op::Tally { .. })
}

/// Whether the effects of an operation's blocks are effects of the operation.
pub(super) fn is_transparent(op: &Op) -> bool {
    !matches!(op, Op::Observe { .. } | Op::Expect(_) | Op::Lambda { .. })
}

/// Whether an operation, or one that it runs, is of a kind.
pub(super) fn holds(op: &Op, kind: &dyn Fn(&Op) -> bool) -> bool {
    let mut inner = op.blocks().into_iter().flat_map(|block| &block.statements);
    kind(op) || is_transparent(op) && inner.any(|statement| holds(&statement.op, kind))
}

/// The number of statements, at any depth.
pub(super) fn size_of<'a>(statements: impl IntoIterator<Item = &'a Statement>) -> usize {
    let inside = |statement: &Statement| -> usize {
        statement.op.blocks().into_iter().map(|block| size_of(&block.statements)).sum()
    };
    statements.into_iter().map(|statement| 1 + inside(statement)).sum()
}
