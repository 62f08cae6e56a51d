//! Loops that read earlier elements of an array, as cumulative sums and moving averages do.
//!
//! What they need of the earlier elements is carried from round to round as state. Each round then
//! reads one new element, and can be solved for it.

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::arrays::loop_op;
use super::copy::Copier;
use super::folds::{identity, operator};
use super::fusion::{Indices, indices_into, is_alias};
use super::heap::NodeId;
use super::solver::Solver;
use super::writing::nat;
use crate::ir::builder::Builder;
use crate::ir::{Literal, Op, Operand, Statement, Var};
use crate::types::Type;

/// The most earlier elements that are carried.
const LONGEST_LAG: i64 = 16;

/// A part of the state that is added to a loop: its variable, its start and its next value.
type Carried = (Var, Operand, Operand);

impl Solver {
    /// Writes a loop anew, after code that may add to its state and stand in for its statements.
    fn carrying(
        &mut self,
        node: NodeId,
        prelude: impl FnOnce(&mut Copier, &mut Builder) -> Vec<Carried>,
    ) {
        let statement = self.heap().statement(node);
        let shape = Indices::of(&statement.op).expect("the node is a loop").shape;
        let (carried, body) = self.copying(|copier, builder| {
            builder.open();
            let carried = prelude(copier, builder);
            let results = copier.inline(builder, shape.body);
            let nexts = carried.iter().map(|&(.., next)| next).chain(results).collect();
            (carried, builder.close(nexts))
        });
        let lasts = carried.iter().map(|&(var, ..)| self.builder.fresh(None, self.ty(var.into())));
        let outs = lasts.chain(statement.outs.iter().copied()).collect();
        let state =
            carried.iter().map(|&(var, start, _)| (var, start)).chain(shape.state.iter().copied());
        let op = loop_op(shape.size, shape.index, state.collect(), body);
        self.replace(node, Statement { outs, op, span: statement.span });
    }

    /// Carries each sum or product over the earlier elements of some arrays. Says whether there was any.
    pub fn carry_prefixes(&mut self, arrays: &FxHashSet<Var>, node: NodeId) -> bool {
        let statement = self.heap().statement(node);
        let Some(rounds) = Indices::of(&statement.op) else { return false };
        let mut prefixes = Vec::new();
        rounds.shape.body.for_each_statement(&mut |Statement { outs, op, .. }| {
            let Op::Fold { fold, lo, hi, index, body } = op else { return };
            let reads: Vec<Var> = body.free_vars().into_iter().filter(|var| var != index).collect();
            let is_prefix = *lo == nat(0)
                && self.ty(body.results[0]).is_continuous()
                && reads.iter().any(|var| arrays.contains(var))
                && !reads.iter().any(|&var| rounds.binds(var));
            if let (true, Some((Operand::Literal(Literal::Int(end @ 0..=1)), 1))) =
                (is_prefix, rounds.peek(&mut self.builder, *hi))
            {
                prefixes.push((outs[0], *fold, *index, body, end == 1));
            }
        });
        if prefixes.is_empty() {
            return false;
        }
        self.carrying(node, |copier, builder| {
            let each = prefixes.iter().map(|&(out, fold, index, body, is_inclusive)| {
                let ty = builder.ty(out.into());
                let so_far = builder.fresh(None, ty.clone());
                copier.substitution.bind(index, rounds.shape.index.into());
                let term = copier.inline(builder, body)[0];
                let next = builder.prim(operator(fold), &[so_far.into(), term]);
                copier.replaced.insert(out, if is_inclusive { next } else { so_far.into() });
                (so_far, identity(fold, &ty), next)
            });
            each.collect()
        });
        true
    }

    /// Gives a loop that reads a run of a plate's elements a plate of just those. If it also reads
    /// elements a fixed number of places back, it carries them.
    pub fn slice(
        &mut self,
        statements: &[Rc<Statement>],
        source: NodeId,
        consumer: NodeId,
    ) -> Option<()> {
        let [plate, aliases @ .., reader] = statements else { return None };
        let arrays: FxHashSet<Var> =
            statements[..=aliases.len()].iter().flat_map(|s| s.outs.clone()).collect();
        let (rounds, indices) = (Indices::of(&reader.op)?, indices_into(&reader.op, &arrays)?);
        if !matches!(plate.op, Op::Plate { .. }) || !aliases.iter().all(|alias| is_alias(alias)) {
            return None;
        }
        let lines = self.write(source, reader.span, |this| {
            indices
                .iter()
                .map(|&index| rounds.line(&mut this.builder, index, 0))
                .collect::<Option<Vec<_>>>()
        })?;
        let offset = |&(start, step): &(Operand, i64)| {
            Some(start.literal().filter(|_| step == 1)?.as_f64() as i64)
        };
        let ((start, step), lags) = match lines[..] {
            [only] => (only, vec![0]),
            _ => {
                let offsets = lines.iter().map(offset).collect::<Option<Vec<_>>>()?;
                let newest = *offsets.iter().max()?;
                (
                    (Literal::Int(newest).into(), 1),
                    offsets.iter().map(|offset| newest - offset).collect(),
                )
            }
        };
        let (longest, newest) = (*lags.iter().max()?, offset(&(start, step)));
        let is_usable =
            step.abs() == 1 && longest <= LONGEST_LAG && newest.is_none_or(|newest| newest >= 0);
        if !is_usable || self.any_depends(&[start, rounds.shape.size], source) {
            return None;
        }
        let mut reads = Vec::new();
        rounds.shape.body.for_each_statement(&mut |Statement { outs, op, .. }| {
            if let Op::Index(array, _) | Op::Size(array) = op
                && let Some(column) =
                    plate.outs.iter().position(|&out| self.resolve(*array) == out.into())
            {
                let lag = op
                    .operands()
                    .get(1)
                    .and_then(|&index| indices.iter().position(|read| read == index));
                reads.push((outs[0], column, lag.map(|position| lags[position] as usize)));
            }
        });
        let first = self.write(source, reader.span, |this| {
            this.eval_as(&Type::Nat, "start", &[("start", start)])
        });
        let (parts, rest) = self.carve(source, first, rounds.shape.size, step < 0);
        // Before the array's start there is nothing to read, and the loop does not look there.
        let earlier: Vec<Vec<Operand>> = self.write(consumer, reader.span, |this| {
            let mut back = |array, lag: i64| match newest.map(|newest| newest - lag) {
                Some(index @ 0..) => this.builder.index(array, nat(index as usize)),
                _ => this.builder.emit(Op::Undefined, this.ty(array).element().cloned())[0],
            };
            rest.iter().map(|&array| (1..=longest).map(|lag| back(array, lag)).collect()).collect()
        });
        self.carrying(consumer, |copier, builder| {
            let mut carried = Vec::new();
            for (column, (&part, starts)) in parts.iter().zip(&earlier).enumerate() {
                let mut recent = vec![builder.index(part, rounds.shape.index.into())];
                for &start in starts {
                    let lagged = builder.fresh(None, builder.ty(start));
                    carried.push((lagged, start, recent[recent.len() - 1]));
                    recent.push(lagged.into());
                }
                let of_column = reads.iter().filter(|read| read.1 == column);
                copier.replaced.extend(of_column.map(|&(out, _, lag)| {
                    (out, lag.map_or(*plate.op.operands()[0], |lag| recent[lag]))
                }));
            }
            carried
        });
        Some(())
    }
}
