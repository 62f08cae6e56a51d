//! One draw as a sum or an integral.
//!
//! The variable of integration is centred on the family's location and counts in its scale, so a
//! quadrature finds the mass wherever the parameters put it. It stops at the guards that follow.

use super::bounds::Limits;
use super::expect::{Integrator, ONE, ZERO};
use crate::residual::{Atom, Fold, Literal, Op, Statement, Substitution};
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
        let (entry, spread, draw) = (family.entry(), family.spread(), statements[0].outs[0]);
        let mut weight = weight;
        let (named, name) =
            (self.checked(family, parameters, &mut weight), self.builder.vars[draw].name.clone());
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
