//! Expectations as sums and integrals.
//!
//! A draw becomes an integral over what follows it, and a weight a factor of the integrand. Nested
//! integrals cost exponentially, so whatever needs none is kept out: draws that nothing reads,
//! branches and loops that only weight, and parts of the model that the integrand does not read.

use rustc_hash::FxHashSet;

use super::bounds::Limits;
use crate::disintegrate::{Functions, localize};
use crate::residual::builder::Builder;
use crate::residual::{Atom, Block, Fold, Literal, Op, Program, Statement, Substitution, Var};
use crate::source::{Diagnostic, Result, Span};
use crate::tables::{Family, Prim};
use crate::types::Type;

/// The most statements that are written for all the expectations of a program, beyond its own.
const MOST_WRITTEN: usize = 400_000;
/// The most rounds of a loop whose draws are integrated one inside another.
const MOST_ROUNDS: i64 = 8;

const ONE: Atom = Atom::Literal(Literal::Prob(1.0));
const ZERO: Atom = Atom::Literal(Literal::Prob(0.0));

/// How a continuous outcome `x` is reached from a variable `u` that ranges over about -1 to 1.
struct Coordinate {
    outcome: &'static str,
    /// `dx / du`.
    slope: &'static str,
    /// The `u` of a real bound.
    of_bound: &'static str,
}

const LINE: Coordinate = Coordinate {
    outcome: "location + scale * u",
    slope: "scale",
    of_bound: "(b - location) / scale",
};
const HALF_LINE: Coordinate = Coordinate {
    outcome: "location * exp(scale / location * u)",
    slope: "x * scale / location",
    of_bound: "log(real2prob(max(b, 0)) / location) * (location / scale)",
};
const SHARE: Coordinate = Coordinate {
    outcome: "sigmoid(logit(location) + scale / (location * complement(location)) * u)",
    slope: "x * complement(x) * scale / (location * complement(location))",
    of_bound: "(logit(real2prob(min(max(b, 0), 1))) - logit(location)) * (location * complement(location) / scale)",
};

pub fn remove_expectations(program: &mut Program) -> Result<()> {
    let builder = Builder::new(std::mem::take(&mut program.vars), program.span);
    let mut integrator = Integrator { builder, functions: program.functions.clone(), limit: 0 };
    for block in program.blocks_mut() {
        integrator.block(block)?;
    }
    program.vars = integrator.builder.vars;
    Ok(())
}

struct Integrator {
    builder: Builder,
    functions: Functions,
    /// The count of written statements at which the expectation at hand is given up.
    limit: usize,
}

fn refuse<T>(span: Span, what: &str, way_out: &str) -> Result<T> {
    Err(Diagnostic::new(span, format!("cannot take this expectation exactly: {what}"))
        .with_note(way_out))
}

fn inner_ops(op: &Op) -> impl Iterator<Item = &Op> {
    op.blocks().into_iter().flat_map(|block| &block.statements).map(|statement| &statement.op)
}

impl Integrator {
    /// Whether a statement has more than one outcome.
    fn draws(&self, op: &Op) -> bool {
        match op {
            Op::Draw(..) | Op::Plus(_) | Op::Run(_) => true,
            Op::Call(function, _) => self.functions[*function].is_measure,
            Op::Expect(_) | Op::Lambda { .. } => false,
            _ => inner_ops(op).any(|op| self.draws(op)),
        }
    }

    /// Whether a statement's total mass may differ from 1.
    fn weighs(&self, op: &Op) -> bool {
        match op {
            Op::Draw(family, _) => !family.entry().is_probability,
            Op::Score { .. } | Op::Factor(_) | Op::Guard(_) | Op::Plus(_) | Op::Run(_) => true,
            Op::Call(function, _) => self.functions[*function].is_measure,
            Op::Expect(_) | Op::Lambda { .. } => false,
            _ => inner_ops(op).any(|op| self.weighs(op)),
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
                renaming.statement(&mut self.builder, statement);
                continue;
            };
            let body = renaming.block(&mut self.builder, body);
            self.limit = self.builder.insertions() + MOST_WRITTEN + 100 * body.statements.len();
            self.builder.span = statement.span;
            renaming.bind(statement.outs[0], self.integrate(body, ONE)?);
        }
        *block = self.builder.close(renaming.atoms(&block.results));
        Ok(())
    }

    fn formula(&mut self, text: &'static str, arguments: &[(&str, Atom)], ty: &Type) -> Atom {
        self.builder.formula(text, arguments, Some(ty))[0]
    }

    /// Writes the integral of a block's one result against its effects, times a weight.
    fn integrate(&mut self, mut block: Block, weight: Atom) -> Result<Atom> {
        if self.builder.insertions() > self.limit {
            return refuse(
                self.builder.span,
                "it has too many cases",
                "sample the measure instead, and take a mean",
            );
        }
        let ty = self.builder.ty(block.results[0]);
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
        let zero = Literal::number(&ty, 0).into();
        let value =
            self.weighing(plain, weight, &[zero], &mut |this, weight| match rest.is_empty() {
                true => Ok(vec![this.formula(
                    "weight * x",
                    &[("weight", weight), ("x", block.results[0])],
                    &ty,
                )]),
                false => {
                    this.integrate_first(rest, block.results[0], weight).map(|value| vec![value])
                }
            })?;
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
            let mass = self.integrate_first(&part, ONE, ONE)?;
            self.builder.span = span;
            self.builder.emit(Op::Factor(mass), []);
            statements.extend(self.builder.close(Vec::new()).statements);
        }
        Ok(Block { statements, results })
    }

    /// Writes statements that do not draw, and then what `rest` writes given the weight so far.
    /// Where the weight is zero nothing more is computed, and the values are the `idle` ones.
    fn weighing(
        &mut self,
        statements: &[Statement],
        mut weight: Atom,
        idle: &[Atom],
        rest: &mut dyn FnMut(&mut Self, Atom) -> Result<Vec<Atom>>,
    ) -> Result<Vec<Atom>> {
        for (position, statement) in statements.iter().enumerate() {
            self.builder.span = statement.span;
            if !self.weighs(&statement.op) {
                self.builder.push(statement.clone());
                continue;
            }
            let later = &statements[position + 1..];
            let factor = match &statement.op {
                Op::Guard(holds) => {
                    return self.provided(*holds, idle, &mut |this| {
                        this.weighing(later, weight, idle, rest)
                    });
                }
                Op::Factor(factor) => *factor,
                Op::Score { family, parameters, value } => {
                    let named = self.checked(*family, parameters);
                    let density = self.density(*family, &named, *value)?;
                    if family.entry().outcome == Type::Real && family.entry().support == "true" {
                        weight = self.builder.prim(Prim::Mul, &[weight, density]);
                        continue;
                    }
                    density
                }
                _ => self.weight_of(statement)?,
            };
            weight = self.builder.prim(Prim::Mul, &[weight, factor]);
            let is_alive = self.builder.prim(Prim::Less, &[ZERO, factor]);
            return self
                .provided(is_alive, idle, &mut |this| this.weighing(later, weight, idle, rest));
        }
        rest(self, weight)
    }

    fn provided(
        &mut self,
        condition: Atom,
        idle: &[Atom],
        arm: &mut dyn FnMut(&mut Self) -> Result<Vec<Atom>>,
    ) -> Result<Vec<Atom>> {
        match self.builder.truth(condition) {
            Some(true) => arm(self),
            Some(false) => Ok(idle.to_vec()),
            None => {
                let then = self.nested(|this| {
                    this.builder.assume(condition, true);
                    arm(this)
                })?;
                // `if 0 < w: w else: 0` is `w`.
                let is_weight = |sides: &[Atom]| {
                    then.statements.is_empty() && [idle, &then.results].concat() == sides
                };
                if matches!(self.builder.applied(condition), Some((Prim::Less, sides)) if is_weight(sides))
                {
                    return Ok(then.results);
                }
                let otherwise = Block { statements: Vec::new(), results: idle.to_vec() };
                Ok(self.joined(Op::If { condition, then, otherwise }))
            }
        }
    }

    fn nested(&mut self, code: impl FnOnce(&mut Self) -> Result<Vec<Atom>>) -> Result<Block> {
        self.builder.open();
        let results = code(self)?;
        Ok(self.builder.close(results))
    }

    /// Writes an operation that gives values of the types of its first block's results.
    fn joined(&mut self, op: Op) -> Vec<Atom> {
        let types: Vec<Type> =
            op.blocks()[0].results.iter().map(|&result| self.builder.ty(result)).collect();
        self.builder.emit(op, types)
    }

    /// Writes a branch or a loop that only weights as one without effects, and gives its weight.
    fn weight_of(&mut self, Statement { outs, op, span }: &Statement) -> Result<Atom> {
        let mut pure = op.without_blocks();
        for (new, old) in pure.blocks_mut().into_iter().zip(op.blocks()) {
            *new = self.nested(|this| {
                let types: Vec<Type> =
                    old.results.iter().map(|&result| this.builder.ty(result)).collect();
                let idle = [this.builder.emit(Op::Undefined, types), vec![ZERO]].concat();
                this.weighing(&old.statements, ONE, &idle, &mut |_, weight| {
                    Ok([&old.results[..], &[weight]].concat())
                })
            })?;
        }
        self.builder.span = *span;
        let is_branch = matches!(pure, Op::If { .. });
        if let (Op::Plate { size, index, body }, []) = (&mut pure, &outs[..]) {
            let (lo, body) = (Literal::Nat(0).into(), std::mem::take(body));
            return Ok(self.joined(Op::Fold {
                fold: Fold::Product,
                lo,
                hi: *size,
                index: *index,
                body,
            })[0]);
        }
        let weights =
            self.builder.fresh(None, if is_branch { Type::Prob } else { Type::array(Type::Prob) });
        self.builder.push(Statement {
            outs: [&outs[..], &[weights]].concat(),
            op: pure,
            span: *span,
        });
        Ok(self.formula(
            if is_branch { "w" } else { "product i from 0 to size(w): w[i]" },
            &[("w", weights.into())],
            &Type::Prob,
        ))
    }

    /// Writes the checks of a family's parameters, and gives the parameters by name.
    fn checked(&mut self, family: Family, parameters: &[Atom]) -> Vec<(&'static str, Atom)> {
        let entry = family.entry();
        let named: Vec<_> =
            entry.parameters.iter().map(|p| p.0).zip(parameters.iter().copied()).collect();
        for requirement in entry.requires {
            let holds = self.formula(requirement.holds, &named, &Type::Bool);
            if self.builder.truth(holds) != Some(true) {
                let shown = requirement
                    .shown
                    .iter()
                    .map(|text| self.builder.formula(text, &named, None)[0])
                    .collect();
                self.builder
                    .emit(Op::Check { holds, message: requirement.message.into(), shown }, []);
                self.builder.assume(holds, true);
            }
        }
        named
    }

    fn density(
        &mut self,
        family: Family,
        parameters: &[(&'static str, Atom)],
        x: Atom,
    ) -> Result<Atom> {
        let (entry, named) = (family.entry(), [parameters, &[("x", x)]].concat());
        let is_supported = self.formula(entry.support, &named, &Type::Bool);
        Ok(self.provided(is_supported, &[ZERO], &mut |this| {
            Ok(vec![this.formula(entry.density, &named, &Type::Prob)])
        })?[0])
    }

    /// Integrates what follows a statement, given values for its variables and code that comes first.
    fn go_on(
        &mut self,
        statements: &[Statement],
        result: Atom,
        weight: Atom,
        first: impl FnOnce(&mut Self) -> Vec<Atom>,
    ) -> Result<Atom> {
        self.builder.open();
        let mut renaming = Substitution::default();
        renaming.bind_all(&statements[0].outs, &first(self));
        statements[1..]
            .iter()
            .for_each(|statement| renaming.statement(&mut self.builder, statement));
        let block = self.builder.close(vec![renaming.atom(result)]);
        self.integrate(block, weight)
    }

    /// Integrates statements of which the first draws.
    fn integrate_first(
        &mut self,
        statements: &[Statement],
        result: Atom,
        weight: Atom,
    ) -> Result<Atom> {
        const SAMPLE: &str = "sample the measure instead, and take a mean";
        let Statement { outs, op, span } = &statements[0];
        self.builder.span = *span;
        let arm = |this: &mut Self, arm: &Block| {
            this.go_on(statements, result, weight, |this| {
                Substitution::default().inline(&mut this.builder, arm)
            })
        };
        let is_read = statements.len() > 1 || outs.iter().any(|&out| result == out.into());
        match op {
            Op::Draw(Family::Dirichlet, alphas) => self.go_on(statements, result, weight, |this| {
                let gammas = "do { g <~ plate i of size(a): gamma(a[i], 1); total = summate i from 0 to size(g): g[i]; \
                              return array i of size(g): g[i] / total }";
                this.builder.formula(gammas, &[("a", alphas[0])], None)
            }),
            Op::Draw(family, parameters) => self.integrate_draw(*family, parameters, statements, result, weight),
            Op::If { condition, then, otherwise } => {
                let then = self.nested(|this| Ok(vec![arm(this, then)?]))?;
                let otherwise = self.nested(|this| Ok(vec![arm(this, otherwise)?]))?;
                Ok(self.joined(Op::If { condition: *condition, then, otherwise })[0])
            }
            Op::Plus(arms) => {
                let each = arms.iter().map(|block| arm(self, block)).collect::<Result<Vec<Atom>>>()?;
                Ok(each.into_iter().reduce(|sum, term| self.builder.prim(Prim::Add, &[sum, term])).expect("a sum has arms"))
            }
            Op::Plate { size, index, body } if !is_read => {
                let round = Block { statements: body.statements.clone(), results: vec![ONE] };
                let body = self.nested(|this| Ok(vec![this.integrate(round, ONE)?]))?;
                let mass = self.joined(Op::Fold { fold: Fold::Product, lo: Literal::Nat(0).into(), hi: *size, index: *index, body });
                Ok(self.formula("weight * mass * x", &[("weight", weight), ("mass", mass[0]), ("x", result)], &self.builder.ty(result)))
            }
            Op::Plate { size: Atom::Literal(Literal::Nat(count @ ..=MOST_ROUNDS)), .. }
            | Op::Chain { steps: Atom::Literal(Literal::Nat(count @ ..=MOST_ROUNDS)), .. } => {
                self.go_on(statements, result, weight, |this| crate::disintegrate::unrolled(&mut this.builder, op, *count as usize))
            }
            Op::Plate { .. } | Op::Chain { .. } => refuse(*span, "it needs one integral inside another for each round of this loop", SAMPLE),
            Op::Call(..) => refuse(*span, "the measure is recursive", SAMPLE),
            _ => refuse(*span, "the measure is not known", "give the model its measure"),
        }
    }

    fn integrate_draw(
        &mut self,
        family: Family,
        parameters: &[Atom],
        statements: &[Statement],
        result: Atom,
        weight: Atom,
    ) -> Result<Atom> {
        let (entry, spread, draw) = (family.entry(), family.spread(), statements[0].outs[0]);
        let (named, name) =
            (self.checked(family, parameters), self.builder.vars[draw].name.clone());
        let zero = [Literal::number(&self.builder.ty(result), 0).into()];
        let term = |this: &mut Self, x: Atom, slope: Atom| {
            let density = match entry.outcome.is_continuous() {
                true => {
                    this.formula(entry.density, &[&named[..], &[("x", x)]].concat(), &Type::Prob)
                }
                false => this.density(family, &named, x)?,
            };
            let weight = this.formula(
                "weight * slope * density",
                &[("weight", weight), ("slope", slope), ("density", density)],
                &Type::Prob,
            );
            let is_alive = this.builder.prim(Prim::Less, &[ZERO, density]);
            this.provided(is_alive, &zero, &mut |this| {
                Ok(vec![this.go_on(statements, result, weight, |_| vec![x])?])
            })
        };
        if let Family::Bernoulli | Family::Categorical = family {
            let (lo, index) = (Literal::Nat(0).into(), self.builder.fresh(name, Type::Nat));
            let is_coin = family == Family::Bernoulli;
            let hi =
                if is_coin { Literal::Nat(2).into() } else { self.builder.size(parameters[0]) };
            let body = self.nested(|this| {
                let x = this.formula(
                    if is_coin { "i == 1" } else { "i" },
                    &[("i", index.into())],
                    &entry.outcome,
                );
                term(this, x, ONE)
            })?;
            return Ok(self.joined(Op::Fold { fold: Fold::Sum, lo, hi, index, body })[0]);
        }
        let (lo, hi) = entry.bounds.expect("a numeric family has bounds");
        let bounds = [lo, hi].map(|text| self.formula(text, &named, &Type::Real));
        let [lo, hi] = Limits::of(statements, &self.builder).narrow(
            &mut self.builder,
            &Substitution::default(),
            draw,
            bounds,
        );
        let is_continuous = entry.outcome.is_continuous();
        let is_wide =
            self.builder.prim(if is_continuous { Prim::Less } else { Prim::LessEqual }, &[lo, hi]);
        let value = self.provided(is_wide, &zero, &mut |this| {
            let location = this.builder.formula(spread.location, &named, None)[0];
            let place = [
                ("location", location),
                ("scale", this.formula(spread.scale, &named, &Type::Prob)),
            ];
            let at = |name, atom| [&place[..], &[(name, atom)]].concat();
            let coordinate = match (&entry.outcome, entry.bounds) {
                (Type::Prob, Some((_, "1"))) => SHARE,
                (Type::Prob, _) => HALF_LINE,
                (Type::Real, _) => LINE,
                _ => Coordinate {
                    outcome: "floor(location) + u",
                    slope: "1",
                    of_bound: "b - floor(location)",
                },
            };
            let [mut lo, mut hi] = [lo, hi]
                .map(|bound| this.formula(coordinate.of_bound, &at("b", bound), &Type::Real));
            if !is_continuous {
                (lo, hi) = (
                    this.formula("b - 1e-6", &[("b", lo)], &Type::Real),
                    this.formula("b + 1e-6", &[("b", hi)], &Type::Real),
                );
            }
            let variable = this
                .builder
                .fresh(Some("u".into()), if is_continuous { Type::Real } else { Type::Int });
            let body = this.nested(|this| {
                let x = this.formula(coordinate.outcome, &at("u", variable.into()), &entry.outcome);
                x.var().into_iter().for_each(|x| this.builder.vars[x].name = name.clone());
                let slope = this.formula(coordinate.slope, &at("x", x), &Type::Prob);
                term(this, x, slope)
            })?;
            Ok(this.joined(Op::Integral { lo, hi, variable, body }))
        })?;
        Ok(value[0])
    }
}
