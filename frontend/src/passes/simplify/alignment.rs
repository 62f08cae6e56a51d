//! Giving a plate the iterations of an earlier loop, so that each reads that loop's arrays only at its
//! own index.
//!
//! ```text
//! plate i of m: w(z[i])          ⇒   plate j of size(z): if j < m: w(z[j])
//! plate i of m: w(z[group[i]])   ⇒   plate j of size(z): plate k of size(rows[j]): w(z[j])
//! ```
//!
//! The rows that no iteration takes are run beforehand, and fail if they read an element.

use rustc_hash::FxHashSet;

use super::Simplifier;
use crate::analysis::Definitions;
use crate::ir::{Block, Emit, Loop, Op, Operand, Rewrite, Statement, Substitution, Var, nat};
use crate::tables::Prim;
use crate::types::Type;

/// The rows of each bin in their order, given each row's bin and the number of rows in each.
const ROWS: &str = "do { n = size(bins); sorted = sort(array i of n: bins[i] * n + i); \
    ends = cumsum(counts); \
    array j of size(counts): array k of counts[j]: mod(sorted[abs(ends[j] - counts[j]) + k], n) }";

impl Simplifier {
    /// Splits a plate into one that can be fused with the loop `first`, and what has to stay behind.
    /// Writes what must run before the former.
    pub(super) fn align(
        &mut self,
        first: &Statement,
        arrays: &FxHashSet<Var>,
        plate: &Statement,
    ) -> Option<[Statement; 2]> {
        let (size, rows) = (Loop::of(&first.op)?.size, Loop::of(&plate.op)?);
        let subscript = match plate.op.subscripts(arrays)?[..] {
            [] => rows.index,
            [only] => only.var()?,
            _ => return None,
        };
        if subscript == rows.index && self.facts.shapes.are_equal(rows.size, size) {
            let nothing = Statement { outs: Vec::new(), op: Op::Undefined, span: plate.span };
            return Some([plate.clone(), nothing]);
        }
        // The outputs keep their own rows, so they stay behind, with the draws that make them.
        let is_kept = !plate.outs.is_empty();
        if !plate.op.runs(&Op::is_weight) || is_kept && !self.is_separable(plate) {
            return None;
        }
        let mut stays = plate.keeping(&|op| is_kept && op.is_draw());
        self.prune(&mut stays, &mut plate.outs.iter().copied().collect());
        let mut weights = plate.keeping(&|op| !is_kept || !op.is_draw());
        self.prune(&mut weights, &mut FxHashSet::default());
        if !is_kept {
            stays.op = Op::Undefined;
        }
        let span = std::mem::replace(&mut self.builder.span, plate.span);
        let aligned = match Loop::of(&weights.op)? {
            rows if subscript == rows.index => Some(self.pad(&rows, arrays, size)),
            rows if first.op.runs(&is_discrete_draw) => {
                self.sort_rows(&rows, subscript, arrays, size)
            }
            _ => None,
        };
        self.builder.span = span;
        Some([aligned?, stays])
    }

    fn pad(&mut self, rows: &Loop, arrays: &FxHashSet<Var>, size: Operand) -> Statement {
        if rows.body.statements.iter().any(|each| element_read(each, arrays).is_some()) {
            let holds = self.builder.prim(Prim::LessEqual, &[rows.size, size]);
            let message = "the index {0} is out of range for an array of size {0}";
            self.builder.check(holds, message, &[size]);
        } else {
            let count = self.builder.count_between(size, rows.size);
            self.run_beyond(rows, arrays, size, count, |s, k| s.builder.offset(size, k));
        }
        self.new_plate(size, |s, index| {
            let runs = s.builder.prim(Prim::Less, &[index, rows.size]);
            s.branches(runs, |s, runs| match runs {
                true => s.row(&mut Substitution::default(), rows.index, index, rows.body),
                false => Vec::new(),
            });
        })
    }

    /// Sorts the rows by a subscript that is data.
    fn sort_rows(
        &mut self,
        rows: &Loop,
        subscript: Var,
        arrays: &FxHashSet<Var>,
        size: Operand,
    ) -> Option<Statement> {
        if [subscript.into(), rows.size, size].iter().any(|&each| self.facts.is_varying(each)) {
            return None;
        }
        let mut key = self.computing(rows.body, subscript, size)?;
        self.prune_block(&mut key, &mut FxHashSet::default());
        // One more bin takes the rows whose subscript is out of range, or is not reached.
        let bins = self.plate(rows.size, |s, row| {
            let group = s.row(&mut Substitution::default(), rows.index, row, &key)[0];
            vec![s.builder.prim(Prim::Min, &[group, size])]
        })[0];
        let (index, count) =
            (self.builder.fresh(None, Type::Nat), self.builder.offset(size, nat(1)));
        let body = self.block(|s| vec![s.builder.index(bins, index.into()), nat(1)]);
        let tally = Op::Tally { bins: count, lo: nat(0), hi: rows.size, index, body };
        let counts = self.builder.emit(tally, [Type::array(Type::Nat)])[0];
        let table = self.builder.formula(ROWS, &[("bins", bins), ("counts", counts)], None)[0];
        let beyond = self.builder.index(table, size);
        let count = self.builder.size(beyond);
        self.note_from(0);
        self.run_beyond(rows, arrays, size, count, |s, k| s.builder.index(beyond, k));
        Some(self.new_plate(size, |s, group| {
            let own = s.builder.index(table, group);
            let count = s.builder.size(own);
            s.note_from(0);
            s.plate(count, |s, k| {
                let (row, mut copies) = (s.builder.index(own, k), Substitution::default());
                copies.replace(subscript, group);
                s.row(&mut copies, rows.index, row, rows.body)
            });
        }))
    }

    /// The part of a block that computes a variable, and gives `otherwise` where the data takes an arm
    /// without it.
    fn computing(&mut self, block: &Block, var: Var, otherwise: Operand) -> Option<Block> {
        let mut statements = Vec::new();
        for statement in &block.statements {
            let mut pure = statement.keeping(&|_| false);
            if statement.outs == [var] {
                statements.push(pure);
                return Some(Block { statements, results: vec![var.into()] });
            }
            if Definitions::of([statement]).get(var.into()).is_some() {
                let Op::If { condition, .. } = statement.op else { return None };
                for (arm, original) in pure.op.blocks_mut().into_iter().zip(statement.op.blocks()) {
                    *arm = match Definitions::of(&original.statements).get(var.into()) {
                        Some(_) => self.computing(original, var, otherwise)?,
                        None => Block { statements: Vec::new(), results: vec![otherwise] },
                    };
                }
                let out = self.builder.fresh(None, Type::Nat);
                statements.push(Statement { outs: vec![out], ..pure });
                let block = Block { statements, results: vec![out.into()] };
                return (!self.facts.is_varying(condition)).then_some(block);
            }
            // A guard may be what keeps the computation from failing.
            if statement.op.runs(&Op::is_guard) {
                return None;
            }
            statements.push(pure);
        }
        None
    }

    /// Writes so many rows, in which every element of the arrays is out of range.
    fn run_beyond(
        &mut self,
        rows: &Loop,
        arrays: &FxHashSet<Var>,
        size: Operand,
        count: Operand,
        row: impl FnOnce(&mut Self, Operand) -> Operand,
    ) {
        let mut body = rows.body.clone();
        self.fail_at_reads(&mut body, arrays, size);
        self.prune_block(&mut body, &mut FxHashSet::default());
        self.plate(count, |s, k| {
            let row = row(s, k);
            s.row(&mut Substitution::default(), rows.index, row, &body)
        });
    }

    /// Ends each block at its first read of the arrays, with that read's error.
    fn fail_at_reads(&mut self, block: &mut Block, arrays: &FxHashSet<Var>, size: Operand) {
        let read = |(at, each)| Some((at, element_read(each, arrays)?));
        if let Some((at, position)) = block.statements.iter().enumerate().find_map(read) {
            let types: Vec<Type> = block.results.iter().map(|&x| self.builder.ty(x)).collect();
            let end = self.block(|s| {
                s.builder.check_index(position, size);
                s.builder.emit(Op::Undefined, types)
            });
            block.statements.splice(at.., end.statements);
            block.results = end.results;
        }
        for statement in &mut block.statements {
            if matches!(statement.op, Op::Size(Operand::Var(array)) if arrays.contains(&array)) {
                statement.op = Op::Prim(Prim::Add, vec![size, nat(0)]);
            }
            for inner in statement.op.blocks_mut() {
                self.fail_at_reads(inner, arrays, size);
            }
        }
    }

    fn row(
        &mut self,
        map: &mut Substitution,
        index: Var,
        at: Operand,
        body: &Block,
    ) -> Vec<Operand> {
        self.note_from(0);
        map.bind(index, at);
        self.inline(map, body)
    }

    /// A plate without outputs, which is not written.
    fn new_plate(&mut self, size: Operand, each: impl FnOnce(&mut Self, Operand)) -> Statement {
        self.plate(size, |s, index| {
            each(s, index);
            Vec::new()
        });
        self.builder.pop().expect("the plate was just written")
    }
}

pub(super) fn is_discrete_draw(op: &Op) -> bool {
    matches!(op, Op::Plus(_)) || matches!(op, Op::Draw(family, _) if family.has_masses())
}

/// The position at which a statement reads one of the arrays.
fn element_read(statement: &Statement, arrays: &FxHashSet<Var>) -> Option<Operand> {
    match statement.op {
        Op::Index(Operand::Var(array), position) if arrays.contains(&array) => Some(position),
        _ => None,
    }
}
