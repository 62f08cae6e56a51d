//! The terms of a fold, as the rows of one plate that also makes their draws.
//!
//! ```text
//! xs <~ plate _ of n: m; summate i from 0 to n: f(xs[i])       ⇒    rows: do { x <~ m; return f(x) }
//! chain s from 0 of n: do { x <~ m; if x: s + 1 else: s }      ⇒    rows: do { x <~ m; if x: 1 else: 0 }
//! ```

use rustc_hash::{FxHashMap, FxHashSet};

use super::combiner;
use crate::analysis::{Definitions, Dependence, needed};
use crate::ir::builder::Builder;
use crate::ir::{
    Block, Emit, Fold, Literal, Op, Operand, Rewrite, Statement, Substitution, Var, nat,
};
use crate::passes::editor::{Editor, Fused, Sheet};
use crate::tables::{Constraint, Family, Prim};
use crate::types::Type;

pub struct Rows {
    pub size: Operand,
    index: Var,
    /// One row. Its results are the elements of the arrays that something else reads.
    pub body: Block,
    pub arrays: Vec<Var>,
    pub term: Operand,
    /// The positions of the plates that have been taken in.
    pub earlier: Vec<usize>,
    /// What depends on an effect of the row, and what on its index.
    random: Dependence<bool>,
    indexed: Dependence<bool>,
    /// The arrays that hold the random values which are needed outside the rows.
    columns: FxHashMap<Operand, Operand>,
}

impl Rows {
    /// The terms of the fold or the counting chain at a position.
    pub fn of(editor: &mut Editor, sheet: &Sheet, at: usize) -> Option<Self> {
        let last = tabulate(editor, sheet.get(at)?)?;
        let Fused { mut plate, earlier } = editor.fuse(sheet, at, &last, &|_| false);
        editor.facts.note(&plate, &editor.builder.vars);
        let Op::Plate { size, index, mut body } = plate.op else { return None };
        let (term, _) = (body.results.pop()?, plate.outs.pop());
        let acts = |op: &Op| op.has_effects(&editor.functions);
        Some(Self {
            random: Dependence::within(&body.statements, &[], &acts),
            indexed: Dependence::within(&body.statements, &[index], &|_| false),
            arrays: plate.outs,
            columns: FxHashMap::default(),
            size,
            index,
            body,
            term,
            earlier,
        })
    }

    pub fn is_random(&self, value: Operand) -> bool {
        self.random.of(value)
    }

    /// Whether a value has the same law in every row.
    pub fn is_alike(&self, value: Operand) -> bool {
        !self.indexed.of(value)
    }

    /// Whether it is the same in every row.
    pub fn is_shared(&self, value: Operand) -> bool {
        self.is_alike(value) && !self.is_random(value)
    }

    /// The statement of a row that binds a random value.
    pub fn find(&self, value: Operand) -> Option<&Statement> {
        let var = value.var().filter(|_| self.is_random(value))?;
        self.body.statements.iter().find(|statement| statement.outs.contains(&var))
    }

    /// How many times a row reads a value or gives it.
    pub fn uses(&self, value: Operand) -> usize {
        let mut count = usize::from(value == self.term);
        self.body.for_each_use(&mut |operand| count += usize::from(operand == value));
        count
    }

    /// The part of a row that computes a value.
    pub fn slice(&self, value: Operand) -> Block {
        let live = needed(&self.body, &[value], &|_| false);
        let is_live = |it: &&Statement| it.outs.iter().any(|&out| live.contains(out));
        Block {
            statements: self.body.statements.iter().filter(is_live).cloned().collect(),
            results: vec![value],
        }
    }

    /// Writes the plate without the statements that bind the `pooled` variables. A draw among those
    /// leaves the checks that `checks` writes. The values that are `wanted` can then be read.
    pub fn write_rest(
        &mut self,
        b: &mut Builder,
        pooled: &FxHashSet<Var>,
        wanted: &[Operand],
        checks: &dyn Fn(&mut Builder, Family, &[Operand]),
    ) {
        let tabulated: Vec<Operand> =
            wanted.iter().copied().filter(|&it| self.is_random(it)).collect();
        let arrays = b.plate(self.size, |b, position| {
            let mut map = Substitution::default();
            map.bind(self.index, position);
            for statement in &self.body.statements {
                match &statement.op {
                    _ if !statement.outs.iter().any(|out| pooled.contains(out)) => {
                        b.copy(&mut map, statement)
                    }
                    Op::Draw(family, parameters) => {
                        let span = std::mem::replace(&mut b.span, statement.span);
                        checks(b, *family, &map.operands(parameters));
                        b.span = span;
                    }
                    _ => {}
                }
            }
            map.operands(&[&self.body.results[..], &tabulated].concat())
        });
        b.define_all(&self.arrays, &arrays);
        self.columns.extend(tabulated.into_iter().zip(arrays[self.arrays.len()..].iter().copied()));
    }

    /// Writes the value that an operand has in the row at a position.
    pub fn at(&self, b: &mut Builder, value: Operand, position: Operand) -> Operand {
        if let Some(&column) = self.columns.get(&value) {
            return b.index(column, position);
        }
        let mut map = Substitution::default();
        map.bind(self.index, position);
        b.inline(&mut map, &self.slice(value))[0]
    }

    /// Writes the sum over the rows of a function of a value.
    pub fn add_up(
        &self,
        b: &mut Builder,
        value: Operand,
        function: impl Fn(&mut Builder, Operand) -> Operand,
    ) -> Operand {
        let term = |b: &mut Builder, position| {
            let value = self.at(b, value, position);
            function(b, value)
        };
        if !self.is_shared(value) {
            return b.fold(Fold::Sum, nat(0), self.size, term);
        }
        let each = term(b, nat(0));
        let count = b.convert(self.size, &b.ty(each));
        b.prim(Prim::Mul, &[count, each])
    }
}

/// A plate of the terms of a fold, or of a chain whose state only gathers terms.
pub fn tabulate(editor: &mut Editor, statement: &Statement) -> Option<Statement> {
    let (size, index, body) = match statement.op {
        Op::Fold { lo, hi, index, ref body, .. } if lo == nat(0) => (hi, index, body.clone()),
        Op::Chain { steps, index, ref state, ref body } => match combiner(statement)? {
            Prim::Add => (steps, index, increments(editor, state[0].0, body)?),
            _ => (steps, index, rivals(state[0].0, body)?),
        },
        _ => return None,
    };
    let terms = editor.builder.fresh(None, Type::array(editor.builder.ty(body.results[0])));
    Some(Statement { outs: vec![terms], op: Op::Plate { size, index, body }, ..*statement })
}

/// The body of a chain that keeps an extreme as the value that it compares, if it does no more with its state.
fn rivals(state: Var, body: &Block) -> Option<Block> {
    let (step, mut statements) = (body.results[0], body.statements.clone());
    let at = statements.iter().position(|it| it.outs.first().copied() == step.var())?;
    let rival = **statements.remove(at).op.operands().iter().find(|&&&it| it != state.into())?;
    let is_stepped = body.statements[at].op.free_vars().contains(&state);
    let terms = Block { statements, results: vec![rival] };
    let is_apart = terms.free_vars().iter().all(|&var| var != state && step != var.into());
    (is_stepped && is_apart).then_some(terms)
}

/// Whether a parameter that is invalid in one term of a sum is so in the sum too.
pub fn is_checked_by_sum(family: Family, position: usize) -> bool {
    family.entry().parameters[position].constraint == Constraint::Finite
}

/// The body of a chain as the amount that it adds to its state, if it does no more with that.
fn increments(editor: &mut Editor, state: Var, body: &Block) -> Option<Block> {
    matches!(editor.builder.vars[state].ty, Type::Nat | Type::Int | Type::Prob | Type::Real)
        .then_some(())?;
    let (mut moved, mut is_weighed) = (Dependence::within(&[], &[state], &|_| false), false);
    for statement in &body.statements {
        moved.trace(statement, &|_| false, &mut |op, reads_state| {
            let only_adds = matches!(op, Op::Prim(Prim::Add | Prim::Sub, _));
            is_weighed |= reads_state && !only_adds || !op.is_transparent();
        });
    }
    let definitions = Definitions::of(&body.statements);
    // Each value that reads the state must be the state plus something else.
    let (mut pending, mut seen) = (vec![body.results[0]], FxHashSet::default());
    while let Some(value) = pending.pop().filter(|_| !is_weighed) {
        if value == state.into() || !seen.insert(value) {
            continue;
        }
        let statement = definitions.get(value).filter(|_| moved.of(value))?;
        match &statement.op {
            Op::Prim(_, both) if !moved.of(both[1]) => pending.push(both[0]),
            Op::Prim(Prim::Add, both) if !moved.of(both[0]) => pending.push(both[1]),
            Op::If { .. } => pending.extend(statement.op.results_for(statement.position_of(value))),
            _ => return None,
        }
    }
    let mut map = Substitution::default();
    map.bind(state, Literal::number(&editor.builder.ty(state.into()), 0).into());
    (!is_weighed).then(|| editor.builder.copy_block(&mut map, body))
}
