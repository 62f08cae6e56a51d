//! `ode(f, start, t0, times)`, which is written in `ode.hk`.
//!
//! No crate is used, because a crate would call `f` through a pointer and could not differentiate
//! it. As a formula, the solver is compiled with `f` inside it, and every later stage, from reverse
//! mode to the reference evaluator, sees only a loop and a tail recursion.

use super::build::{self, node};
use super::{Checker, messages};
use crate::core::{Expr, Kind, Local};
use crate::source::{Result, Span};
use crate::types::Type::{self, Nat, Real};

const SOLVER: &str = include_str!("ode.hk");

pub fn parameters() -> Vec<Type> {
    let vector = || Type::array(Real);
    vec![Type::function(Real, Type::function(vector(), vector())), vector(), Real, vector()]
}

impl Checker {
    pub fn ode(&mut self, arguments: Vec<Expr>, span: Span) -> Result<Expr> {
        const ROLES: [(&str, &str); 4] = [
            ("the rate of `ode`", "a function of a time and an array, which gives an array"),
            ("the starting state of `ode`", "an array of numbers"),
            ("the starting time of `ode`", "a number"),
            ("the last argument of `ode`", "an array of times"),
        ];
        let mut all = vec![self.trial(span), self.scan(span)];
        for ((argument, ty), (role, wanted)) in arguments.into_iter().zip(parameters()).zip(ROLES) {
            let refusal = messages::must_be(&argument, role, wanted);
            all.push(self.convert(argument, &ty).map_err(|_| refusal)?);
        }
        let solver = self.expand(SOLVER, [], &[], span)?;
        Ok(all.into_iter().fold(solver, |solver, argument| build::apply(solver, argument, span)))
    }

    /// `fn stage: stage(())`, as a [`Kind::Trial`].
    fn trial(&mut self, span: Span) -> Expr {
        let stage = self.fresh(None, Type::function(Type::Unit, Type::array(Real)));
        let value = build::apply(self.local(stage, span), node(Kind::Unit, Type::Unit, span), span);
        self.lambda(stage, node(Kind::Trial(Box::new(value)), Type::array(Real), span), span)
    }

    /// `fn step, first, count`: the outputs of a chain without draws, for which there is no syntax.
    fn scan(&mut self, span: Span) -> Expr {
        let vector = || Type::array(Real);
        let carried = Type::pair(Real, Type::pair(Real, Type::pair(vector(), vector())));
        let round = Type::function(carried.clone(), Type::pair(vector(), carried.clone()));
        let [step, first, count, index, state] =
            [Type::function(Nat, round), carried.clone(), Nat, Nat, carried.clone()]
                .map(|ty| self.fresh(None, ty));
        let local = |local: Local| self.local(local, span);
        let body = build::apply(build::apply(local(step), local(index), span), local(state), span);
        let [start, steps, body] = [local(first), local(count), body].map(Box::new);
        let (chain, rows) =
            (Kind::Chain { state, index, start, steps, body }, Type::array(vector()));
        let both = node(chain, Type::pair(rows.clone(), carried), span);
        let outputs = node(Kind::First(Box::new(both)), rows, span);
        [count, first, step].into_iter().fold(outputs, |body, local| self.lambda(local, body, span))
    }
}
