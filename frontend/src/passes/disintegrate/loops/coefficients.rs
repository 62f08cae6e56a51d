//! Choosing the term of a weighted sum to solve for, when the program runs.
//!
//! In `summate i from 0 to n: w[i] * xs[i]`, a term with `w[i] = 0` cannot be solved for. As in
//! partial pivoting, the term with the largest coefficient is taken, and gives the steadiest weights.

use crate::ir::{Emit, Literal, Loop, Op, Operand, Rewrite, Statement, Var};
use crate::passes::disintegrate::figure7::heap::NodeId;
use crate::passes::disintegrate::messages;
use crate::passes::disintegrate::solver::facts::Law;
use crate::passes::disintegrate::solver::{Formulas, Solver};
use crate::tables::Prim;

/// A variable of a plate's body that is not random, and decides whether a term depends on its draw.
#[derive(Clone, Copy)]
enum Coefficient {
    /// The draw is multiplied by this.
    Factor(Var),
    /// The term reads the draw only if this has that value.
    Indicator(Var, bool),
}

#[derive(Default)]
pub struct Coefficients(Vec<Coefficient>);

impl Coefficients {
    /// Those of one output of a plate: the factors of products, and the condition of a branch that
    /// has a continuous draw in one arm only.
    pub fn of(solver: &Solver, plate: &Statement, position: usize) -> Self {
        let Op::Plate { body, .. } = &plate.op else { return Self::default() };
        let known = |operand: Operand| {
            let is_local = |var: &Var| body.statements.iter().any(|it| it.outs[..] == [*var]);
            operand.var().filter(|_| !solver.is_random(operand)).filter(is_local)
        };
        let has_draw = |operand| matches!(solver.fact(operand).law, Law::Diffuse | Law::Mixed);
        let (mut term, mut found) = (body.results[position], Vec::new());
        for Statement { outs, op, .. } in body.statements.iter().rev() {
            let Some(position) = outs.iter().position(|&out| term == out.into()) else { continue };
            match op {
                Op::Prim(prim, operands) => {
                    let Some(&next) = operands.iter().find(|&&it| has_draw(it)) else { break };
                    let factors = operands.iter().filter(|_| *prim == Prim::Mul);
                    found.extend(factors.filter_map(|&it| known(it)).map(Coefficient::Factor));
                    term = next;
                }
                Op::If { condition, then, otherwise } => {
                    let [first, second] =
                        [then, otherwise].map(|it| has_draw(it.results[position]));
                    let indicator = known(*condition).filter(|_| first != second);
                    found.extend(indicator.map(|var| Coefficient::Indicator(var, first)));
                    break;
                }
                _ => break,
            }
        }
        Self(found)
    }

    /// The conditions whose values are known in the iteration that [`argmax`](Self::argmax) gives.
    pub fn conditions(&self) -> Vec<(Var, bool)> {
        let each = self.0.iter().filter_map(|coefficient| match *coefficient {
            Coefficient::Indicator(var, truth) => Some((var, truth)),
            Coefficient::Factor(_) => None,
        });
        each.collect()
    }

    /// Writes the index of the last iteration in which the product of the coefficients is largest,
    /// and checks that it is not zero. Gives `None` if there are no coefficients.
    pub fn argmax(&self, solver: &mut Solver, node: NodeId) -> Option<Operand> {
        const LAST: &str =
            "reduce(max, 0, array i of size(widths): if widths[i] == widest: i else: 0)";
        let statement = solver.heap().statement(node);
        let plate = Loop::of(&statement.op).filter(|_| !self.0.is_empty())?;
        Some(solver.write(node, statement.span, |solver| {
            let widths = solver.plate(plate.size, |it, i| vec![self.product(it, &plate, i)])[0];
            let widest = solver.compute("reduce(max, 0, w)", &[("w", widths)]);
            let named = [("widths", widths), ("widest", widest)];
            let is_nonzero = solver.compute("0 < widest", &named[1..]);
            solver.builder.check(is_nonzero, messages::FLAT, &[]);
            solver.compute(LAST, &named)
        }))
    }

    /// Writes the magnitude of the product of the coefficients in one iteration.
    fn product(&self, solver: &mut Solver, plate: &Loop, index: Operand) -> Operand {
        let is_known = |statement: &&Statement| {
            statement.outs.first().is_some_and(|&out| !solver.is_random(out.into()))
        };
        let known: Vec<&Statement> = plate.body.statements.iter().filter(is_known).collect();
        solver.copying(|solver, map| {
            map.bind(plate.index, index);
            known.into_iter().for_each(|statement| solver.copy(map, statement));
            self.0.iter().fold(Literal::Prob(1.0).into(), |width, coefficient| {
                let (var, text) = match *coefficient {
                    Coefficient::Factor(var) => (var, "width * abs(x)"),
                    Coefficient::Indicator(var, true) => (var, "if x: width else: 0"),
                    Coefficient::Indicator(var, false) => (var, "if x: 0 else: width"),
                };
                let value = map.operand(var.into());
                solver.builder.compute(text, &[("width", width), ("x", value)])
            })
        })
    }
}
