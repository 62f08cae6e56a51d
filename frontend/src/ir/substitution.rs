//! What the variables of some code stand for in a copy of it.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::builder::Builder;
use super::{Operand, Statement, Var};

/// A variable that it does not list stands for itself.
#[derive(Clone, Debug, Default)]
pub struct Substitution {
    values: FxHashMap<Var, Operand>,
    replaced: FxHashMap<Var, Operand>,
    arrays: FxHashMap<Var, Elements>,
}

/// What a [folding copy](Rewrite::copy_folding) reads in place of an array.
#[derive(Clone, Debug)]
pub enum Elements {
    /// The one element that is read.
    Only { element: Operand, size: Operand },
    /// The body of this plate, which has no effects but checks, is run again for each element.
    Computed { plate: Rc<Statement>, column: usize },
}

impl Substitution {
    pub fn bind(&mut self, var: Var, operand: Operand) {
        self.values.insert(var, operand);
    }

    pub fn bind_all(&mut self, vars: &[Var], operands: &[Operand]) {
        self.values.extend(vars.iter().copied().zip(operands.iter().copied()));
    }

    /// Lets a value stand for a variable of the code, whose statement a folding copy then leaves out.
    pub fn replace(&mut self, var: Var, operand: Operand) {
        self.replaced.insert(var, operand);
    }

    pub fn replacement(&self, var: Var) -> Option<Operand> {
        self.replaced.get(&var).copied()
    }

    /// Takes an array apart. It is one from outside the code that is copied.
    pub fn bind_elements(&mut self, array: Var, elements: Elements) {
        self.arrays.insert(array, elements);
    }

    pub fn get(&self, var: Var) -> Option<Operand> {
        self.values.get(&var).copied()
    }

    pub fn operand(&self, operand: Operand) -> Operand {
        operand.var().and_then(|var| self.get(var)).unwrap_or(operand)
    }

    pub fn operands(&self, operands: &[Operand]) -> Vec<Operand> {
        operands.iter().map(|&operand| self.operand(operand)).collect()
    }

    pub fn elements(&self, array: Operand) -> Option<&Elements> {
        self.arrays.get(&self.operand(array).var()?)
    }

    /// Lets `var` stand for a fresh variable of the same name and type.
    pub fn rename(&mut self, builder: &mut Builder, var: Var) -> Var {
        let info = builder.vars[var].clone();
        let fresh = builder.fresh(info.name, info.ty);
        self.bind(var, fresh.into());
        fresh
    }
}
