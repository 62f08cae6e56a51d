//! Listing the values that a countable scalar may have, as code that reads only the inputs.
//!
//! ```text
//! c <~ bernoulli(p); if c: a else: b    ⇒    a, b
//! k <~ poisson(3); k / 2                ⇒    round(2 * t) / 2, the one value that may be near t
//! ```

use super::locals::Locals;
use crate::ir::builder::Builder;
use crate::ir::{Literal, Loop, Op, Operand, nat, real};
use crate::passes::disintegrate::solver::facts::Law;
use crate::passes::disintegrate::solver::{Formulas, Solver};
use crate::tables::{Family, Masses, Prim};
use crate::types::Type;

/// The most values that are listed for one variable.
const MOST_VALUES: usize = 64;
/// The most variables that are looked at to list the values of one.
const MOST_VISITS: usize = 400;

/// Pairs of a boolean and a value, which is possible only if the boolean holds.
pub type Values = Vec<(Operand, Operand)>;

/// The values of a scalar, or if they are too many, those that may be near a number.
pub fn list(
    solver: &mut Solver,
    locals: &mut Locals,
    scalar: Operand,
    near: Option<Operand>,
) -> Option<Values> {
    Lister { solver, locals, visits: 0, arms: 0 }.of(scalar, near)
}

struct Lister<'a> {
    solver: &'a mut Solver,
    locals: &'a mut Locals,
    visits: usize,
    /// How many arms have been entered, without their conditions and guards.
    arms: usize,
}

impl Lister<'_> {
    fn is_known(&self, operand: Operand) -> bool {
        !self.solver.is_random(operand)
    }

    /// Whether it is known, and can be computed where its arm is not taken.
    fn is_safe(&self, operand: Operand) -> bool {
        self.is_known(operand) && (self.arms == 0 || !self.locals.may_fail(self.solver, operand))
    }

    fn known(&mut self, operand: Operand) -> Operand {
        self.locals.value(&mut self.solver.builder, operand)
    }

    fn of(&mut self, scalar: Operand, near: Option<Operand>) -> Option<Values> {
        let (scalar, definition) = self.locals.find(self.solver, scalar);
        self.visits += 1;
        match self.solver.fact(scalar) {
            fact if fact.law == Law::Absent => return Some(Vec::new()),
            _ if !self.solver.is_random(scalar) => {
                if self.solver.ty(scalar) == Type::Bool && !self.is_safe(scalar) {
                    return self.in_range(scalar, near);
                }
                return Some(vec![(Operand::TRUE, self.known(scalar))]);
            }
            fact if fact.law != Law::Countable => return None,
            _ => {}
        }
        let definition = definition.filter(|_| self.visits < MOST_VISITS);
        let listed = definition.and_then(|(statement, position)| match &statement.op {
            op @ (Op::If { .. } | Op::Plus(_)) => {
                let arms = op.blocks().into_iter().filter(|arm| !arm.is_rejected());
                self.arms += 1;
                let values = self.of_any(arms.map(|arm| arm.results[position]), near);
                self.arms -= 1;
                values
            }
            Op::Draw(family, parameters) => self.of_draw(*family, parameters),
            Op::Index(array, index) => self.of_element(*array, *index, near),
            Op::Prim(prim, operands) => self.of_prim(*prim, operands, near),
            _ => None,
        });
        listed.filter(|all| all.len() <= MOST_VALUES).or_else(|| self.in_range(scalar, near))
    }

    fn of_any(
        &mut self,
        scalars: impl Iterator<Item = Operand>,
        near: Option<Operand>,
    ) -> Option<Values> {
        let each: Option<Vec<_>> = scalars.map(|scalar| self.of(scalar, near)).collect();
        each.map(|all| all.concat())
    }

    fn of_draw(&mut self, family: Family, parameters: &[Operand]) -> Option<Values> {
        match family.masses()? {
            Masses::Coin(p) if self.is_safe(parameters[p]) => {
                let p = [("p", self.known(parameters[p]))];
                let [may_hold, may_fail] = ["0 < p", "p < 1"].map(|it| self.solver.compute(it, &p));
                Some(vec![(may_hold, Operand::TRUE), (may_fail, Operand::FALSE)])
            }
            Masses::Coin(_) => None,
            Masses::Weights(weights) => {
                let (list, _) = self.locals.find(self.solver, parameters[weights]).1?;
                let Op::ArrayLiteral(weights) = &list.op else { return None };
                let value = |(label, weight): (usize, &Operand)| {
                    (Literal::Bool(*weight != Literal::Prob(0.0).into()).into(), nat(label))
                };
                Some(weights.iter().enumerate().map(value).collect())
            }
        }
    }

    fn of_element(
        &mut self,
        array: Operand,
        index: Operand,
        near: Option<Operand>,
    ) -> Option<Values> {
        const NEAREST: &str = "if size(xs) == 0: 0 else: do { \
            gap = reduce(min, ∞, array i of size(xs): abs(xs[i] - t)); \
            xs[reduce(max, 0, array i of size(xs): if abs(xs[i] - t) == gap: i else: 0)] }";
        let (array, definition) = self.locals.find(self.solver, array);
        let ty = self.solver.ty(array);
        match definition {
            Some((list, _)) if matches!(list.op, Op::ArrayLiteral(_)) => {
                self.of_any(list.op.operands().into_iter().copied(), near)
            }
            _ if self.is_known(array) && ty != Type::array(Type::Bool) => {
                let named = [("xs", self.known(array)), ("t", near?)];
                Some(vec![(Operand::TRUE, self.solver.compute_as(ty.element()?, NEAREST, &named))])
            }
            Some((producer, position)) if self.is_known(index) => {
                let the_loop = Loop::of(&producer.op).filter(|it| position >= it.state.len())?;
                let (index, copies) = (self.known(index), self.locals.save());
                self.locals.bind(the_loop.index, index);
                let values = self.of(the_loop.body.results[position], near);
                self.locals.restore(copies);
                values
            }
            _ => None,
        }
    }

    /// The primitive of each combination of its operands' values.
    fn of_prim(
        &mut self,
        prim: Prim,
        operands: &[Operand],
        near: Option<Operand>,
    ) -> Option<Values> {
        let mut tuples = vec![(Operand::TRUE, Vec::new())];
        for (position, &operand) in operands.iter().enumerate() {
            let near = near.and_then(|near| self.preimage(prim, operands, position, near));
            let values =
                self.of(operand, near).filter(|it| it.len() * tuples.len() <= MOST_VALUES)?;
            for (all, tuple) in std::mem::take(&mut tuples) {
                for &(is_possible, value) in &values {
                    let all = self.solver.builder.prim(Prim::And, &[all, is_possible]);
                    tuples.push((all, [&tuple[..], &[value]].concat()));
                }
            }
        }
        let builder = &mut self.solver.builder;
        Some(tuples.into_iter().map(|(all, tuple)| apply(builder, prim, all, tuple)).collect())
    }

    /// What an operand has to be near for a primitive to be near a number. Unlike the table's
    /// inverses, these formulas cannot fail.
    fn preimage(
        &mut self,
        prim: Prim,
        operands: &[Operand],
        position: usize,
        near: Operand,
    ) -> Option<Operand> {
        let text = match (prim, position) {
            (Prim::ToReal | Prim::ToProb | Prim::ToInt | Prim::ToNat, _) => return Some(near),
            (Prim::Neg, _) => "-t",
            (Prim::Exp, _) => "log(abs(t))",
            (Prim::Log, _) => "exp(t)",
            (Prim::Sqrt, _) => "t ^ 2",
            (Prim::Add, _) => "t - o",
            (Prim::Sub, 0) => "t + o",
            (Prim::Sub, _) => "o - t",
            (Prim::Mul, _) => "t / o",
            (Prim::Div, 0) => "t * o",
            (Prim::Div, _) => "o / t",
            _ => return None,
        };
        let other = if operands.len() == 2 { operands[1 - position] } else { real(0.0) };
        let other = self.is_known(other).then(|| self.known(other))?;
        Some(self.solver.compute_as(&Type::Real, text, &[("t", near), ("o", other)]))
    }

    /// The values of a boolean or an integer of which only the range is known.
    fn in_range(&mut self, scalar: Operand, near: Option<Operand>) -> Option<Values> {
        let (ty, range) = (self.solver.ty(scalar), self.solver.range(scalar));
        if ty.is_continuous() {
            return None;
        }
        let (lo, hi) = (range.lo.at.ceil().max(-1e15), range.hi.at.floor().min(1e15));
        if hi - lo < 8.0 || near.is_none() && hi - lo < MOST_VALUES as f64 {
            let all = lo as i64..=hi as i64;
            return Some(
                all.map(|value| (Operand::TRUE, Literal::number(&ty, value).into())).collect(),
            );
        }
        let named = [("t", near?), ("lo", real(lo)), ("hi", real(hi))];
        let nearest = "floor(0.5 + (if lo < t: min(t, hi) else: lo))";
        Some(vec![(Operand::TRUE, self.solver.compute_as(&ty, nearest, &named))])
    }
}

/// Applies a primitive to values that may be impossible, and so must not make it fail.
fn apply(
    builder: &mut Builder,
    prim: Prim,
    mut is_possible: Operand,
    mut operands: Vec<Operand>,
) -> (Operand, Operand) {
    if let Prim::ToNat | Prim::ToProb = prim {
        let named = [("x", operands[0]), ("possible", is_possible)];
        is_possible = builder.compute("possible && 0 <= x", &named);
        operands[0] = builder.compute_as(&builder.ty(operands[0]), "max(x, 0)", &named[..1]);
    }
    (is_possible, builder.prim(prim, &operands))
}
