//! One draw as a sum or an integral.
//!
//! The variable of integration is centred on the family's location and counts in its scale, so a
//! quadrature finds the mass wherever the parameters put it. It stops at the guards that follow.

use super::bounds::Limits;
use super::expect::{Integrator, ONE, ZERO};
use crate::ir::{Atom, Fold, Literal, Op, Statement, Substitution};
use crate::source::Result;
use crate::tables::{Family, Prim};
use crate::types::Type;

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
const COUNT: Coordinate =
    Coordinate { outcome: "floor(location) + u", slope: "1", of_bound: "b - floor(location)" };

/// A draw to integrate over, with what follows it.
struct Draw<'a> {
    family: Family,
    named: Vec<(&'static str, Atom)>,
    /// The first of these is the draw.
    statements: &'a [Statement],
    result: Atom,
    weight: Atom,
}

impl Integrator {
    /// Integrates statements of which the first draws from this family.
    pub fn integrate_draw(
        &mut self,
        family: Family,
        parameters: &[Atom],
        statements: &[Statement],
        result: Atom,
        weight: Atom,
    ) -> Result<Atom> {
        let draw = Draw { family, named: family.named(parameters), statements, result, weight };
        let mut tests = self.requirements(family, &draw.named);
        if let Type::Nat = family.entry().outcome {
            let location = self.formula(family.spread().location, &draw.named, &Type::Real);
            // The mass of a large count is too noisy to sum where nothing turns on it.
            let named = [("location", location), ("remote", self.is_remote)];
            let fits = self.formula("location < (if remote: 1e6 else: 1e18)", &named, &Type::Bool);
            tests.push((fits, "these counts are too large to sum over"));
        }
        let value = self.unless_failing(&tests, &[ZERO], &mut |this| match family {
            Family::Bernoulli | Family::Categorical => this.enumerate(&draw),
            _ => this.integrate_between_limits(&draw),
        })?;
        Ok(value[0])
    }

    /// Writes the term for one outcome, given its density against the variable of integration.
    fn term(&mut self, draw: &Draw, x: Atom, density: Atom) -> Result<Vec<Atom>> {
        let weight = self.builder.prim(Prim::Mul, &[draw.weight, density]);
        let is_alive = self.builder.prim(Prim::Less, &[ZERO, density]);
        let outer = self.is_remote;
        self.is_remote = self.formula(
            "outer || density < 1e-60",
            &[("outer", outer), ("density", density)],
            &Type::Bool,
        );
        let term = self.provided(is_alive, &[ZERO], &mut |this| {
            Ok(vec![this.go_on(draw.statements, draw.result, weight, |_| vec![x])?])
        });
        self.is_remote = outer;
        term
    }

    fn enumerate(&mut self, draw: &Draw) -> Result<Vec<Atom>> {
        let (lo, index) = (Literal::Nat(0).into(), self.builder.fresh(None, Type::Nat));
        let (hi, outcome) = match draw.family {
            Family::Bernoulli => (Literal::Nat(2).into(), "i == 1"),
            _ => (self.builder.size(draw.named[0].1), "i"),
        };
        let body = self.nested(|this| {
            let x = this.formula(outcome, &[("i", index.into())], &draw.family.entry().outcome);
            let density = this.density(draw.family, &draw.named, x)?;
            this.term(draw, x, density)
        })?;
        Ok(self.joined(Op::Fold { fold: Fold::Sum, lo, hi, index, body }))
    }

    fn integrate_between_limits(&mut self, draw: &Draw) -> Result<Vec<Atom>> {
        let (entry, var) = (draw.family.entry(), draw.statements[0].outs[0]);
        let (lo, hi) = entry.bounds.expect("a numeric family has bounds");
        let bounds = [lo, hi].map(|text| self.formula(text, &draw.named, &Type::Real));
        let limits = Limits::of(draw.statements, &self.builder);
        let bounds = limits.narrow(&mut self.builder, &Substitution::default(), var, bounds);
        let order = if entry.outcome.is_continuous() { Prim::Less } else { Prim::LessEqual };
        let is_wide = self.builder.prim(order, &bounds);
        self.provided(is_wide, &[ZERO], &mut |this| this.integrate_between(draw, bounds))
    }

    fn integrate_between(&mut self, draw: &Draw, bounds: [Atom; 2]) -> Result<Vec<Atom>> {
        let (entry, spread) = (draw.family.entry(), draw.family.spread());
        let location = self.builder.formula(spread.location, &draw.named, None)[0];
        let place = [
            ("location", location),
            ("scale", self.formula(spread.scale, &draw.named, &Type::Prob)),
        ];
        let at = |name, atom| [&place[..], &[(name, atom)]].concat();
        let (coordinate, ty) = match (&entry.outcome, entry.bounds) {
            (Type::Prob, Some((_, "1"))) => (SHARE, Type::Real),
            (Type::Prob, _) => (HALF_LINE, Type::Real),
            (Type::Real, _) => (LINE, Type::Real),
            _ => (COUNT, Type::Int),
        };
        let [lo, hi] =
            [(bounds[0], "b - 1e-6"), (bounds[1], "b + 1e-6")].map(|(bound, outward)| {
                let bound = self.formula(coordinate.of_bound, &at("b", bound), &Type::Real);
                if ty == Type::Int {
                    self.formula(outward, &[("b", bound)], &Type::Real)
                } else {
                    bound
                }
            });
        let variable = self.builder.fresh(Some("u".into()), ty.clone());
        let body = self.nested(|this| {
            let x = this.formula(coordinate.outcome, &at("u", variable.into()), &entry.outcome);
            if let Atom::Var(x) = x {
                this.builder.vars[x].name =
                    this.builder.vars[draw.statements[0].outs[0]].name.clone();
            }
            let is_parameter = |text| draw.named.iter().any(|&(name, _)| name == text);
            let density = if ty == Type::Int {
                this.density(draw.family, &draw.named, x)?
            } else if entry.outcome == Type::Real
                && is_parameter(spread.location)
                && is_parameter(spread.scale)
            {
                // The standard density, because `x` may be too coarse to tell one `u` from another.
                let standard = draw.named.iter().map(|&(name, parameter)| match name {
                    _ if name == spread.location => (name, Literal::Real(0.0).into()),
                    _ if name == spread.scale => (name, ONE),
                    _ => (name, parameter),
                });
                let named: Vec<_> = standard.chain([("x", variable.into())]).collect();
                this.formula(entry.density, &named, &Type::Prob)
            } else {
                let density = this.formula(
                    entry.density,
                    &[&draw.named[..], &[("x", x)]].concat(),
                    &Type::Prob,
                );
                let slope = this.formula(coordinate.slope, &at("x", x), &Type::Prob);
                this.builder.prim(Prim::Mul, &[slope, density])
            };
            this.term(draw, x, density)
        })?;
        Ok(self.joined(Op::Integral { lo, hi, variable, body }))
    }
}
