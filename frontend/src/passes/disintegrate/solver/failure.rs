//! Why an attempt to solve fails, and which failure the user is told of.

use crate::ir::Var;
use crate::passes::disintegrate::messages::{self, Reason};
use crate::source::{Diagnostic, Span};

pub type Step<T = ()> = Result<T, Failure>;

pub enum Failure {
    /// This attempt gets no further, though another may.
    Blocked(Box<Obstacle>),
    /// The statement that binds this variable must first be moved in, from the block at this level.
    Demand(usize, Var),
    /// The budget is spent.
    Exhausted,
}

#[derive(Clone)]
pub struct Obstacle {
    pub span: Span,
    pub reason: Reason,
    /// What may remove the obstacle.
    pub rewrite: Option<Remedy>,
}

/// A change to the model that keeps its measure.
#[derive(Clone, PartialEq)]
pub enum Remedy {
    /// Take on its own each case of the branch or the piecewise function that binds this variable.
    Split(Var),
    /// Take on its own the case in which the operand at this position is multiplied by zero.
    SplitZero(Var, usize),
    /// Compute these elements without their arrays.
    Scalarize(Vec<Var>),
    /// Write the first variable as `a x + b`, where `x` is the second.
    CollectLinear(Var, Var),
}

pub fn blocked<T>(span: Span, reason: Reason, rewrite: Option<Remedy>) -> Step<T> {
    Err(Failure::Blocked(Box::new(Obstacle { span, reason, rewrite })))
}

/// The first obstacle to the observation at hand. If the budget runs out, that obstacle is what
/// sent the search astray, and says more than "too long".
#[derive(Default)]
pub struct FirstObstacle(Option<Obstacle>);

impl FirstObstacle {
    pub fn record(&mut self, obstacle: &Obstacle) {
        self.0.get_or_insert_with(|| obstacle.clone());
    }

    /// The message for a failure of the whole search, in a program with this span.
    pub fn explain(&self, failure: &Failure, span: Span) -> Diagnostic {
        match (failure, &self.0) {
            (Failure::Blocked(obstacle), _) => messages::refusal(obstacle.span, &obstacle.reason),
            (_, Some(first)) => messages::refusal(first.span, &first.reason),
            (_, None) => messages::refusal(span, &Reason::TooLong),
        }
    }
}
