//! The bounds that later guards put on a draw.
//!
//! The guards stay where they are. Bounds only save a sampler or a quadrature from looking where
//! the weight is zero.

use rustc_hash::FxHashMap;

use crate::ir::builder::Builder;
use crate::ir::{Block, Literal, Op, Operand, Program, Statement, Substitution, Var};
use crate::passes::disintegrate::any_below;
use crate::tables::{self, Family, Prim};
use crate::types::Type;

/// How many definitions are looked through from a guard.
const DEEPEST: usize = 8;
/// The most limits that are kept for one draw.
const MOST_LIMITS: usize = 64;

/// `Σ coefficient × variable + constant`.
#[derive(PartialEq)]
struct Linear {
    terms: Vec<(Var, f64)>,
    constant: f64,
}

#[derive(PartialEq)]
struct Limit {
    is_upper: bool,
    value: Linear,
}

/// The limits on each draw of a list of statements.
pub struct Limits<'a> {
    definitions: FxHashMap<Var, (usize, &'a Op)>,
    limits: FxHashMap<Var, Vec<Limit>>,
}

impl<'a> Limits<'a> {
    pub fn of(statements: &'a [Statement], builder: &Builder) -> Self {
        let mut this = Self { definitions: FxHashMap::default(), limits: FxHashMap::default() };
        for (position, Statement { outs, op, .. }) in statements.iter().enumerate() {
            this.definitions.extend(outs.iter().map(|&out| (out, (position, op))));
            match op {
                Op::Guard(holds) => this.assume(*holds, true, builder),
                Op::Score { family, parameters, value } => {
                    let [lo, hi] = family.limits().map_or([None; 2], |both| {
                        both.map(|limit| match limit {
                            tables::Limit::Constant(at) => {
                                at.is_finite().then(|| Literal::Real(at).into())
                            }
                            tables::Limit::Parameter(position) => Some(parameters[position]),
                            tables::Limit::LastPosition(_) => None,
                        })
                    });
                    lo.into_iter().for_each(|lo| this.order(lo, *value, 0.0));
                    hi.into_iter().for_each(|hi| this.order(*value, hi, 0.0));
                }
                _ => {}
            }
        }
        this
    }

    fn applied(&self, operand: Operand) -> Option<(Prim, &'a [Operand])> {
        match self.definitions.get(&operand.var()?)? {
            (_, Op::Prim(prim, operands)) => Some((*prim, operands)),
            _ => None,
        }
    }

    fn assume(&mut self, condition: Operand, truth: bool, builder: &Builder) {
        match (self.applied(condition), truth) {
            (Some((Prim::Not, &[inner])), _) => self.assume(inner, !truth, builder),
            (Some((Prim::And, both)), true) | (Some((Prim::Or, both)), false) => {
                both.iter().for_each(|&part| self.assume(part, truth, builder));
            }
            (Some((prim @ (Prim::Less | Prim::LessEqual), &[a, b])), _) => {
                let is_gap = (prim == Prim::Less) == truth && !builder.ty(a).is_continuous();
                let (lesser, greater) = if truth { (a, b) } else { (b, a) };
                self.order(lesser, greater, f64::from(is_gap));
            }
            _ => {}
        }
    }

    /// Records that `lesser + gap <= greater`.
    fn order(&mut self, mut lesser: Operand, greater: Operand, gap: f64) {
        while let Some((Prim::ToReal | Prim::ToInt, &[inner])) = self.applied(lesser) {
            lesser = inner;
        }
        let sides = match self.applied(lesser) {
            Some((Prim::Abs, &[inner])) => vec![(inner, 1.0), (inner, -1.0)],
            _ => vec![(lesser, 1.0)],
        };
        for (lesser, sign) in sides {
            let mut excess = Linear { terms: Vec::new(), constant: gap };
            self.add(&mut excess, lesser, sign, 0);
            self.add(&mut excess, greater, -1.0, 0);
            for &(draw, slope) in excess.terms.iter().filter(|term| term.1.is_normal()) {
                let Some(&(position, Op::Draw(..))) = self.definitions.get(&draw) else { continue };
                let others = excess.terms.iter().filter(|term| term.0 != draw && term.1 != 0.0);
                let terms: Vec<_> =
                    others.map(|&(var, coefficient)| (var, -coefficient / slope)).collect();
                let value = Linear { terms, constant: -excess.constant / slope };
                let is_known = |&(var, coefficient): &(Var, f64)| {
                    coefficient.is_finite() && self.is_known(var.into(), position, 0)
                };
                if !value.constant.is_nan() && value.terms.iter().all(is_known) {
                    let (limits, limit) = (
                        self.limits.entry(draw).or_default(),
                        Limit { is_upper: slope > 0.0, value },
                    );
                    if limits.len() < MOST_LIMITS && !limits.contains(&limit) {
                        limits.push(limit);
                    }
                }
            }
        }
    }

    fn add(&self, sum: &mut Linear, operand: Operand, scale: f64, depth: usize) {
        let mut add = |part, factor: f64| self.add(sum, part, scale * factor, depth + 1);
        match (operand, self.applied(operand).filter(|_| depth < DEEPEST)) {
            (Operand::Literal(literal), _) => sum.constant += scale * literal.as_f64(),
            (_, Some((Prim::ToReal | Prim::ToInt | Prim::ToProb | Prim::ToNat, &[inner]))) => {
                add(inner, 1.0)
            }
            (_, Some((Prim::Neg, &[inner]))) => add(inner, -1.0),
            (_, Some((prim @ (Prim::Add | Prim::Sub), &[first, second]))) => {
                add(first, 1.0);
                add(second, if prim == Prim::Add { 1.0 } else { -1.0 });
            }
            (
                _,
                Some((
                    Prim::Mul,
                    &[Operand::Literal(factor), inner] | &[inner, Operand::Literal(factor)],
                )),
            ) => add(inner, factor.as_f64()),
            (_, Some((Prim::Div, &[inner, Operand::Literal(divisor)]))) => {
                add(inner, 1.0 / divisor.as_f64())
            }
            (Operand::Var(var), _) => match sum.terms.iter_mut().find(|term| term.0 == var) {
                Some(term) => term.1 += scale,
                None => sum.terms.push((var, scale)),
            },
        }
    }

    /// Whether an operand is bound before a position, or can be computed there with no risk of failing.
    fn is_known(&self, operand: Operand, position: usize, depth: usize) -> bool {
        use Prim::{Abs, Add, Exp, Max, Min, Mul, NatPow, Neg, Sigmoid, Sqrt, Sub, ToInt, ToReal};
        match operand.var().and_then(|var| self.definitions.get(&var)) {
            Some(&(at, op)) if at >= position => {
                matches!(
                    op,
                    Op::Size(_)
                        | Op::Prim(
                            Add | Sub
                                | Mul
                                | Neg
                                | Abs
                                | Min
                                | Max
                                | NatPow
                                | Sqrt
                                | Exp
                                | Sigmoid
                                | ToInt
                                | ToReal,
                            _
                        )
                ) && depth < DEEPEST
                    && op
                        .operands()
                        .into_iter()
                        .all(|&operand| self.is_known(operand, position, depth + 1))
            }
            _ => true,
        }
    }

    fn compute(
        &self,
        builder: &mut Builder,
        renaming: &Substitution,
        operand: Operand,
        position: usize,
    ) -> Operand {
        let Some(&(_, op)) = operand
            .var()
            .and_then(|var| self.definitions.get(&var))
            .filter(|found| found.0 >= position)
        else {
            return renaming.operand(operand);
        };
        let operands: Vec<Operand> = op
            .operands()
            .into_iter()
            .map(|&operand| self.compute(builder, renaming, operand, position))
            .collect();
        if let Op::Prim(prim, _) = op {
            builder.prim(*prim, &operands)
        } else {
            builder.size(operands[0])
        }
    }

    /// Writes, in the place of a draw, two reals that narrow these bounds by its limits.
    pub fn narrow(
        &self,
        builder: &mut Builder,
        renaming: &Substitution,
        draw: Var,
        mut bounds: [Operand; 2],
    ) -> [Operand; 2] {
        for Limit { is_upper, value } in self.limits.get(&draw).into_iter().flatten() {
            let mut total = Operand::from(Literal::Real(value.constant + 0.0));
            for &(var, coefficient) in &value.terms {
                let x = self.compute(builder, renaming, var.into(), self.definitions[&draw].0);
                let text = if coefficient < 0.0 { "total - c * x" } else { "total + c * x" };
                total = builder.formula(
                    text,
                    &[("total", total), ("c", Literal::Real(coefficient.abs()).into()), ("x", x)],
                    None,
                )[0];
            }
            let (bound, prim) = (
                &mut bounds[usize::from(*is_upper)],
                if *is_upper { Prim::Min } else { Prim::Max },
            );
            let is_open = bound.literal().is_some_and(|end| {
                end.as_f64() == if *is_upper { f64::INFINITY } else { f64::NEG_INFINITY }
            });
            *bound = if is_open { total } else { builder.prim(prim, &[*bound, total]) };
        }
        bounds
    }
}

/// Narrows each draw from `lebesgue` or `counting` to the bounds that its block's guards give.
pub fn bound_improper_draws(program: &mut Program) {
    bound(program, false);
}

/// Narrows draws from `lebesgue` by constants alone, which makes no draw depend on another.
pub fn bound_by_constants(program: &mut Program) {
    bound(program, true);
}

fn bound(program: &mut Program, by_constants: bool) {
    let mut builder = Builder::new(std::mem::take(&mut program.vars), program.span);
    for block in program.blocks_mut() {
        bound_block(&mut builder, block, by_constants);
    }
    program.vars = builder.vars;
}

fn bound_block(builder: &mut Builder, block: &mut Block, by_constants: bool) {
    let inner = block.statements.iter_mut().flat_map(|statement| statement.op.blocks_mut());
    inner.for_each(|inner| bound_block(builder, inner, by_constants));
    let is_improper = |op: &Op| matches!(op, Op::Draw(family, _) if *family == Family::Lebesgue || *family == Family::Counting && !by_constants);
    if !block.statements.iter().any(|statement| is_improper(&statement.op)) {
        return;
    }
    let mut limits = Limits::of(&block.statements, builder);
    limits
        .limits
        .values_mut()
        .for_each(|limits| limits.retain(|limit| !by_constants || limit.value.terms.is_empty()));
    let mut renaming = Substitution::default();
    builder.open();
    for statement in &block.statements {
        let (Op::Draw(family, parameters), true) = (&statement.op, is_improper(&statement.op))
        else {
            renaming.statement(builder, statement);
            continue;
        };
        builder.span = statement.span;
        let (draw, everywhere) = (
            statement.outs[0],
            [f64::NEG_INFINITY, f64::INFINITY].map(|end| Literal::Real(end).into()),
        );
        let bounds = renaming.operands(parameters).try_into().unwrap_or(everywhere);
        let bounds = limits.narrow(builder, &renaming, draw, bounds);
        let value = match family {
            Family::Lebesgue => builder.emit(Op::Draw(*family, bounds.to_vec()), [Type::Real])[0],
            _ => count_between(builder, bounds, [0, 1].map(|end| bounds[end] != everywhere[end])),
        };
        if let Operand::Var(var) = value {
            builder.vars[var].name = builder.vars[draw].name.clone();
        }
        renaming.bind(draw, value);
    }
    *block = builder.close(renaming.operands(&block.results));
}

/// Writes a draw from counting measure on at least the integers between two reals.
fn count_between(builder: &mut Builder, [lo, hi]: [Operand; 2], is_bounded: [bool; 2]) -> Operand {
    // Counting measure on the nats, from that on the integers.
    const STEPS: &str = "do { j <~ counting; return (if j < 0: -2 * j - 1 else: 2 * j) }";
    let mut formula =
        |text, arguments: &[(&str, Operand)]| builder.formula(text, arguments, None)[0];
    let is_near = formula(
        "(not(l) || abs(lo) < 1e15) && (not(h) || abs(hi) < 1e15)",
        &[
            ("lo", lo),
            ("hi", hi),
            ("l", Literal::Bool(is_bounded[0]).into()),
            ("h", Literal::Bool(is_bounded[1]).into()),
        ],
    );
    let mut arm = |is_near: bool| {
        builder.open();
        // The bounds are rounded outward a little, because they were computed.
        let mut end = |text, x| builder.formula(text, &[("x", x)], None)[0];
        let first = (is_near && is_bounded[0]).then(|| end("-floor(1e-9 - x)", lo));
        let last = (is_near && is_bounded[1]).then(|| end("floor(x + 1e-9)", hi));
        let value = match (first, last) {
            (Some(first), Some(last)) => {
                let named = [("first", first), ("last", last)];
                let count = builder.formula(
                    "do { let true = first <= last; return int2nat(last - first + 1) }",
                    &named,
                    None,
                )[0];
                let step = any_below(builder, count);
                builder.formula("first + step", &[named[0], ("step", step)], None)[0]
            }
            (None, None) => builder.emit(Op::Draw(Family::Counting, Vec::new()), [Type::Int])[0],
            (Some(end), None) | (None, Some(end)) => {
                let steps = builder.formula(STEPS, &[], None)[0];
                builder.prim(if first.is_some() { Prim::Add } else { Prim::Sub }, &[end, steps])
            }
        };
        builder.close(vec![value])
    };
    let (then, otherwise) = (arm(true), arm(false));
    match is_near.literal() {
        Some(truth) => Substitution::default()
            .inline(builder, if truth == Literal::Bool(true) { &then } else { &otherwise })[0],
        None => builder.emit(Op::If { condition: is_near, then, otherwise }, [Type::Int])[0],
    }
}
