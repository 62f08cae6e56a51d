//! One draw as a sum or an integral.
//!
//! The variable of integration is centred on the family's location and counts in its scale, so a
//! quadrature finds the mass wherever the parameters put it. It stops at the guards that follow.

use super::expect::Integrator;
use crate::ir::{Fold, Literal, Op, Operand, Statement, Substitution};
use crate::passes::bounds::Limits;
use crate::passes::scores::Density;
use crate::source::Result;
use crate::tables::{Family, Prim, Standard, Support};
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
    parameters: &'a [Operand],
    /// The first of these is the draw.
    statements: &'a [Statement],
    result: Operand,
    weight: Operand,
}

impl Integrator {
    /// Integrates statements of which the first draws from this family.
    pub fn integrate_draw(
        &mut self,
        family: Family,
        parameters: &[Operand],
        statements: &[Statement],
        result: Operand,
        weight: Operand,
    ) -> Result<Operand> {
        let draw = Draw { family, parameters, statements, result, weight };
        let tests = self.builder.test_parameters(family, parameters).into_iter();
        let mut tests: Vec<_> = tests.map(|(at, holds)| (holds, family.complaint(at))).collect();
        if let Type::Nat = family.entry().outcome {
            let location =
                self.formula(family.bulk().location, &family.named(parameters), &Type::Real);
            // The mass of a large count is too noisy to sum where nothing turns on it.
            let named = [("location", location), ("remote", self.is_remote)];
            let fits = self.formula("location < (if remote: 1e6 else: 1e18)", &named, &Type::Bool);
            tests.push((fits, "these counts are too large to sum over".into()));
        }
        let value = self.unless_failing(&tests, &[], &[Operand::ZERO], &mut |this| match family
            .support()
        {
            Support::Positions(array) => {
                let count = this.builder.size(parameters[array]);
                this.enumerate(&draw, count, "i")
            }
            Support::Gaps(array) => {
                let count = this.formula("size(a) + 1", &[("a", parameters[array])], &Type::Nat);
                this.enumerate(&draw, count, "i")
            }
            _ if family.entry().outcome == Type::Bool => {
                this.enumerate(&draw, Literal::Nat(2).into(), "i == 1")
            }
            _ => this.integrate_between_limits(&draw),
        })?;
        Ok(value[0])
    }

    /// Writes the term for one outcome, given its density against the variable of integration.
    fn term(&mut self, draw: &Draw, x: Operand, density: Operand) -> Result<Vec<Operand>> {
        let weight = self.builder.prim(Prim::Mul, &[draw.weight, density]);
        let is_alive = self.builder.prim(Prim::Less, &[Operand::ZERO, density]);
        let outer = self.is_remote;
        self.is_remote = self.formula(
            "outer || density < 1e-60",
            &[("outer", outer), ("density", density)],
            &Type::Bool,
        );
        let term = self.provided(is_alive, &[Operand::ZERO], &mut |this| {
            Ok(vec![this.go_on(draw.statements, draw.result, weight, |_| vec![x])?])
        });
        self.is_remote = outer;
        term
    }

    /// Sums over so many outcomes, which a formula gives from their position `i`.
    fn enumerate(
        &mut self,
        draw: &Draw,
        hi: Operand,
        outcome: &'static str,
    ) -> Result<Vec<Operand>> {
        let (lo, index) = (Literal::Nat(0).into(), self.builder.fresh(None, Type::Nat));
        let body = self.nested(|this| {
            let x = this.formula(outcome, &[("i", index.into())], &draw.family.entry().outcome);
            let density = this.density(draw.family, draw.parameters, x)?;
            this.term(draw, x, density)
        })?;
        Ok(self.builder.emit_compound(Op::Fold { fold: Fold::Sum, lo, hi, index, body }))
    }

    fn integrate_between_limits(&mut self, draw: &Draw) -> Result<Vec<Operand>> {
        let (entry, var) = (draw.family.entry(), draw.statements[0].outs[0]);
        let bounds =
            self.builder.limits(draw.family, draw.parameters).expect("the family is numeric");
        let limits = Limits::of(draw.statements, &self.builder.vars, &|position| position == 0);
        let bounds = limits.narrow(&mut self.builder, &Substitution::default(), var, bounds);
        let order = if entry.outcome.is_continuous() { Prim::Less } else { Prim::LessEqual };
        let is_wide = self.builder.prim(order, &bounds);
        self.provided(is_wide, &[Operand::ZERO], &mut |this| this.integrate_between(draw, bounds))
    }

    fn integrate_between(&mut self, draw: &Draw, bounds: [Operand; 2]) -> Result<Vec<Operand>> {
        let (entry, bulk) = (draw.family.entry(), draw.family.bulk());
        let named = draw.family.named(draw.parameters);
        let [location, scale] = match draw.family.standard() {
            // The standard density, which is used below, holds only in these units.
            Some(Standard::Outcome { location, scale }) => {
                [location, scale].map(|position| draw.parameters[position])
            }
            _ => [
                self.builder.formula(bulk.location, &named, None)[0],
                self.formula(bulk.scale, &named, &Type::Prob),
            ],
        };
        let place = [("location", location), ("scale", scale)];
        let at = |name, operand| [&place[..], &[(name, operand)]].concat();
        let (coordinate, ty) = match (&entry.outcome, entry.support) {
            (_, Support::UnitInterval) => (SHARE, Type::Real),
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
            if let Operand::Var(x) = x {
                this.builder.vars[x].name =
                    this.builder.vars[draw.statements[0].outs[0]].name.clone();
            }
            let density = if ty == Type::Int {
                this.density(draw.family, draw.parameters, x)?
            } else if let Some(Standard::Outcome { location, scale }) = draw.family.standard() {
                // The standard density, because `x` may be too coarse to tell one `u` from another.
                let mut standard = draw.parameters.to_vec();
                (standard[location], standard[scale]) = (Literal::Real(0.0).into(), Operand::ONE);
                this.builder.density(draw.family, &standard, variable.into(), Density::Accurate)
            } else {
                let density =
                    this.builder.density(draw.family, draw.parameters, x, Density::Accurate);
                let slope = this.formula(coordinate.slope, &at("x", x), &Type::Prob);
                this.builder.prim(Prim::Mul, &[slope, density])
            };
            this.term(draw, x, density)
        })?;
        Ok(self.builder.emit_compound(Op::Integral { lo, hi, variable, body }))
    }
}
