//! Summing a choice out of a program in which it is data, with the work on the data done once.
//!
//! ```text
//! for each z: n = summate …; factor w(n); p <~ beta(n, 1)
//!   ⇒   (ws, ns) = array z of count: { n = summate …; (w(n), n) }
//!       factor sum(ws); z <~ categorical(ws); p <~ beta(ns[z], 1)
//! ```

use rustc_hash::FxHashSet;

use super::super::{Place, Simplifier};
use crate::ir::{Block, Emit, Op, Operand, Rewrite, Statement, Substitution, Var};
use crate::tables::Family;
use crate::types::Type;

/// The part of some statements that needs no draw.
#[derive(Default)]
struct Early {
    statements: Vec<Statement>,
    /// Values that it computes, each with the table from which the other part reads it.
    entries: Vec<(Operand, Var)>,
}

/// What has to wait for the draws, besides all that varies.
#[derive(Default)]
struct Waiting {
    vars: FxHashSet<Var>,
    /// Whether a guard on a draw has been passed, which may be what keeps a statement from failing.
    is_guarded: bool,
}

impl Waiting {
    fn holds(&self, operand: Operand) -> bool {
        operand.var().is_some_and(|var| self.vars.contains(&var))
    }
}

/// Whether it costs more to compute the operation again than to read what it gave.
fn is_costly(op: &Op) -> bool {
    op.is_loop() && !matches!(op, Op::Plate { .. })
        || matches!(op, Op::Sort(_) | Op::Matrix(..) | Op::Integral { .. })
}

impl Simplifier {
    /// Writes the sum of a block's measure over `choice < count`, and gives its results.
    pub(super) fn tabulate(
        &mut self,
        choice: Var,
        count: Operand,
        mut block: Block,
        is_long: bool,
    ) -> Vec<Operand> {
        let span = self.builder.span;
        self.write_shared(choice, &mut block);
        let early = self.stage(&mut block, &[choice.into()], &mut Waiting::default());
        let mut live = FxHashSet::default();
        self.prune_block(&mut block, &mut live);
        let (results, tables): (Vec<_>, Vec<_>) =
            early.entries.into_iter().filter(|(_, table)| live.contains(table)).unzip();
        let mut early = Block { statements: early.statements, results };
        self.prune_block(&mut early, &mut FxHashSet::default());
        if is_long {
            self.share_loops(choice, count, &mut early);
        }
        self.builder.span = span;
        let columns = self.plate(count, |s, position| {
            let mut copies = Substitution::default();
            copies.bind(choice, position);
            let copy = s.block(|s| s.inline(&mut copies, &early));
            let opened = s.open(&copy.statements);
            s.mass_with(opened, &copy.results)
        });
        let total = self.total(columns[0]);
        self.builder.emit(Op::Factor(total), []);
        self.note_from(0);
        let mut drawn = self.block(|s| {
            let mut copies = Substitution::default();
            copies.bind(choice, s.valid_draw(Family::Categorical, vec![columns[0]]));
            copies.bind_all(&tables, &columns[1..]);
            s.note_from(0);
            s.inline(&mut copies, &block)
        });
        if drawn.statements.iter().any(|each| each.op.runs(&Op::is_weight)) {
            drawn = self.eliminate(drawn, Place::Once);
        }
        self.builder.splice(drawn)
    }

    /// Takes out of a block, and writes, the work on the data that is the same for every choice.
    fn write_shared(&mut self, choice: Var, block: &mut Block) {
        let mut kept = FxHashSet::from_iter([choice]);
        for statement in std::mem::take(&mut block.statements) {
            let op = &statement.op;
            if self.facts.varies(op) || op.free_vars().iter().any(|var| kept.contains(var)) {
                kept.extend(statement.outs.iter().copied());
                block.statements.push(statement);
            } else {
                self.builder.push(statement);
            }
        }
    }

    /// Gives all in a block that needs no draw, and leaves the block without those weights and checks.
    /// What is costly is read from a table instead, at the positions of `path`.
    fn stage(&mut self, block: &mut Block, path: &[Operand], waiting: &mut Waiting) -> Early {
        let mut early = Early::default();
        for mut statement in std::mem::take(&mut block.statements) {
            let op = &statement.op;
            let is_known = |operand| !self.facts.is_varying(operand) && !waiting.holds(operand);
            let is_early = !self.facts.varies(op)
                && op.free_vars().into_iter().all(|var| is_known(var.into()))
                && !(waiting.is_guarded && self.facts.may_fail_inside(op, &self.builder.vars));
            let is_open = matches!(*op, Op::If { condition: head, .. } | Op::Plate { size: head, .. } if is_known(head));
            if is_early && op.runs(&is_costly) {
                for &out in &statement.outs {
                    let table = self.look_up(out, path, &statement, block);
                    early.entries.push((out.into(), table));
                }
                early.statements.push(statement);
            } else if is_early {
                block.statements.push(statement.keeping(&|_| false));
                early.statements.push(statement);
            } else if is_open {
                self.stage_inside(&mut statement, path, waiting, &mut early);
                block.statements.push(statement);
            } else {
                waiting.is_guarded |= op.runs(&Op::is_guard);
                waiting.vars.extend(statement.outs.iter().copied());
                block.statements.push(statement);
            }
        }
        early
    }

    /// Appends to a block the reading of a variable from a new table, and gives the table.
    fn look_up(&mut self, out: Var, path: &[Operand], like: &Statement, block: &mut Block) -> Var {
        let (mut element, at) = (out, block.statements.len());
        for &position in path.iter().rev() {
            let array = self.builder.fresh(None, Type::array(self.builder.ty(element.into())));
            let op = Op::Index(array.into(), position);
            block.statements.insert(at, Statement { outs: vec![element], op, span: like.span });
            element = array;
        }
        element
    }

    /// Stages the blocks of a branch or a plate.
    fn stage_inside(
        &mut self,
        statement: &mut Statement,
        path: &[Operand],
        waiting: &mut Waiting,
        early: &mut Early,
    ) {
        let mut op = statement.op.without_blocks();
        let index = op.binders().first().map(|&&index| Operand::from(index));
        let path: Vec<Operand> = path.iter().copied().chain(index).collect();
        let blocks = statement.op.blocks_mut().into_iter();
        let parts: Vec<Early> = blocks.map(|block| self.stage(block, &path, waiting)).collect();
        let mut outs = Vec::new();
        for (position, &out) in statement.outs.iter().enumerate() {
            let results = statement.op.results_for(position);
            if results.iter().any(|&result| self.facts.is_varying(result) || waiting.holds(result))
            {
                waiting.vars.insert(out);
                continue;
            }
            outs.push(out);
            op.blocks_mut().into_iter().zip(results).for_each(|(new, own)| new.results.push(own));
        }
        for (arm, part) in parts.into_iter().enumerate() {
            op.blocks_mut()[arm].statements.extend(part.statements);
            for (value, table) in part.entries {
                let ty = self.builder.ty(value);
                for (other, block) in op.blocks_mut().into_iter().enumerate() {
                    if other == arm {
                        block.results.push(value);
                        continue;
                    }
                    let unused = self.builder.fresh(None, ty.clone());
                    let (outs, span) = (vec![unused], statement.span);
                    block.statements.push(Statement { outs, op: Op::Undefined, span });
                    block.results.push(unused.into());
                }
                let out =
                    self.builder.fresh(None, if index.is_some() { Type::array(ty) } else { ty });
                outs.push(out);
                early.entries.push((out.into(), table));
            }
        }
        early.statements.push(Statement { outs, op, span: statement.span });
    }
}
