//! The representation analysis (Sumii and Kobayashi, section 6): what a generating extension can
//! leave out without changing what it generates.
//!
//! | what it finds | what is left out |
//! | --- | --- |
//! | a binding that nothing needs | its evaluation, and every let-insertion in that |
//! | a call that gives a known function all its arguments | the test of the function's tag, partial applications, and a recursive function's closure of itself |
//! | arithmetic on whole numbers and booleans | the tags and the builder, [if](super::direct) the operands are static |
//! | an element of an array that may be static | the copy of the array, and the tag of the index |
//! | a function whose inputs and result are [always static](super::flow) | all tags, keys and skeletons, in its [untagged clone](super::untagged) |
//! | a variable that is never static | the attempt at untagged arithmetic on it |
//!
//! The search for uses runs backwards, so a binding is met after all its uses.

use cranelift_entity::SecondaryMap;

use super::flow::Facts;
use crate::core::{Expr, Kind, Local, Program, Reducer, Statement};
use crate::types::{Name, Type};

#[derive(Default)]
pub(super) struct Analysis {
    pub facts: Facts,
    uses: SecondaryMap<Local, usize>,
    /// For a variable that is bound to a lambda, the arguments that make a call.
    arities: SecondaryMap<Local, usize>,
}

impl Analysis {
    pub fn of(program: &Program, statics: &[Name]) -> Self {
        let mut analysis = Self { facts: Facts::of(program, statics), ..Self::default() };
        analysis.expression(&program.body);
        analysis
    }

    pub fn is_needed(&self, statement: &Statement) -> bool {
        match statement {
            Statement::Let(local, _) | Statement::Recursive(local, _) => self.uses[*local] > 0,
            Statement::Draw(..) | Statement::Guard(_) => true,
        }
    }

    /// The variable that holds a function, if that is known and takes exactly so many arguments.
    pub fn callee(&self, function: &Expr, arguments: usize) -> Option<Local> {
        match function.kind {
            Kind::Local(local) if self.arities[local] == arguments => Some(local),
            _ => None,
        }
    }

    fn statement(&mut self, statement: &Statement) {
        match statement {
            _ if !self.is_needed(statement) => {}
            Statement::Let(local, value) | Statement::Recursive(local, value) => {
                let outside = self.uses[*local];
                self.expression(value);
                let (mut body, mut arity) = (value, 0);
                while let Kind::Lambda(_, inner) = &body.kind {
                    (body, arity) = (inner, arity + 1);
                }
                // A function that calls itself is η-expanded.
                let mut result = &body.ty;
                while let (Type::Function(_, rest), true) = (result, self.uses[*local] > outside) {
                    (result, arity) = (rest, arity + 1);
                }
                self.arities[*local] = arity;
            }
            Statement::Draw(_, expr) | Statement::Guard(expr) => self.expression(expr),
        }
    }

    fn all<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Expr>) {
        exprs.into_iter().for_each(|expr| self.expression(expr));
    }

    fn expression(&mut self, expr: &Expr) {
        use Kind::*;
        match &expr.kind {
            Local(local) => self.uses[*local] += 1,
            Literal(_) | Unit | Reject => {}
            Block(statements, result) => {
                self.expression(result);
                statements.iter().rev().for_each(|statement| self.statement(statement));
            }
            Prim(_, all)
            | Construct(_, all)
            | ArrayLiteral(all)
            | Matrix(_, all)
            | Fail(_, all)
            | Distribution(_, all)
            | Plus(all) => self.all(all),
            Trial(stage) => self.expression(stage),
            First(a) | Second(a) | Lambda(_, a) | Size(a) | Sort(a) | Return(a) | Factor(a) => {
                self.expression(a)
            }
            Pair(a, b)
            | Apply(a, b)
            | Index(a, b)
            | Observe(a, b)
            | Disintegrate(a, b)
            | Array { size: a, element: b, .. }
            | Plate { size: a, body: b, .. }
            | Expect { measure: a, integrand: b, .. } => self.all([&**a, b]),
            If(a, b, c)
            | Reduce { combine: a, zero: b, array: c }
            | Fold { lo: a, hi: b, term: c, .. }
            | Integral { lo: a, hi: b, integrand: c, .. }
            | Chain { start: a, steps: b, body: c, .. } => self.all([&**a, b, c]),
            Case(scrutinee, arms) => {
                self.all(arms.iter().map(|(_, arm)| arm).chain([&**scrutinee]))
            }
            Bucket { lo, hi, reducer, .. } => {
                self.all([&**lo, hi]);
                self.reducer(reducer);
            }
        }
    }

    fn reducer(&mut self, reducer: &Reducer) {
        match reducer {
            Reducer::Add(amount) => self.expression(amount),
            Reducer::Index { position, size, each, .. } => {
                self.all([position, size]);
                self.reducer(each);
            }
            Reducer::Split(_, first, second) | Reducer::Fanout(first, second) => {
                if let Reducer::Split(test, ..) = reducer {
                    self.expression(test);
                }
                self.reducer(first);
                self.reducer(second);
            }
            Reducer::Nop => {}
        }
    }
}
