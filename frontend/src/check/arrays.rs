//! The functions of arrays, as loops. One that reads each element once is merged with the loop that
//! makes its argument.
//!
//! ```text
//! sum(x * y)   ⇒   summate i from 0 to size(x): x[i] * y[i]
//! ```

use super::arithmetic::two;
use super::build::{self, node, prim};
use super::builtins::combiner;
use super::{Checker, lattice, messages};
use crate::core::{Expr, Kind, Statement};
use crate::ir::Fold;
use crate::source::{Result, Span};
use crate::syntax::ast::Operator;
use crate::tables::Prim;
use crate::types::Type::{self, Bool, Nat, Real};

#[derive(Clone, Copy, PartialEq)]
pub enum ArrayFunction {
    Sum,
    Mean,
    Sd,
    Variance,
    Maximum,
    Minimum,
    Dot,
    LogSumExp,
    Cumsum,
    Sort,
    Softmax,
    Concat,
    Fill,
    Range,
    Fold,
}

use ArrayFunction as F;

pub const ARRAY_FUNCTIONS: [(&str, ArrayFunction); 15] = [
    ("sum", F::Sum),
    ("mean", F::Mean),
    ("sd", F::Sd),
    ("variance", F::Variance),
    ("maximum", F::Maximum),
    ("minimum", F::Minimum),
    ("dot", F::Dot),
    ("log_sum_exp", F::LogSumExp),
    ("cumsum", F::Cumsum),
    ("sort", F::Sort),
    ("softmax", F::Softmax),
    ("concat", F::Concat),
    ("fill", F::Fill),
    ("range", F::Range),
    ("fold", F::Fold),
];

/// Of `n` elements. Two passes keep the digits that a large mean would cancel.
const VARIANCE: &str =
    "do { centre = sum(x) / n; real2prob(sum((x - centre) ^ 2)) / int2nat(n - 1) }";

/// `top` is the greatest element. The shift is finite, so that infinite elements give no NaN.
const LOG_SUM_EXP: &str =
    "do { shift = min(max(top, -1e308), 1e308); shift + log(sum(prob2real(exp(x - shift)))) }";

const SOFTMAX: &str = r#"do {
    shift = if -∞ < top && top < ∞: top
            else: error("`softmax` needs a greatest element that is finite, but it is {0}", top);
    total = real2prob(sum(prob2real(exp(x - shift))));
    exp(x - shift) / total }"#;

const CONCAT: &str = "do { n = size(x); array i of n + size(y): if i < n: x[i] else: y[i - n] }";

impl ArrayFunction {
    pub fn usual_parameters(self) -> Vec<Type> {
        let array = Type::array(Real);
        match self {
            F::Dot | F::Concat => vec![array.clone(), array],
            F::Fill => vec![Nat, Real],
            F::Range => vec![Nat],
            F::Fold => vec![combiner(&Real), Real, array],
            _ => vec![array],
        }
    }
}

fn too_short(name: &str, least: i64) -> String {
    let wanted =
        if least == 1 { "an element".into() } else { format!("at least {least} elements") };
    format!("`{name}` needs {wanted}, but the array has size {{0}}")
}

impl Checker {
    pub fn array_function(
        &mut self,
        function: ArrayFunction,
        name: &str,
        mut arguments: Vec<Expr>,
        span: Span,
    ) -> Result<Expr> {
        match function {
            F::Dot => {
                let [x, y] = two(arguments);
                self.dot(x, y, name, span)
            }
            F::Concat => {
                let arrays = arguments.into_iter().map(|array| match array.ty.element() {
                    Some(_) => Ok(array),
                    None => Err(messages::must_be(&array, "each argument of `concat`", "an array")),
                });
                let arrays = arrays.collect::<Result<_>>()?;
                let arrays = self.unify(arrays, "the arguments of `concat`")?.0;
                self.expand(CONCAT, ["x", "y"].into_iter().zip(arrays), &[], span)
            }
            F::Fill | F::Range => {
                let (mut traversal, size) = (self.traversal(span), arguments.remove(0));
                let size = self.convert(size, &Nat)?;
                self.run_for(&mut traversal, size);
                self.unbounded.insert(traversal.index);
                let element = match arguments.pop() {
                    Some(value) => {
                        let value = self.settle(value)?;
                        self.stretched(&mut traversal, value)
                    }
                    None => self.local(traversal.index, span),
                };
                Ok(traversal.array(element))
            }
            F::Fold => self.fold_left(arguments, span),
            _ => self.of_numbers(function, name, arguments.remove(0), span),
        }
    }

    /// A function of one array of numbers. Those that give one number take arrays of any depth.
    fn of_numbers(&mut self, function: F, name: &str, array: Expr, span: Span) -> Result<Expr> {
        let counts = matches!(function, F::Sum | F::Mean | F::Sd | F::Variance | F::Cumsum);
        let is_flat = matches!(function, F::Cumsum | F::Sort | F::Softmax);
        let mut array = self.numbers(array, name, counts, is_flat)?;
        let mut before = Vec::new();
        if let F::LogSumExp | F::Softmax = function {
            let ty = Real.nested(array.ty.depth());
            array = self.convert(array, &ty)?;
        }
        let result = match function {
            F::Sum => self.total(Fold::Sum, array, None, span),
            F::Maximum => self.total(Fold::Max, array, Some(name), span),
            F::Minimum => self.total(Fold::Min, array, Some(name), span),
            F::Mean => {
                let (array, count) = self.counted(array, name, 1, &mut before, span);
                let total = self.total(Fold::Sum, array, None, span);
                self.run(&[Operator::Divide], vec![total, count], span)?
            }
            F::Variance | F::Sd => {
                let array = self.shared(array, &mut before);
                let count = self.counted(array.clone(), name, 2, &mut before, span).1;
                let variance = self.expand(VARIANCE, [("x", array), ("n", count)], &[], span)?;
                if function == F::Sd { prim(Prim::Sqrt, vec![variance], span) } else { variance }
            }
            F::LogSumExp | F::Softmax => {
                let array = self.shared(array, &mut before);
                let (text, user) = if function == F::Softmax {
                    (SOFTMAX, Some(name))
                } else {
                    (LOG_SUM_EXP, None)
                };
                let top = self.total(Fold::Max, array.clone(), user, span);
                self.expand(text, [("x", array), ("top", top)], &[], span)?
            }
            F::Cumsum => self.cumsum(array, span),
            _ => {
                let ty = array.ty.clone();
                node(Kind::Sort(Box::new(array)), ty, span)
            }
        };
        Ok(build::block(before, result, span))
    }

    /// Refuses what is not an array of numbers. If booleans count, `true` is 1.
    fn numbers(&mut self, array: Expr, user: &str, counts: bool, is_flat: bool) -> Result<Expr> {
        let array = self.without_hole(array)?;
        let (depth, element) = (array.ty.depth(), array.ty.innermost());
        let is_number = lattice::is_number(element);
        if depth == 0 || is_flat && depth > 1 || !(is_number || counts && *element == Bool) {
            let role = format!("what `{user}` is applied to");
            return Err(messages::must_be(&array, &role, "an array of numbers"));
        }
        if is_number {
            return Ok(array);
        }
        let span = array.span;
        self.broadcast(vec![array], span, &mut |_, mut truth| {
            Ok(build::choice(truth.remove(0), build::nat(1, span), build::nat(0, span), span))
        })
    }

    /// Combines the numbers at every depth. With a `user`, an empty array is an error.
    fn total(&mut self, fold: Fold, array: Expr, user: Option<&str>, span: Span) -> Expr {
        if array.ty.depth() == 0 {
            return array;
        }
        let mut traversal = self.traversal(span);
        let element = self.element_of(&mut traversal, array);
        self.within_memory(&mut traversal);
        if let Some(user) = user {
            self.at_least(&mut traversal, 1, &too_short(user, 1));
        }
        let term = self.total(fold, element, user, span);
        traversal.fold(fold, term)
    }

    /// The array again, and the number of numbers in it, of which `user` needs at least so many.
    fn counted(
        &mut self,
        array: Expr,
        user: &str,
        least: i64,
        before: &mut Vec<Statement>,
        span: Span,
    ) -> (Expr, Expr) {
        let mut counter = self.traversal(span);
        let (array, count) = if array.ty.depth() == 1 {
            let mut traversal = self.traversal(span);
            let element = self.element_of(&mut traversal, array);
            before.append(&mut traversal.before);
            let count = traversal.size();
            (traversal.array(element), count)
        } else {
            let array = self.shared(array, before);
            (array.clone(), self.count(array, span))
        };
        self.run_for(&mut counter, count);
        self.at_least(&mut counter, least, &too_short(user, least));
        before.append(&mut counter.before);
        (array, counter.size())
    }

    fn count(&mut self, array: Expr, span: Span) -> Expr {
        if array.ty.depth() == 1 {
            return build::size(array, span);
        }
        let mut traversal = self.traversal(span);
        let row = self.element_of(&mut traversal, array);
        let term = self.count(row, span);
        traversal.fold(Fold::Sum, term)
    }

    pub fn dot(&mut self, x: Expr, y: Expr, user: &str, span: Span) -> Result<Expr> {
        let (mut traversal, mut factors) = (self.traversal(span), Vec::new());
        for vector in [x, y] {
            let vector = self.numbers(vector, user, true, true)?;
            factors.push(self.element_of(&mut traversal, vector));
        }
        self.within_memory(&mut traversal);
        let term = self.run(&[Operator::Multiply], factors, span)?;
        Ok(traversal.fold(Fold::Sum, term))
    }

    /// A chain without draws, whose state and output are both the sum so far.
    fn cumsum(&mut self, array: Expr, span: Span) -> Expr {
        let mut traversal = self.traversal(span);
        let term = self.element_of(&mut traversal, array);
        let (ty, mut adding) = (term.ty.clone(), Vec::new());
        let state = self.fresh(None, ty.clone());
        let sum = prim(Prim::Add, vec![self.local(state, span), term], span);
        let sum = self.shared(sum, &mut adding);
        let step = build::block(adding, build::pair(sum.clone(), sum, span), span);
        let start = Box::new(super::convert::exactly(build::nat(0, span), &ty));
        let both = Type::pair(Type::array(ty.clone()), ty.clone());
        let scan = traversal.close(step, both, |index, steps, body| Kind::Chain {
            state,
            index,
            start,
            steps,
            body,
        });
        node(Kind::First(Box::new(scan)), Type::array(ty), span)
    }

    /// `fold(f, start, xs)`. The parameters of `f` give the types of the state and the elements.
    fn fold_left(&mut self, mut arguments: Vec<Expr>, span: Span) -> Result<Expr> {
        let combine = self.settle(arguments.remove(0))?;
        let (state, element) = match &combine.ty {
            Type::Function(state, rest) if let Type::Function(element, _) = &**rest => {
                ((**state).clone(), (**element).clone())
            }
            _ => {
                let wanted = "a function of a state and an element";
                return Err(messages::must_be(&combine, "the first argument of `fold`", wanted));
            }
        };
        let [zero, array] = two(arguments);
        let step = Type::function(state.clone(), Type::function(element.clone(), state.clone()));
        let kind = Kind::Reduce {
            combine: Box::new(self.convert(combine, &step)?),
            zero: Box::new(self.convert(zero, &state)?),
            array: Box::new(self.convert(array, &Type::array(element))?),
        };
        Ok(node(kind, state, span))
    }
}
