//! Finding the guard at which the samples are rejected.
//!
//! ```text
//! k <~ poisson(r); let true = f(k) == t; factor w   ⇒   k <~ poisson(r); check f(k) == t; factor miss
//! ```
//!
//! It reads the program that is sampled, so only guards that no rule could solve are left. Each sample
//! goes on past them, and its log weight is -1,000 for each that it misses. A message has its advice on
//! a second line, which starts with `help:`.

use crate::analysis::{Definitions, Facts};
use crate::ir::builder::Builder;
use crate::ir::{Block, Op, Operand, Program, Statement};
use crate::source::Span;
use crate::tables::Prim;
use crate::types::Type;

const MISS: &str = "if holds: 1.0 else: exp(-1000.0)";

const UNSOLVED: &str = "hkc could not solve this expression for a draw, so it rejects each sample \
                        in which the value is not the observed one, and no sample was left";
const UNMET: &str = "hkc could not solve this condition for a draw, so it rejects each sample that \
                     does not meet it, and no sample was left";

/// What a guard asks for.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// That a whole number or a constructor be the observed one.
    Count,
    Boolean,
    /// The same, of a rounded real.
    Rounded,
    /// That a real be exactly some value.
    Point,
    /// That a scored value be in a support that depends on draws.
    Support,
    /// That a factor not be zero. It may be the mass that was left of a guard.
    Mass,
    Condition,
}

impl Kind {
    fn message(self) -> String {
        let (fault, advice) = match self {
            Kind::Count => (
                UNSOLVED,
                "observe a draw itself, or a sum or a multiple of draws; or let the expression be a \
                 parameter of the observed draw, as in `y <~ poisson(expression + 0.1)`",
            ),
            Kind::Boolean => (
                UNSOLVED,
                "compare a draw of its own: write `z <~ normal(expression, 0.1)`, and observe \
                 `z < limit`; or observe a draw from `bernoulli`",
            ),
            Kind::Rounded => (
                UNSOLVED,
                "round a draw of its own: write `z <~ normal(expression, 0.1)`, and observe `floor(z)` \
                 or `round(z)`",
            ),
            Kind::Point => (
                "this condition asks for a real to be exactly some value, and no sample was",
                "a guard gives such a value no weight; to condition on it, write \
                 `observe(return expression, value)`",
            ),
            Kind::Support => (
                "in every sample, a value is outside the range that this distribution has for the \
                 parameters that were drawn",
                "give those parameters a prior that covers the data, or bound them by it with a guard \
                 right after their draw, as in `let true = maximum(y) < top`",
            ),
            Kind::Mass => (
                "the weight here is zero for all the values that were drawn before it",
                "widen the priors of those values; and if a guard asks for a real to be exactly some \
                 value, write `observe(return expression, value)` in its place",
            ),
            Kind::Condition => (
                UNMET,
                "write it as a bound on one draw, as in `let true = x < limit`, where the limit may \
                 depend on earlier draws; or soften it, as in `factor normal_cdf((limit - value) / 0.1)`",
            ),
        };
        format!("all samples have weight zero: {fault}\nhelp: {advice}")
    }

    fn is_equation(self) -> bool {
        matches!(self, Kind::Count | Kind::Boolean | Kind::Rounded | Kind::Point)
    }
}

struct Blame<'a> {
    builder: Builder,
    facts: Facts,
    locals: Definitions<'a>,
    /// Whether a sample may go on past a guard. It may not if the guard could be what ends a loop.
    goes_on: bool,
}

/// A program that takes the same inputs and makes the same draws, and fails at the first guard on them
/// that a sample misses. There is none if no guard depends on a draw.
pub fn blame(program: &Program) -> Option<Program> {
    let mut blame = Blame {
        builder: Builder::new(program.vars.clone(), program.span),
        facts: Facts::of(program),
        locals: Definitions::of(program.blocks().flat_map(|block| &block.statements)),
        goes_on: program.functions.is_empty(),
    };
    program.body.for_each_statement(&mut |each| {
        let end = each.op.index_and_end().map(|(_, end)| end);
        blame.goes_on &= end.is_none_or(|end| !blame.facts.is_varying(end));
    });
    let mut functions = program.functions.clone();
    for (id, function) in &program.functions {
        functions[id].body = blame.block(&function.body, true, false);
    }
    let body = Block { results: Vec::new(), ..blame.block(&program.body, false, false) };
    super::checking(program, blame.builder.vars, functions, body)
}

impl Blame<'_> {
    /// A block is `by_chance` if draws decide whether it runs. In a loop with an equation, no other
    /// guard is blamed, since one that a few samples miss would hide the one that they all do.
    fn block(&mut self, block: &Block, by_chance: bool, only_equations: bool) -> Block {
        self.builder.open();
        for statement in &block.statements {
            self.builder.span = statement.span;
            match statement.op {
                Op::Guard(holds) if by_chance || self.facts.is_varying(holds) => {
                    let (kind, span) = self.kind(holds, statement.span);
                    self.miss(holds, kind, span, only_equations);
                }
                Op::Score { family, ref parameters, value } => {
                    let before = self.builder.written().len();
                    let Some(holds) = self.builder.in_support(family, parameters, value) else {
                        continue;
                    };
                    let written = &self.builder.written()[before..];
                    written.iter().for_each(|each| self.facts.note(each, &self.builder.vars));
                    match self.facts.is_varying(holds) {
                        true => self.miss(holds, Kind::Support, statement.span, only_equations),
                        false => self.builder.guard(holds),
                    }
                }
                Op::Factor(weight)
                    if self.facts.ranges.get(weight, &self.builder.vars).contains(0.0) =>
                {
                    let holds = self.builder.prim(Prim::Less, &[Operand::ZERO, weight]);
                    match self.facts.is_varying(weight) {
                        true => self.miss(holds, Kind::Mass, statement.span, only_equations),
                        false => self.builder.guard(holds),
                    }
                }
                Op::Factor(_) | Op::Check { .. } => {}
                ref op if op.runs(&|op| op.is_weight() || op.is_check()) => {
                    let is_equation = |op: &Op| matches!(*op, Op::Guard(holds) if self.kind(holds, statement.span).0.is_equation());
                    let only_equations = only_equations || op.is_loop() && op.runs(&is_equation);
                    let by_chance = by_chance
                        || matches!(*op, Op::If { condition, .. } if self.facts.is_varying(condition));
                    let mut copy = op.without_blocks();
                    for (new, old) in copy.blocks_mut().into_iter().zip(op.blocks()) {
                        *new = self.block(old, by_chance, only_equations);
                    }
                    self.builder.push(Statement {
                        outs: statement.outs.clone(),
                        op: copy,
                        span: statement.span,
                    });
                }
                _ => self.builder.push(statement.clone()),
            }
        }
        self.builder.close(block.results.clone())
    }

    fn miss(&mut self, holds: Operand, kind: Kind, span: Span, only_equations: bool) {
        self.builder.span = span;
        if kind.is_equation() || !only_equations {
            self.builder.check(holds, &kind.message(), &[]);
        }
        // What follows a mass may be drawn from it.
        if !self.goes_on || kind == Kind::Mass {
            return self.builder.guard(holds);
        }
        let weight = self.builder.formula(MISS, &[("holds", holds)], Some(&Type::Prob))[0];
        self.builder.emit(Op::Factor(weight), []);
    }

    /// Whether a guard is one of two that hold a value close to a datum, as rounding to it does.
    fn is_edge_of_cell(&self, holds: Operand) -> bool {
        let unshifted = |end: Operand| match self.locals.applied(end) {
            Some((Prim::Add | Prim::Sub, &[datum, step])) if step.literal().is_some() => datum,
            _ => end,
        };
        let sides = |holds: Operand| match self.locals.applied(holds)? {
            (Prim::Less | Prim::LessEqual, &[a, b]) => Some([unshifted(a), unshifted(b)]),
            _ => None,
        };
        sides(holds).is_some_and(|[a, b]| {
            self.facts.is_varying(a) != self.facts.is_varying(b)
                && self.locals.guards.iter().any(|&other| sides(other) == Some([b, a]))
        })
    }

    /// What a guard asks for, and the place of the expression that was not solved.
    fn kind(&self, holds: Operand, span: Span) -> (Kind, Span) {
        let Some((Prim::Equal, sides)) = self.locals.applied(holds) else {
            return (
                if self.is_edge_of_cell(holds) { Kind::Rounded } else { Kind::Condition },
                span,
            );
        };
        let Some(&(mut side)) = sides.iter().find(|&&side| self.facts.is_varying(side)) else {
            return (Kind::Condition, span);
        };
        while let Some((Prim::ToReal | Prim::ToInt | Prim::ToNat | Prim::ToProb, &[inner])) =
            self.locals.applied(side)
        {
            side = inner;
        }
        let kind = match self.locals.applied(side) {
            _ if self.builder.ty(side).is_continuous() => Kind::Point,
            Some((Prim::Floor | Prim::Ceil | Prim::Round, _)) => Kind::Rounded,
            _ if self.builder.ty(side) == Type::Bool => Kind::Boolean,
            _ => Kind::Count,
        };
        let definition =
            self.locals.get(side).filter(|its| !its.op.is_draw() && kind != Kind::Point);
        (kind, definition.map_or(span, |its| its.span))
    }
}
