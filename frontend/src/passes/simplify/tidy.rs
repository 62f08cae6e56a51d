//! Tidying: copying code through the online builder, with what ranges prove.
//!
//! It folds constants, shares terms, decides comparisons, and so drops guards, checks and branches.
//! A comparison is kept if computing its operands may fail. In a loop, an element of a random
//! `array` is computed in place when that is cheap, which shows the other rules what it is made of.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Simplifier;
use super::facts::{holds, is_check, is_draw, is_loop, is_random, is_transparent, is_weight, nat};
use crate::ir::range::Interval;
use crate::ir::{Block, Literal, Op, Operand, Statement, Substitution, Var};
use crate::tables::Prim;
use crate::types::Type;

/// The most statements in an element that is computed again at each use.
const MOST_CHEAP: usize = 24;
/// How many arrays may be computed in place within one another.
const MOST_NESTED: usize = 3;

/// The arrays whose elements may be computed in place.
#[derive(Default)]
pub(super) struct Arrays {
    /// Each with its definition, and the depth of loops there.
    known: FxHashMap<Var, (Rc<Statement>, usize)>,
    /// How often each array is read, other than for its size.
    reads: FxHashMap<Var, usize>,
    is_enabled: bool,
    depth: usize,
    nested: usize,
}

impl Simplifier {
    /// A tidy copy of a program's or a function's body.
    pub(super) fn tidy(&mut self, body: &Block, inlines: bool) -> Block {
        self.arrays = Arrays { is_enabled: inlines, ..Arrays::default() };
        if inlines {
            let reads = &mut self.arrays.reads;
            let is_array = |var: &Var| self.builder.vars[*var].ty.element().is_some();
            body.for_each_use(&mut |operand| {
                if let Some(array) = operand.var().filter(is_array) {
                    *reads.entry(array).or_default() += 1;
                }
            });
            body.for_each_statement(&mut |statement| {
                if let Op::Size(Operand::Var(array)) = statement.op {
                    *reads.entry(array).or_default() -= 1;
                }
            });
        }
        self.builder.open_function();
        let results = self.inline(&mut Substitution::default(), body);
        self.arrays = Arrays::default();
        self.builder.close(results)
    }

    /// Copies a block into the open one, and gives its results.
    pub(super) fn inline(&mut self, copies: &mut Substitution, block: &Block) -> Vec<Operand> {
        block.statements.iter().for_each(|statement| self.copy(copies, statement));
        copies.operands(&block.results)
    }

    /// Copies a statement into the open block.
    pub(super) fn copy(&mut self, copies: &mut Substitution, statement: &Statement) {
        let span = std::mem::replace(&mut self.builder.span, statement.span);
        let (written, first) = (self.builder.written().len(), self.builder.vars.len());
        let values = self.copy_op(copies, statement);
        for (&out, &value) in statement.outs.iter().zip(&values) {
            let Operand::Var(var) = value else { continue };
            if self.builder.vars[var].name.is_none() {
                self.builder.vars[var].name = self.builder.vars[out].name.clone();
            }
            if self.facts.valid.contains(&out) && var.as_u32() as usize >= first {
                self.facts.valid.insert(var);
            }
        }
        copies.bind_all(&statement.outs, &values);
        for statement in &self.builder.written()[written..] {
            self.facts.note_outs(statement, &self.builder.vars);
        }
        self.builder.span = span;
    }

    fn copy_op(&mut self, copies: &mut Substitution, statement: &Statement) -> Vec<Operand> {
        if let Some(block) = self.without_counter(statement) {
            return self.inline(copies, &block);
        }
        let mut op = statement.op.without_blocks();
        op.operands_mut().into_iter().for_each(|operand| *operand = copies.operand(*operand));
        let types: Vec<Type> =
            statement.outs.iter().map(|&out| self.builder.ty(out.into())).collect();
        match (&op, &statement.op) {
            (Op::Prim(prim, operands), _) => return vec![self.prim(*prim, operands)],
            (&Op::Index(array, position), &Op::Index(original, _)) => {
                let element = self.element(copies, original, position);
                return vec![element.unwrap_or_else(|| self.builder.index(array, position))];
            }
            (&Op::Alias(_, value), _) => return vec![value],
            (&Op::Size(array), _) => return vec![self.size(array)],
            (Op::ArrayLiteral(elements), _) => {
                let element = types[0].element().expect("an array").clone();
                return vec![self.builder.array(elements.clone(), element)];
            }
            (&Op::Guard(holds), _) => {
                self.builder.guard(holds);
                return Vec::new();
            }
            (Op::Factor(Operand::Literal(Literal::Prob(1.0))), _) => return Vec::new(),
            (&Op::Check { holds, .. }, _) => {
                if self.builder.truth(holds) == Some(true) {
                    return Vec::new();
                }
                self.builder.assume(holds, true);
            }
            (&Op::If { condition, .. }, Op::If { then, otherwise, .. }) => {
                if let Some(truth) = self.builder.truth(condition) {
                    return self.inline(copies, if truth { then } else { otherwise });
                }
            }
            _ => {}
        }
        op.binders_mut().into_iter().for_each(|var| *var = copies.rename(&mut self.builder, *var));
        self.facts.note_binders(&op, &statement.op, &self.builder.vars);
        let depth = usize::from(is_loop(&op));
        self.arrays.depth += depth;
        for (new, old) in op.blocks_mut().into_iter().zip(statement.op.blocks()) {
            self.builder.open();
            let results = self.inline(copies, old);
            *new = self.builder.close(results);
        }
        self.arrays.depth -= depth;
        if self.arrays.is_enabled
            && matches!(op, Op::Plate { .. })
            && !holds(&op, &|op| is_random(op) || is_weight(op) || is_check(op))
            && self.facts.varies(&op)
        {
            let definition = (Rc::new(statement.clone()), self.arrays.depth);
            self.arrays.known.extend(statement.outs.iter().map(|&out| (out, definition.clone())));
        }
        match op.has_effects(&self.functions) {
            true => self.builder.emit(op, types),
            false => self.builder.emit_pure(op, types),
        }
    }

    /// A chain that counts its steps in its state, as one that reads them from its index.
    fn without_counter(&mut self, statement: &Statement) -> Option<Block> {
        let Op::Chain { state, body, .. } = &statement.op else { return None };
        let counts = |(&(var, _), &next): (&(Var, Operand), &Operand)| {
            let step = [var.into(), nat(1)];
            body.statements.iter().any(|each| match &each.op {
                Op::Prim(Prim::Add, both) => {
                    next == each.outs[0].into() && step.iter().all(|operand| both.contains(operand))
                }
                _ => false,
            })
        };
        let position = state.iter().zip(&body.results).position(counts)?;
        let mut chain = statement.clone();
        let Op::Chain { steps, index, state, body } = &mut chain.op else { return None };
        let (var, start) = state.remove(position);
        let plus = |out, count| Statement {
            outs: vec![out],
            op: Op::Prim(Prim::Add, vec![start, count]),
            span: statement.span,
        };
        body.results.remove(position);
        body.statements.insert(0, plus(var, (*index).into()));
        let last = plus(chain.outs.remove(position), *steps);
        Some(Block {
            statements: vec![chain, last],
            results: statement.outs.iter().map(|&out| out.into()).collect(),
        })
    }

    fn prim(&mut self, prim: Prim, operands: &[Operand]) -> Operand {
        if matches!(prim, Prim::Less | Prim::LessEqual | Prim::Equal)
            && !operands.iter().any(|&operand| self.facts.is_fallible(operand))
            && let Some(truth) =
                Interval::of_prim(prim, &[0, 1].map(|side| self.range(operands[side]))).truth()
        {
            return Literal::Bool(truth).into();
        }
        self.builder.prim(prim, operands)
    }

    pub(super) fn size(&mut self, array: Operand) -> Operand {
        match (self.facts.size(array), self.facts.alphas(array)) {
            (Some(size), _) if !self.facts.is_fallible(array) || size.var().is_some() => size,
            (_, Some(alphas)) => self.builder.size(alphas),
            _ => self.builder.size(array),
        }
    }

    /// An element of an array of the original, computed in place.
    fn element(
        &mut self,
        copies: &mut Substitution,
        array: Operand,
        position: Operand,
    ) -> Option<Operand> {
        let array = array.var()?;
        let (statement, depth) = self.arrays.known.get(&array)?.clone();
        let Op::Plate { size, index, body } = &statement.op else { return None };
        let is_cheap = |statement: &Statement| match statement.op {
            Op::Prim(prim, _) => {
                use Prim::{Add, Div, Mul, Neg, Sub, ToInt, ToNat, ToProb, ToReal};
                matches!(prim, Add | Sub | Mul | Div | Neg | ToReal | ToInt | ToProb | ToNat)
            }
            Op::Index(..) | Op::Size(_) => true,
            _ => false,
        };
        let is_cheap = body.statements.len() <= MOST_CHEAP && body.statements.iter().all(is_cheap);
        let is_only_use = self.arrays.reads.get(&array) == Some(&1)
            && statement.outs.len() == 1
            && self.arrays.depth == depth + 1
            && self.facts.is_index(position);
        let is_scalar = self.builder.vars[array].ty.element()?.element().is_none();
        if self.arrays.depth <= depth
            || self.arrays.nested == MOST_NESTED
            || !(is_cheap && is_scalar || is_only_use)
        {
            return None;
        }
        let size = copies.operand(*size);
        let mut position = position;
        if !self.facts.is_below(position, size, &self.builder.vars) {
            let written = self.builder.written().len();
            let text = "if i < n: i else: error(\"the index is out of range\")";
            position = self.formula(text, &[("i", position), ("n", size)], Type::Nat);
            self.note_from(written);
        }
        copies.bind(*index, position);
        self.arrays.nested += 1;
        let results = self.inline(copies, body);
        self.arrays.nested -= 1;
        Some(results[statement.outs.iter().position(|&out| out == array)?])
    }

    /// Drops the results of a statement that are not `live`, and tells whether the statement itself
    /// is needed. A draw that cannot fail is not, unless it is used.
    pub(super) fn trim(&self, statement: &mut Statement, live: &FxHashSet<Var>) -> bool {
        let mut used: Vec<bool> = statement.outs.iter().map(|out| live.contains(out)).collect();
        if !used.contains(&true) && self.is_silent(statement) {
            return false;
        }
        let kept = match &statement.op {
            Op::Chain { state, .. } => state.len(),
            Op::If { .. } | Op::Plus(_) | Op::Plate { .. } => 0,
            _ => used.len(),
        };
        if kept < used.len() {
            used[..kept].fill(true);
            retain(&mut statement.outs, &used);
            statement
                .op
                .blocks_mut()
                .into_iter()
                .for_each(|block| retain(&mut block.results, &used));
        }
        true
    }

    /// Trims a statement at every depth, and adds what it still reads to `live`.
    pub(super) fn prune(&self, statement: &mut Statement, live: &mut FxHashSet<Var>) -> bool {
        if !self.trim(statement, live) {
            return false;
        }
        if is_transparent(&statement.op) {
            statement.op.blocks_mut().into_iter().for_each(|block| self.prune_block(block, live));
            live.extend(statement.op.operands().into_iter().filter_map(|operand| operand.var()));
        } else {
            statement.op.for_each_use(&mut |operand| live.extend(operand.var()));
        }
        true
    }

    pub(super) fn prune_block(&self, block: &mut Block, live: &mut FxHashSet<Var>) {
        live.extend(block.results.iter().filter_map(|result| result.var()));
        block.statements.reverse();
        block.statements.retain_mut(|statement| self.prune(statement, live));
        block.statements.reverse();
    }

    /// Whether a statement has no effect but draws that cannot fail.
    fn is_silent(&self, statement: &Statement) -> bool {
        let op = &statement.op;
        match op {
            _ if is_draw(op) => self.facts.valid.contains(&statement.outs[0]),
            Op::If { .. } | Op::Plate { .. } | Op::Chain { .. } => op
                .blocks()
                .into_iter()
                .flat_map(|block| &block.statements)
                .all(|inner| self.is_silent(inner)),
            _ => !op.has_effects(&self.functions),
        }
    }
}

fn retain<T>(items: &mut Vec<T>, used: &[bool]) {
    let mut used = used.iter();
    items.retain(|_| used.next() == Some(&true));
}
