//! Whether each value is static always, never or sometimes: a monovariant flow analysis (Sumii and Kobayashi, section 6.3).
//!
//! Each variable and each function's result gets the least [`Fact`] that covers all that flows into
//! it. A pair, a sum or an array has one fact for all its parts, and a measure that of its outcome.
//!
//! The facts choose which code is staged, and no residual program depends on them. They are only
//! predictions: a value that is "always static" is unknown if a budget runs out, and one that is
//! "never static" is known if an identity such as `0 * n` folds it.

use cranelift_entity::SecondaryMap;

use super::stage::spine;
use crate::core::{Expr, Kind, Local, Program, Reducer, Statement};
use crate::types::{Name, Type};

/// Past this much work the analysis gives up, and every variable is ⊤.
const MOST_WORK: usize = 1_000_000;

/// When a value is static. The symbols are those of the paper.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Presence {
    /// ω
    Always,
    /// 0
    Never,
    /// ⊤
    Sometimes,
}

#[derive(Clone, Default)]
struct Fact {
    may_be_static: bool,
    may_be_dynamic: bool,
    /// The lambdas that it may hold, by their parameters, in order.
    lambdas: Vec<Local>,
}

const STATIC: Fact = Fact { may_be_static: true, may_be_dynamic: false, lambdas: Vec::new() };
const DYNAMIC: Fact = Fact { may_be_static: false, may_be_dynamic: true, lambdas: Vec::new() };
const EITHER: Fact = Fact { may_be_static: true, may_be_dynamic: true, lambdas: Vec::new() };

impl Fact {
    /// Rises to cover another fact, and tells whether that was a change.
    fn cover(&mut self, other: &Fact) -> bool {
        let before = (self.may_be_static, self.may_be_dynamic, self.lambdas.len());
        self.may_be_static |= other.may_be_static;
        self.may_be_dynamic |= other.may_be_dynamic;
        self.lambdas.extend(&other.lambdas);
        self.lambdas.sort();
        self.lambdas.dedup();
        before != (self.may_be_static, self.may_be_dynamic, self.lambdas.len())
    }

    fn or(mut self, other: &Fact) -> Fact {
        self.cover(other);
        self
    }

    /// The fact about something that `chooser` selects.
    fn chosen_by(mut self, chooser: &Fact) -> Fact {
        self.may_be_dynamic |= chooser.may_be_dynamic;
        self
    }

    fn presence(&self) -> Presence {
        match (self.may_be_static, self.may_be_dynamic) {
            (true, false) => Presence::Always,
            (false, true) => Presence::Never,
            _ => Presence::Sometimes,
        }
    }
}

#[derive(Default)]
pub(super) struct Facts {
    variables: SecondaryMap<Local, Fact>,
    /// The result of each lambda, by its parameter.
    results: SecondaryMap<Local, Fact>,
    /// The recursive functions around the expression, with the depth of dynamic control at each.
    enclosing: Vec<(Local, usize)>,
    control: usize,
    has_changed: bool,
    work: usize,
}

impl Facts {
    /// The least fixed point, given the names of the static inputs.
    pub fn of(program: &Program, statics: &[Name]) -> Self {
        let mut facts = Self::default();
        loop {
            let (mut value, mut ty) = (facts.expression(&program.body), &program.body.ty);
            while let Type::Function(_, result) = ty {
                let is_given = |&parameter: &Local| {
                    program.locals[parameter].name.as_ref().is_some_and(|it| statics.contains(it))
                };
                let input = if value.lambdas.iter().any(is_given) { STATIC } else { DYNAMIC };
                (value, ty) = (facts.apply(&value, &input), result);
            }
            if facts.work > MOST_WORK {
                return Self::default();
            }
            if !std::mem::take(&mut facts.has_changed) {
                return facts;
            }
        }
    }

    pub fn variable(&self, local: Local) -> Presence {
        self.variables[local].presence()
    }

    /// The result of the lambda that has this parameter.
    pub fn result(&self, parameter: Local) -> Presence {
        self.results[parameter].presence()
    }

    fn bind(&mut self, local: Local, fact: &Fact) {
        self.work += 1 + fact.lambdas.len() + self.variables[local].lambdas.len();
        self.has_changed |= self.variables[local].cover(fact);
    }

    fn apply(&mut self, function: &Fact, argument: &Fact) -> Fact {
        let mut result = Fact::default().chosen_by(function);
        for &parameter in &function.lambdas {
            if self.work > MOST_WORK {
                break;
            }
            self.bind(parameter, argument);
            result.cover(&self.results[parameter]);
            self.work += result.lambdas.len();
        }
        result
    }

    fn all<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Expr>) -> Fact {
        exprs.into_iter().fold(Fact::default(), |all, expr| {
            self.work += all.lambdas.len();
            all.or(&self.expression(expr))
        })
    }

    /// The fact about the arms of a branch, or the body of a loop.
    fn under<'e>(&mut self, test: &Fact, arms: impl IntoIterator<Item = &'e Expr>) -> Fact {
        self.control += usize::from(test.may_be_dynamic);
        let fact = self.all(arms);
        self.control -= usize::from(test.may_be_dynamic);
        fact.chosen_by(test)
    }

    /// A loop may be unrolled or may stay, so its index is ⊤.
    fn iteration(&mut self, index: Local, body: &Expr) -> Fact {
        self.bind(index, &EITHER);
        self.under(&EITHER, [body]).or(&EITHER)
    }

    fn expression(&mut self, expr: &Expr) -> Fact {
        self.work += 1;
        match &expr.kind {
            _ if self.work > MOST_WORK => EITHER,
            Kind::Local(local) => {
                self.work += self.variables[*local].lambdas.len();
                self.variables[*local].clone()
            }
            Kind::Literal(_) | Kind::Unit => STATIC,
            Kind::Reject => Fact::default(),
            Kind::Fail(_, shown) => {
                self.all(shown);
                Fact::default()
            }
            Kind::Prim(_, operands) => operands.iter().fold(STATIC, |mut all, operand| {
                let operand = self.expression(operand);
                all.may_be_static &= operand.may_be_static;
                all.chosen_by(&operand)
            }),
            Kind::Pair(first, second) => self.all([&**first, second]),
            Kind::Construct(_, parts) | Kind::ArrayLiteral(parts) => self.all(parts).or(&STATIC),
            Kind::Trial(stage) => self.expression(stage),
            Kind::First(whole) | Kind::Second(whole) | Kind::Sort(whole) | Kind::Return(whole) => {
                self.expression(whole)
            }
            Kind::Matrix(_, operands) => self.all(operands).or(&EITHER),
            Kind::Size(array) => Fact { lambdas: Vec::new(), ..self.expression(array) },
            Kind::Index(array, position) => {
                self.expression(array).chosen_by(&self.expression(position))
            }
            Kind::If(condition, then, otherwise) => {
                let condition = self.expression(condition);
                self.under(&condition, [&**then, otherwise])
            }
            Kind::Case(scrutinee, arms) => {
                let sum = self.expression(scrutinee);
                arms.iter().flat_map(|arm| &arm.0).for_each(|&field| self.bind(field, &sum));
                self.under(&sum, arms.iter().map(|(_, arm)| arm))
            }
            Kind::Lambda(parameter, body) => {
                let result = self.expression(body);
                self.has_changed |= self.results[*parameter].cover(&result);
                Fact { lambdas: vec![*parameter], ..STATIC }
            }
            Kind::Apply(..) => self.application(expr),
            Kind::Block(statements, result) => {
                statements.iter().for_each(|statement| self.statement(statement));
                self.expression(result)
            }
            Kind::Array { index, size, element: body } | Kind::Plate { index, size, body } => {
                self.expression(size);
                self.iteration(*index, body)
            }
            Kind::Fold { index, lo, hi, term, .. }
            | Kind::Integral { variable: index, lo, hi, integrand: term } => {
                self.all([&**lo, hi]);
                self.iteration(*index, term)
            }
            Kind::Expect { variable, measure, integrand } => {
                let outcome = self.expression(measure);
                self.bind(*variable, &outcome);
                self.iteration(*variable, integrand)
            }
            Kind::Chain { state, index, start, steps, body } => {
                self.bind(*index, &EITHER);
                self.expression(steps);
                let states = self.expression(start).or(&self.iteration(*state, body));
                self.bind(*state, &states);
                states
            }
            Kind::Reduce { combine, zero, array } => {
                let combine = self.expression(combine);
                let elements = self.all([&**zero, array]).or(&EITHER);
                let partial = self.apply(&combine, &elements);
                let total = self.apply(&partial, &elements).or(&elements);
                self.apply(&combine, &total);
                total
            }
            Kind::Bucket { index, lo, hi, reducer } => {
                self.all([&**lo, hi]);
                self.bind(*index, &EITHER);
                self.reducer(reducer);
                EITHER
            }
            Kind::Distribution(_, parameters) => {
                self.all(parameters);
                DYNAMIC
            }
            Kind::Factor(weight) => {
                self.expression(weight);
                STATIC
            }
            Kind::Plus(measures) => self.under(&DYNAMIC, measures),
            Kind::Observe(measure, value) | Kind::Disintegrate(measure, value) => {
                self.all([&**measure, value]).or(&EITHER)
            }
        }
    }

    fn application(&mut self, expr: &Expr) -> Fact {
        let (function, arguments) = spine(expr);
        // A function that calls itself under dynamic control may become a residual function.
        let may_stay = self.enclosing.iter().any(|&(own, control)| {
            control < self.control && matches!(function.kind, Kind::Local(local) if local == own)
        });
        let mut value = self.expression(function);
        for argument in arguments {
            let mut argument = self.expression(argument);
            argument.may_be_dynamic |= may_stay;
            value = self.apply(&value, &argument);
        }
        value
    }

    fn statement(&mut self, statement: &Statement) {
        match statement {
            Statement::Let(local, value) | Statement::Draw(local, value) => {
                let fact = self.expression(value);
                self.bind(*local, &fact);
            }
            Statement::Recursive(local, value) => {
                self.enclosing.push((*local, self.control));
                let fact = self.expression(value);
                self.enclosing.pop();
                self.bind(*local, &fact);
            }
            Statement::Guard(holds) => {
                self.expression(holds);
            }
        }
    }

    fn reducer(&mut self, reducer: &Reducer) {
        match reducer {
            Reducer::Add(amount) => {
                self.under(&EITHER, [amount]);
            }
            Reducer::Index { bin, position, size, each } => {
                self.bind(*bin, &EITHER);
                self.under(&EITHER, [position, size]);
                self.reducer(each);
            }
            Reducer::Split(_, first, second) | Reducer::Fanout(first, second) => {
                if let Reducer::Split(test, ..) = reducer {
                    self.under(&EITHER, [test]);
                }
                self.reducer(first);
                self.reducer(second);
            }
            Reducer::Nop => {}
        }
    }
}
