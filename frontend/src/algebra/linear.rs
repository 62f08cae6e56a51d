//! An affine function of an array, as code that can be run at a point or along a direction.
//!
//! ```text
//! y = array i of n: c[i] + w[i] * x[i]     along d:     array i of n: w[i] * d[i]
//! ```
//!
//! The constant terms are left out of the second, not subtracted, so nothing cancels. Running it along
//! each vector of a basis gives the function's matrix, however the model spelled it.

use crate::analysis::{Degree, Linearity};
use crate::ir::builder::Builder;
use crate::ir::{
    Block, Emit, Folding, Functions, Literal, Note, Op, Operand, Rewrite, Statement, Substitution,
    Var, remove_dead_from,
};
use crate::tables::Prim;

pub struct Linear {
    source: Var,
    whole: Block,
    /// The same code without its constant terms.
    part: Block,
}

impl Linear {
    /// The one result of a block as a function of `source`, if it is affine. Effects are left out.
    pub fn of(
        builder: &mut Builder,
        functions: &Functions,
        source: Var,
        whole: Block,
    ) -> Option<Linear> {
        let linearity = Linearity::of(source, &whole.statements);
        (linearity.degree(whole.results[0]) == Degree::Affine).then_some(())?;
        Self::of_each(builder, functions, source, whole)
    }

    /// The same for any number of results, some of which may be constant.
    pub fn of_each(
        builder: &mut Builder,
        functions: &Functions,
        source: Var,
        mut whole: Block,
    ) -> Option<Linear> {
        let linearity = Linearity::of(source, &whole.statements);
        if whole.results.iter().any(|&result| linearity.degree(result) == Degree::Other) {
            return None;
        }
        whole.statements = whole.statements.iter().map(|each| each.keeping(&|_| false)).collect();
        remove_dead_from(&mut whole, &builder.vars, functions);
        if whole.has_effects(functions) {
            return None;
        }
        let mut part = whole.clone();
        Dropper { builder, linearity }.block(&mut part, &vec![true; whole.results.len()]);
        remove_dead_from(&mut part, &builder.vars, functions);
        Some(Linear { source, whole, part })
    }

    /// Writes the function's value.
    pub fn at(&self, builder: &mut Builder, point: Operand) -> Operand {
        self.each_at(builder, point)[0]
    }

    /// Writes the value of each result.
    pub fn each_at(&self, builder: &mut Builder, point: Operand) -> Vec<Operand> {
        self.write(builder, &self.whole, point)
    }

    /// Writes how much each result grows when this is added to the argument.
    pub fn along(&self, builder: &mut Builder, direction: Operand) -> Vec<Operand> {
        self.write(builder, &self.part, direction)
    }

    /// Writes that growth for `scale` times each column of a square matrix.
    pub fn along_columns(&self, builder: &mut Builder, matrix: Operand, scale: f64) -> Operand {
        let (size, ty) = (builder.size(matrix), builder.ty(self.source.into()));
        builder.plate(size, |builder, k| {
            let text = match ty.depth() {
                0 => "scale * m[0][k]",
                _ => "array i of size(m): scale * m[i][k]",
            };
            let named = [("m", matrix), ("k", k), ("scale", Literal::Prob(scale).into())];
            let column = builder.formula(text, &named, Some(&ty))[0];
            self.along(builder, column)
        })[0]
    }

    /// Writes the value at zero, and the columns of the matrix, for an argument of this size.
    pub fn parts(&self, builder: &mut Builder, size: Operand) -> (Operand, Operand) {
        let (named, ty) = ([("n", size)], builder.ty(self.source.into()));
        let zeros = builder.formula("array _ of n: 0", &named, Some(&ty))[0];
        let identity = builder.formula("identity(n)", &named, None)[0];
        (self.at(builder, zeros), self.along_columns(builder, identity, 1.0))
    }

    /// The variables from outside on which that growth depends.
    pub fn coefficients(&self) -> Vec<Var> {
        let mut all = self.part.free_vars();
        all.retain(|&var| var != self.source);
        all
    }

    fn write(&self, builder: &mut Builder, code: &Block, argument: Operand) -> Vec<Operand> {
        let mut map = Substitution::default();
        map.bind(self.source, argument);
        Folding(builder).inline(&mut map, code)
    }
}

/// Puts zero in place of each constant that is added to an affine value, or stands where one may.
struct Dropper<'a> {
    builder: &'a mut Builder,
    linearity: Linearity,
}

impl Dropper<'_> {
    /// `is_affine` says which of the block's results stand for affine values.
    fn block(&mut self, block: &mut Block, is_affine: &[bool]) {
        self.builder.open();
        for mut statement in std::mem::take(&mut block.statements) {
            self.statement(&mut statement);
            self.builder.push(statement);
        }
        let results = block.results.iter_mut().zip(is_affine).filter(|(_, is_affine)| **is_affine);
        results.for_each(|(result, _)| self.term(result));
        block.statements = self.builder.close(Vec::new()).statements;
    }

    fn statement(&mut self, Statement { outs, op, .. }: &mut Statement) {
        let degree = |&out: &Var| self.linearity.degree(out.into());
        let mut is_affine: Vec<bool> =
            outs.iter().map(|out| degree(out) == Degree::Affine).collect();
        match op {
            Op::Prim(Prim::Add | Prim::Sub, terms) | Op::ArrayLiteral(terms) if is_affine[0] => {
                terms.iter_mut().for_each(|term| self.term(term));
            }
            Op::Alias(note, _) => *note = Note::Same,
            Op::Chain { state, .. } => {
                let starts = state.iter_mut().zip(&is_affine).filter(|(_, is_affine)| **is_affine);
                starts.for_each(|((_, start), _)| self.term(start));
            }
            Op::Tally { .. } => is_affine.insert(0, false),
            _ => {}
        }
        op.blocks_mut().into_iter().for_each(|inner| self.block(inner, &is_affine));
    }

    fn term(&mut self, term: &mut Operand) {
        if self.linearity.degree(*term) == Degree::Constant {
            *term = zeros_like(self.builder, *term);
        }
    }
}

fn zeros_like(builder: &mut Builder, value: Operand) -> Operand {
    let ty = builder.ty(value);
    if ty.depth() == 0 {
        return Literal::number(&ty, 0).into();
    }
    let size = builder.size(value);
    builder.plate(size, |builder, index| {
        let element = builder.index(value, index);
        vec![zeros_like(builder, element)]
    })[0]
}
