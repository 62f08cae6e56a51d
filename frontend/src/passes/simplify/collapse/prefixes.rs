//! Running a loop once for all its lengths.
//!
//! ```text
//! for each k: summate i from 0 to k: f(i)   ⇒   sums = the running sums of f; for each k: sums[k]
//! ```

use rustc_hash::FxHashSet;

use super::super::Simplifier;
use crate::algebra::Writer;
use crate::analysis::Definitions;
use crate::ir::{Block, Emit, Op, Operand, Rewrite, Statement, Substitution, Var, nat};
use crate::tables::Prim;
use crate::types::Type;

/// The loops are run for so many more rows than the choice has values.
const SPARE_ROWS: usize = 100;

impl Simplifier {
    /// Writes once each loop of a block that depends on `choice < count` only for its length, with
    /// its value at every length, and lets the block read that.
    pub(super) fn share_loops(&mut self, choice: Var, count: Operand, block: &mut Block) {
        let original = block.clone();
        let steps = self.builder.prim(Prim::Add, &[count, nat(SPARE_ROWS)]);
        let changing = FxHashSet::from_iter([choice]);
        self.share_loops_in(block, &Definitions::of(&original.statements), &changing, steps);
    }

    fn share_loops_in(
        &mut self,
        block: &mut Block,
        locals: &Definitions,
        changing: &FxHashSet<Var>,
        steps: Operand,
    ) {
        for mut statement in std::mem::take(&mut block.statements) {
            if let Some(reading) = self.share_loop(&statement, locals, changing, steps) {
                block.statements.extend(reading.statements);
                continue;
            }
            if matches!(statement.op, Op::If { .. } | Op::Plate { .. }) {
                let mut changing = changing.clone();
                changing.extend(statement.op.binders());
                for inner in statement.op.blocks_mut() {
                    self.share_loops_in(inner, locals, &changing, steps);
                }
            }
            block.statements.push(statement);
        }
    }

    /// Writes the first `steps` states of a loop, and gives the code that reads its last from them.
    /// That code still runs the loop if it is longer, or would reach a row that fails.
    fn share_loop(
        &mut self,
        statement: &Statement,
        locals: &Definitions,
        changing: &FxHashSet<Var>,
        steps: Operand,
    ) -> Option<Block> {
        let (end, index, state, body, fold) = match statement.op {
            Op::Fold { fold, lo, hi, index, ref body } if lo == nat(0) => {
                let start = fold.identity(&self.builder.ty(statement.outs[0].into()));
                (hi, index, vec![(statement.outs[0], start)], body, Some(fold))
            }
            Op::Chain { steps, index, ref state, ref body }
                if body.results.len() == state.len() && !body.has_effects(&self.functions) =>
            {
                (steps, index, state.clone(), body, None)
            }
            _ => return None,
        };
        let changes = |var| locals.any_source(var, &|source| changing.contains(&source));
        if !changes(end.var()?)
            || body.free_vars().into_iter().any(changes)
            || state.iter().any(|(_, start)| start.literal().is_none())
        {
            return None;
        }
        self.builder.span = statement.span;
        let (row, is_whole) =
            (self.builder.fresh(None, Type::Nat), self.builder.fresh(None, Type::Bool));
        let mut writer = Writer::new(locals).inside(index, row.into());
        let mut carried: Vec<(Var, Operand)> = state
            .iter()
            .map(|&(var, start)| (writer.map.rename(&mut self.builder, var), start))
            .collect();
        let step = self.block(|s| {
            let next: Vec<Operand> = body.results.iter().map(|&it| writer.operand(s, it)).collect();
            match fold {
                Some(fold) => {
                    vec![s.builder.prim(fold.operator(), &[carried[0].0.into(), next[0]])]
                }
                None => next,
            }
        });
        let mut step = self.without_failures(step, is_whole.into())?;
        carried.push((is_whole, Operand::TRUE));
        step.results.extend(carried.iter().map(|&(var, _)| Operand::from(var)));
        let width = carried.len();
        let running = Op::Chain { steps, index: row, state: carried, body: step };
        let columns = self.builder.emit_compound(running).split_off(width);
        self.note_from(0);
        Some(self.block(|s| {
            let arguments = [("end", end), ("steps", steps), ("whole", columns[width - 1])];
            let is_known =
                s.formula("if end < steps: whole[end] else: false", &arguments, Type::Bool);
            let values = s.branches(is_known, |s, is_known| {
                if is_known {
                    return columns[..width - 1]
                        .iter()
                        .map(|&all| s.builder.index(all, end))
                        .collect();
                }
                let mut copies = Substitution::default();
                s.copy(&mut copies, statement);
                statement.outs.iter().map(|&out| copies.operand(out.into())).collect()
            });
            s.builder.define_all(&statement.outs, &values);
            Vec::new()
        }))
    }

    /// A block without loops that cannot fail. It has one more result: that `is_whole` holds, and the
    /// original would not have failed.
    fn without_failures(&mut self, block: Block, mut is_whole: Operand) -> Option<Block> {
        let mut is_done = true;
        let total = self.block(|s| {
            for statement in block.statements {
                let Some(holds) = s.attempt(statement) else {
                    is_done = false;
                    break;
                };
                is_whole = s.builder.prim(Prim::And, &[is_whole, holds]);
            }
            [block.results, vec![is_whole]].concat()
        });
        is_done.then_some(total)
    }

    /// Writes a statement, with undefined values where it would fail, and gives whether it would not.
    fn attempt(&mut self, mut statement: Statement) -> Option<Operand> {
        let holds = match statement.op {
            ref op if op.runs(&Op::is_loop) => return None,
            ref op if !self.facts.may_fail_inside(op, &self.builder.vars) => {
                self.builder.push(statement);
                return Some(Operand::TRUE);
            }
            Op::If { .. } => {
                for arm in statement.op.blocks_mut() {
                    *arm = self.without_failures(std::mem::take(arm), Operand::TRUE)?;
                }
                let holds = self.builder.fresh(None, Type::Bool);
                statement.outs.push(holds);
                self.builder.push(statement);
                return Some(holds.into());
            }
            Op::Fail(..) => Operand::FALSE,
            Op::Index(array, at) => {
                self.formula("i < size(a)", &[("a", array), ("i", at)], Type::Bool)
            }
            Op::Prim(Prim::ToNat | Prim::ToProb, ref x) => {
                self.formula("0 <= x", &[("x", x[0])], Type::Bool)
            }
            _ => return None,
        };
        let types: Vec<Type> =
            statement.outs.iter().map(|&out| self.builder.ty(out.into())).collect();
        let values = self.branches(holds, |s, holds| {
            s.builder.emit(if holds { statement.op.clone() } else { Op::Undefined }, types.clone())
        });
        self.builder.define_all(&statement.outs, &values);
        Some(holds)
    }
}
