//! Tidying: copying code through the online builder, with what ranges prove.
//!
//! It folds constants, shares terms, decides comparisons, and so drops guards, checks and branches.
//! A comparison is kept if computing its operands may fail. In a loop, an element of a random
//! `array` is computed in place when that is cheap, which shows the other rules what it is made of.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Simplifier;
use crate::analysis::Interval;
use crate::ir::builder::Builder;
use crate::ir::{
    Block, Elements, Emit, Literal, Op, Operand, Rewrite, Statement, Substitution, Var,
};
use crate::tables::Prim;
use crate::types::Type;

/// The most statements in an element that is computed again at each use.
const MOST_CHEAP: usize = 24;
/// How many arrays may be computed in place within one another. Past the first few, they may have
/// only so many statements in all, since one that is reached by several ways is copied for each.
const FREELY_NESTED: usize = 3;
const MOST_NESTED_STATEMENTS: usize = 400;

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
    /// The statements that have been copied for the outermost element.
    copied: usize,
}

impl Emit for Simplifier {
    fn builder(&mut self) -> &mut Builder {
        &mut self.builder
    }

    fn enter(&mut self, head: &Op, original: &Op) {
        self.facts.note_binders(head, original, &self.builder.vars);
    }

    fn complete(&mut self) {
        self.note_from(0);
    }
}

impl Rewrite for Simplifier {
    fn rewrite(&mut self, map: &mut Substitution, statement: &Statement) -> Vec<Operand> {
        let (written, first) = (self.builder.written().len(), self.builder.vars.len());
        let values = self.informed(map, statement).unwrap_or_else(|| {
            let depth = usize::from(statement.op.is_loop());
            self.arrays.depth += depth;
            let values = self.copy_folding(map, statement);
            self.arrays.depth -= depth;
            values
        });
        for (out, value) in statement.outs.iter().zip(&values) {
            let is_new = |var: &Var| var.as_u32() as usize >= first;
            if self.chances.contains(out) {
                self.chances.extend(value.var().filter(is_new));
            }
            let is_valid = self.facts.valid.contains(out);
            self.facts.valid.extend(value.var().filter(|var| is_valid && is_new(var)));
        }
        for statement in &self.builder.written()[written..] {
            self.facts.note_outs(statement, &self.builder.vars);
        }
        values
    }

    fn append(&mut self, op: Op, original: &Statement) -> Vec<Operand> {
        if self.arrays.is_enabled
            && matches!(op, Op::Plate { .. })
            && !op.runs(&|op| op.is_random() || op.is_weight() || op.is_check())
            && self.facts.varies(&op)
        {
            let definition = (Rc::new(original.clone()), self.arrays.depth - 1);
            self.arrays.known.extend(original.outs.iter().map(|&out| (out, definition.clone())));
        }
        let types: Vec<Type> =
            original.outs.iter().map(|&out| self.builder.ty(out.into())).collect();
        match op.has_effects(&self.functions) {
            true => self.builder.emit(op, types),
            false => self.builder.emit_pure(op, types),
        }
    }

    /// A check would be an effect, and keep the loop from being separated.
    fn position(&mut self, position: Operand, size: Operand) -> Operand {
        if self.facts.is_below(position, size, &self.builder.vars) {
            return position;
        }
        let written = self.builder.written().len();
        let text = "if i < n: i else: error(\"the index is out of range\")";
        let position = self.formula(text, &[("i", position), ("n", size)], Type::Nat);
        self.note_from(written);
        position
    }

    fn drop_unused(&self, statement: &mut Statement, used: Var) {
        self.prune(statement, &mut FxHashSet::from_iter([used]));
    }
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

    /// What this pass knows better than a folding copy does.
    fn informed(&mut self, map: &mut Substitution, statement: &Statement) -> Option<Vec<Operand>> {
        Some(vec![match statement.op {
            Op::Prim(prim @ (Prim::Less | Prim::LessEqual | Prim::Equal), ref sides) => {
                self.decided(prim, [0, 1].map(|side| map.operand(sides[side])))?
            }
            Op::Index(array, position) => {
                self.in_place(map, array.var()?, map.operand(position))?
            }
            Op::Size(array) if map.elements(array).is_none() => self.size(map.operand(array)),
            _ => return None,
        }])
    }

    /// The value of a comparison, if ranges decide it and its operands cannot fail.
    fn decided(&self, prim: Prim, sides: [Operand; 2]) -> Option<Operand> {
        let truth = Interval::of_prim(prim, &sides.map(|side| self.range(side))).truth()?;
        (!sides.iter().any(|&side| self.facts.is_fallible(side)))
            .then_some(Literal::Bool(truth).into())
    }

    pub(super) fn size(&mut self, array: Operand) -> Operand {
        match (self.facts.shapes.size(array), self.facts.alphas(array)) {
            (Some(size), _) if !self.facts.is_fallible(array) => size,
            (_, Some(alphas)) => self.builder.size(alphas),
            _ => self.builder.size(array),
        }
    }

    /// An element of an array of the original, computed in place.
    fn in_place(
        &mut self,
        map: &mut Substitution,
        array: Var,
        position: Operand,
    ) -> Option<Operand> {
        let (statement, depth) = self.arrays.known.get(&array)?.clone();
        let body = statement.op.blocks()[0];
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
        if self.arrays.nested == 0 {
            self.arrays.copied = 0;
        }
        if self.arrays.depth <= depth
            || self.arrays.nested >= FREELY_NESTED && self.arrays.copied > MOST_NESTED_STATEMENTS
            || !(is_cheap && is_scalar || is_only_use)
        {
            return None;
        }
        let column = statement.position_of(array.into());
        self.arrays.nested += 1;
        self.arrays.copied += 1 + body.statements.len();
        let element = self.element(map, &Elements::Computed { plate: statement, column }, position);
        self.arrays.nested -= 1;
        Some(element)
    }
}
