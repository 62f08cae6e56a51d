//! Expectations as sums and integrals.
//!
//! A draw becomes an integral over what follows it, and a weight a factor of the integrand. Nested
//! integrals cost exponentially, so whatever needs none is kept out: draws that nothing reads,
//! branches and loops that only weight, and parts of the model that the integrand does not read.

use cranelift_entity::EntityRef;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::analysis::Ranges;
use crate::ir::builder::Builder;
use crate::ir::{
    Block, Fold, Folding, Functions, Input, Literal, Loop, Op, Operand, Program, Rewrite,
    Statement, Substitution, Var, Vars, unroll,
};
use crate::passes::disintegrate::localize;
use crate::passes::simplify::simplify;
use crate::source::{Diagnostic, Result, Span};
use crate::tables::{Family, Prim};
use crate::types::Type;

/// The most statements that are written for all the expectations of a program, beyond its own.
const MOST_WRITTEN: usize = 400_000;
/// The most iterations of a loop whose draws are integrated one inside another.
const MOST_ITERATIONS: i64 = 8;

/// A term of an integral. So far out that no double could hold the weight, an integrand that has
/// overflowed counts for nothing.
const TERM: &str = "if x < ∞ || -2000 < log(weight): weight * x else: 0";

/// A Dirichlet draw from one beta draw for each share but the last.
const STICK_BREAKING: &str = "do { n = size(a); \
    (shares, last) <~ chain state from (0, 1.0) of int2nat(n - 1): do { (i, rest) = state; \
        b <~ beta(a[i], summate j from i + 1 to n: a[j]); return (rest * b, (i + 1, rest * complement(b))) }; \
    return array i of n: if i + 1 < n: shares[i] else: snd(last) }";

pub fn integrate(mut program: Program) -> Result<Program> {
    let builder = Builder::new(std::mem::take(&mut program.vars), program.span);
    let mut integrator = Integrator {
        builder,
        functions: program.functions.clone(),
        ranges: Ranges::default(),
        limit: 0,
        is_remote: Literal::Bool(false).into(),
    };
    for block in program.blocks_mut() {
        integrator.block(block)?;
    }
    program.vars = integrator.builder.vars;
    Ok(program)
}

pub struct Integrator {
    pub builder: Builder,
    functions: Functions,
    ranges: Ranges,
    /// The count of written statements at which the expectation at hand is given up.
    limit: usize,
    /// Whether the code at hand runs where a draw's density is all but zero.
    pub is_remote: Operand,
}

fn refuse<T>(span: Span, what: &str, way_out: &str) -> Result<T> {
    Err(Diagnostic::new(span, format!("cannot take this expectation exactly: {what}"))
        .with_note(way_out))
}

impl Integrator {
    /// Whether a statement has more than one outcome.
    fn draws(&self, op: &Op) -> bool {
        match op {
            Op::Draw(..) | Op::Plus(_) | Op::Run(_) => true,
            Op::Call(function, _) => self.functions[*function].is_measure,
            Op::Expect(_) | Op::Lambda { .. } => false,
            _ => op.inner().any(|inner| self.draws(&inner.op)),
        }
    }

    /// Whether a statement's total mass may differ from 1, or it checks something.
    pub fn weighs(&self, op: &Op) -> bool {
        match op {
            Op::Draw(family, _) => !family.entry().is_probability,
            Op::Score { .. } | Op::Factor(_) | Op::Guard(_) | Op::Check { .. } => true,
            Op::Plus(_) | Op::Run(_) => true,
            Op::Call(function, _) => self.functions[*function].is_measure,
            // These have no effects but their checks, which can stay where they are.
            Op::Fold { .. } | Op::Tally { .. } | Op::Integral { .. } => false,
            Op::Expect(_) | Op::Lambda { .. } => false,
            _ => op.inner().any(|inner| self.weighs(&inner.op)),
        }
    }

    /// Replaces the expectations in a block, the innermost first.
    fn block(&mut self, block: &mut Block) -> Result<()> {
        for inner in block.statements.iter_mut().flat_map(|statement| statement.op.blocks_mut()) {
            self.block(inner)?;
        }
        if !block.statements.iter().any(|statement| matches!(statement.op, Op::Expect(_))) {
            return Ok(());
        }
        let mut renaming = Substitution::default();
        self.builder.open();
        for statement in &block.statements {
            let Op::Expect(body) = &statement.op else {
                self.builder.copy(&mut renaming, statement);
                continue;
            };
            let body = self.builder.copy_block(&mut renaming, body);
            self.limit = self.builder.insertions() + MOST_WRITTEN + 100 * body.statements.len();
            self.builder.span = statement.span;
            let start = self.builder.mark();
            let value = match self.simplified(&body).map(|simpler| self.expectation(simpler)) {
                Some(Ok(value)) => value,
                _ => {
                    self.builder.rewind(start);
                    self.builder.span = statement.span;
                    self.expectation(body)?
                }
            };
            renaming.bind(statement.outs[0], value);
        }
        *block = self.builder.close(renaming.operands(&block.results));
        Ok(())
    }

    pub fn formula(
        &mut self,
        text: &'static str,
        arguments: &[(&str, Operand)],
        ty: &Type,
    ) -> Operand {
        self.builder.formula(text, arguments, Some(ty))[0]
    }

    /// The same measure with fewer draws, if the simplifier finds one. This is part of integrating,
    /// and changes nothing that a sampler draws, so it is done even when a model is not simplified.
    fn simplified(&mut self, body: &Block) -> Option<Block> {
        let count = |block: &Block| {
            let (mut draws, mut calls) = (0, false);
            block.for_each_statement(&mut |statement| {
                draws += usize::from(matches!(statement.op, Op::Draw(..)));
                calls |= matches!(statement.op, Op::Call(..));
            });
            (!calls).then_some(draws)
        };
        let before = count(body).filter(|&draws| draws > 0)?;
        // The body gets variables of its own, or each expectation would pay for the whole program's.
        let mut outside = body.free_vars();
        outside.sort();
        let (mut vars, mut own, mut copy) = (Vars::new(), FxHashMap::default(), body.clone());
        let mut number =
            |var| *own.entry(var).or_insert_with(|| vars.push(self.builder.vars[var].clone()));
        let input = |&var: &Var| Input {
            name: "".into(),
            ty: self.builder.ty(var.into()),
            leaves: vec![number(var)],
        };
        let inputs = outside.iter().map(input).collect();
        copy.renumber(&mut number);
        let mut program = simplify(Program {
            vars,
            inputs,
            functions: Functions::new(),
            body: copy,
            result: self.builder.ty(body.results[0]),
            is_measure: true,
            names: Vec::new(),
            span: self.builder.span,
        });
        count(&program.body).filter(|&after| after < before)?;
        let inside = program.vars.values().skip(outside.len());
        outside.extend(inside.map(|info| self.builder.vars.push(info.clone())));
        program.body.renumber(&mut |var| outside[var.index()]);
        Some(program.body)
    }

    /// Writes the integral of a block's one result, a prob or a real, against its effects.
    ///
    /// Only probs keep weights too small for a double, and a narrow peak is found by following
    /// those. So a real integrand is the difference of its positive and negative parts.
    fn expectation(&mut self, body: Block) -> Result<Operand> {
        let x = body.results[0];
        if self.builder.ty(x) == Type::Prob {
            return self.integrate(body, Operand::ONE);
        }
        self.ranges.block(&body, &self.builder.vars);
        let range = self.ranges.get(x, &self.builder.vars);
        let mut parts = [Operand::ZERO; 2];
        let signs = [
            ("if x <= 0: 0 else: abs(x)", range.hi.at > 0.0),
            ("if 0 <= x: 0 else: abs(x)", range.lo.at < 0.0),
        ];
        for (part, (text, _)) in
            parts.iter_mut().zip(signs).filter(|(_, (_, may_occur))| *may_occur)
        {
            let block = self.nested(|this| {
                let x = this.builder.inline(&mut Substitution::default(), &body)[0];
                Ok(vec![this.formula(text, &[("x", x)], &Type::Prob)])
            })?;
            *part = self.integrate(block, Operand::ONE)?;
        }
        Ok(self.formula("above - below", &[("above", parts[0]), ("below", parts[1])], &Type::Real))
    }

    /// Writes the integral of a block's one result, a prob, against its effects, times a weight.
    fn integrate(&mut self, mut block: Block, weight: Operand) -> Result<Operand> {
        if self.builder.insertions() > self.limit {
            return refuse(
                self.builder.span,
                "it has too many cases",
                "sample the measure instead, and take a mean",
            );
        }
        if block
            .statements
            .iter()
            .any(|statement| matches!(statement.op, Op::Plate { .. }) && self.draws(&statement.op))
        {
            block = localize(block, &mut self.builder, &self.functions);
        }
        let block = self.apart(block)?;
        let first = block.statements.iter().position(|statement| self.draws(&statement.op));
        let (plain, rest) = block.statements.split_at(first.unwrap_or(block.statements.len()));
        let value = self.weighing(
            plain,
            weight,
            &[Operand::ZERO],
            &mut |this, weight| match rest.is_empty() {
                true => Ok(vec![this.formula(
                    if block.results[0].literal().is_some() { "weight * x" } else { TERM },
                    &[("weight", weight), ("x", block.results[0])],
                    &Type::Prob,
                )]),
                false => {
                    this.integrate_first(rest, block.results[0], weight).map(|value| vec![value])
                }
            },
        )?;
        Ok(value[0])
    }

    /// Replaces each draw on which the result does not depend, and all that depends on it, by a
    /// factor. Those that come later go first, so that each integral holds as little as it can.
    fn apart(&mut self, Block { mut statements, results }: Block) -> Result<Block> {
        let mut needed: FxHashSet<Var> = results.iter().filter_map(|result| result.var()).collect();
        let mut is_needed = vec![false; statements.len()];
        for (position, statement) in statements.iter().enumerate().rev() {
            if statement.outs.iter().any(|out| needed.contains(out)) {
                is_needed[position] = true;
                needed.extend(statement.op.free_vars());
            }
        }
        for first in (0..statements.len()).rev().filter(|&first| !is_needed[first]) {
            if !self.draws(&statements[first].op) {
                continue;
            }
            let (mut part, mut bound) = (vec![], FxHashSet::default());
            for statement in statements.split_off(first) {
                let follows = part.is_empty()
                    || statement.op.free_vars().iter().any(|var| bound.contains(var));
                bound.extend(statement.outs.iter().copied().filter(|_| follows));
                if follows { &mut part } else { &mut statements }.push(statement);
            }
            while part.pop_if(|last| !self.weighs(&last.op)).is_some() {}
            let Some(span) = part.first().map(|first| first.span) else { continue };
            self.builder.open();
            let mass = self.integrate_first(&part, Operand::ONE, Operand::ONE)?;
            self.builder.span = span;
            self.builder.emit(Op::Factor(mass), []);
            statements.extend(self.builder.close(Vec::new()).statements);
        }
        Ok(Block { statements, results })
    }

    /// Integrates what follows a statement, given values for its variables and code that comes first.
    pub fn go_on(
        &mut self,
        statements: &[Statement],
        result: Operand,
        weight: Operand,
        first: impl FnOnce(&mut Self) -> Vec<Operand>,
    ) -> Result<Operand> {
        self.builder.open();
        let mut renaming = Substitution::default();
        renaming.bind_all(&statements[0].outs, &first(self));
        statements[1..].iter().for_each(|statement| self.builder.copy(&mut renaming, statement));
        let block = self.builder.close(vec![renaming.operand(result)]);
        self.integrate(block, weight)
    }

    /// Integrates statements of which the first draws.
    fn integrate_first(
        &mut self,
        statements: &[Statement],
        result: Operand,
        weight: Operand,
    ) -> Result<Operand> {
        const SAMPLE: &str = "sample the measure instead, and take a mean";
        let Statement { outs, op, span } = &statements[0];
        self.builder.span = *span;
        let arm = |this: &mut Self, arm: &Block| {
            this.go_on(statements, result, weight, |this| {
                this.builder.inline(&mut Substitution::default(), arm)
            })
        };
        let is_read = statements.len() > 1 || outs.iter().any(|&out| result == out.into());
        match op {
            Op::Draw(Family::Dirichlet, alphas) => self.go_on(statements, result, weight, |this| {
                this.builder.formula(STICK_BREAKING, &[("a", alphas[0])], None)
            }),
            // Any other array is a loop of scalar draws.
            Op::Draw(family, parameters) if family.entry().outcome.depth() > 0 => {
                self.go_on(statements, result, weight, |this| {
                    this.builder.check_parameters(*family, parameters);
                    let text = family.entry().draw.expect("it has a formula");
                    this.builder.formula(text, &family.named(parameters), None)
                })
            }
            Op::Draw(family, parameters) => {
                self.integrate_draw(*family, parameters, statements, result, weight)
            }
            Op::If { condition, then, otherwise } => {
                let then = self.nested(|this| Ok(vec![arm(this, then)?]))?;
                let otherwise = self.nested(|this| Ok(vec![arm(this, otherwise)?]))?;
                Ok(self.builder.emit_compound(Op::If { condition: *condition, then, otherwise })[0])
            }
            Op::Plus(arms) => {
                let each =
                    arms.iter().map(|block| arm(self, block)).collect::<Result<Vec<Operand>>>()?;
                Ok(each
                    .into_iter()
                    .reduce(|sum, term| self.builder.prim(Prim::Add, &[sum, term]))
                    .expect("a sum has arms"))
            }
            Op::Plate { size, index, body } if !is_read => {
                let iteration =
                    Block { statements: body.statements.clone(), results: vec![Operand::ONE] };
                let body =
                    self.nested(|this| Ok(vec![this.integrate(iteration, Operand::ONE)?]))?;
                let mass = self.builder.emit_compound(Op::Fold {
                    fold: Fold::Product,
                    lo: Literal::Nat(0).into(),
                    hi: *size,
                    index: *index,
                    body,
                });
                Ok(self.formula(
                    "weight * mass * x",
                    &[("weight", weight), ("mass", mass[0]), ("x", result)],
                    &Type::Prob,
                ))
            }
            Op::Plate {
                size: Operand::Literal(Literal::Nat(count @ ..=MOST_ITERATIONS)), ..
            }
            | Op::Chain {
                steps: Operand::Literal(Literal::Nat(count @ ..=MOST_ITERATIONS)), ..
            } => self.go_on(statements, result, weight, |this| {
                let the_loop = Loop::of(op).expect("it is a plate or a chain");
                unroll(&mut Folding(&mut this.builder), &the_loop, *count as usize)
            }),
            Op::Plate { .. } | Op::Chain { .. } => refuse(
                *span,
                "it needs one integral inside another for each round of this loop",
                SAMPLE,
            ),
            Op::Call(..) => refuse(*span, "the measure is recursive", SAMPLE),
            _ => refuse(*span, "the measure is not known", "give the model its measure"),
        }
    }
}
