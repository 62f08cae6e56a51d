//! Solving for a variable that occurs several times, by collecting its powers.
//!
//! The value is brought to the form `P(r) / Q(r)`, where `r` is a power of the variable and `P` and
//! `Q` have degree at most two. Then `P(r) − t Q(r) = 0` is solved for `r`.

use super::backward::Way;
use super::copy::TRUE;
use super::forms::{Form, Ratio, WHOLE, coefficient};
use super::heap::NodeId;
use super::messages::{self, Reason};
use super::solver::{Remedy, Solver, Step, blocked};
use super::writing::{nat, real};
use crate::ir::{Op, Operand, Var};
use crate::source::Span;
use crate::tables::Prim;
use crate::types::Type;

fn gcd(a: i64, b: i64) -> i64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

impl Solver {
    /// Solves for an unknown that reaches a variable by several ways, through the nodes of a tangle.
    pub fn backward_form(
        &mut self,
        var: Var,
        mut target: Operand,
        unknown: Var,
        tangle: &[NodeId],
        way: &mut Way,
    ) -> Step<Operand> {
        let nodes = [tangle, &[self.place(var.into())]].concat();
        let span = self.heap().statement(nodes[tangle.len()]).span;
        let Some((form, narrowed)) = self.solution(way, span, |this| this.form(&nodes, unknown))
        else {
            return self.untangle(&nodes, unknown, way);
        };
        let (ratio, remedy) = match form {
            Form::Ratio(ratio) => {
                let is_straight =
                    ratio.is_whole() && ratio.exponents().all(|e| e == 0 || e == WHOLE);
                (ratio, is_straight.then_some(Remedy::Straighten(var, unknown)))
            }
            Form::Log { scale, ratio, shift } => {
                let named = [("t", target), ("shift", shift), ("scale", real(scale))];
                let jacobian;
                (target, jacobian) = self.solution(way, span, |this| {
                    let inner = this.eval("exp((t - shift) / scale)", &named);
                    (inner, this.eval("x / abs(scale)", &[("x", inner), named[2]]))
                });
                self.weigh(jacobian, span, way);
                (ratio, None)
            }
        };
        let step = ratio.exponents().fold(0, gcd);
        if step == 0 {
            return blocked(span, Reason::Flat, remedy);
        }
        if ratio.exponents().any(|exponent| exponent > 2 * step) {
            return self.untangle(&nodes, unknown, way);
        }
        let [p, q] =
            [&ratio.above, &ratio.below].map(|part| [0, 1, 2].map(|k| coefficient(part, k * step)));

        let root = self.backward_ratio((p, q), target, (span, remedy), way)?;
        let solution = match step {
            WHOLE => root,
            _ if step % WHOLE == 0 => {
                let power =
                    self.solution(way, span, |this| this.fit(root, &this.ty(unknown.into())));
                let operands = [unknown.into(), nat((step / WHOLE) as usize)];
                self.backward_prim(Prim::NatPow, &operands, 0, power, (span, None), way)?
            }
            _ => {
                let power = self.solution(way, span, |this| this.fit(root, &Type::Prob));
                let operands = [unknown.into(), real(step as f64 / WHOLE as f64)];
                self.backward_prim(Prim::Pow, &operands, 0, power, (span, None), way)?
            }
        };
        Ok(self.solution(way, span, |this| {
            // A product of logs has roots at which the logs themselves are not defined.
            narrowed.iter().for_each(|ratio| this.require_positive(ratio, solution));
            this.fit(solution, &this.ty(unknown.into()))
        }))
    }

    fn require_positive(&mut self, ratio: &Ratio, at: Operand) {
        let [above, below] = [&ratio.above, &ratio.below].map(|part| {
            part.iter().fold(real(0.0), |total, (&exponent, &c)| {
                let (text, exponent) = match exponent % WHOLE {
                    0 => ("total + c * x ^ e", nat((exponent / WHOLE) as usize)),
                    _ => ("total + c * abs(x) ** e", real(exponent as f64 / WHOLE as f64)),
                };
                self.eval(text, &[("total", total), ("c", c), ("x", at), ("e", exponent)])
            })
        });
        self.require("0 <= above / below", &[("above", above), ("below", below)]);
    }

    /// Solves `(p₀ + p₁ r + p₂ r²) / (q₀ + q₁ r + q₂ r²) = t` for `r`.
    fn backward_ratio(
        &mut self,
        (p, q): ([Operand; 3], [Operand; 3]),
        target: Operand,

        blame: (Span, Option<Remedy>),
        way: &mut Way,
    ) -> Step<Operand> {
        let span = blame.0;
        let ([c, b, a], minors) = self.solution(way, span, |this| {
            let t = this.fit(target, &Type::Real);
            let mut minor = |w, x, y, z| {
                let (first, second) =
                    (this.combine(Prim::Mul, w, x), this.combine(Prim::Mul, y, z));
                this.combine(Prim::Sub, first, second)
            };
            // The equation is `a r² + b r = c`.
            let equation = [
                minor(t, q[0], p[0], real(1.0)),
                minor(p[1], real(1.0), t, q[1]),
                minor(p[2], real(1.0), t, q[2]),
            ];
            (equation, [(1, 0), (2, 0), (2, 1)].map(|(i, j)| minor(p[i], q[j], p[j], q[i])))
        });
        // The ratio is constant just when all the minors are zero.
        let live: Vec<Operand> = minors.into_iter().filter(|&minor| minor != real(0.0)).collect();
        match live[..] {
            [] => return blocked(span, Reason::Flat, blame.1),
            [only] => self.require_nonzero(only, blame, way)?,
            _ => self.solution(way, span, |this| {
                let named = [("u", minors[0]), ("v", minors[1]), ("w", minors[2])];
                let holds = this.eval("u != 0 || v != 0 || w != 0", &named);
                this.check(holds, messages::FLAT, &[]);
            }),
        }
        let (root, jacobian) = self.solution(way, span, |this| {
            let named = [("a", a), ("b", b), ("c", c)];
            if a == real(0.0) {
                this.require("b != 0", &named[1..2]);
                let slope =
                    if q[1] == real(0.0) { "1 / abs(b)" } else { "abs(minor) / abs(b) ^ 2" };
                return (
                    this.eval("c / b", &named[1..]),
                    this.eval(slope, &[named[1], ("minor", minors[0])]),
                );
            }
            let discriminant = this.eval("b ^ 2 + 4 * a * c", &named);
            this.require("0 < d", &[("d", discriminant)]);
            let gap = this.eval("sqrt(d)", &[("d", discriminant)]);
            // Of the two ways to write each root, these lose no digits.
            let half =
                this.eval("(if b < 0: gap - b else: -gap - b) / 2", &[named[1], ("gap", gap)]);
            let roots = [[this.builder.prim(Prim::Neg, &[c]), half], [half, a]]
                .map(|quotient| this.builder.prim(Prim::Div, &quotient));
            let admitted = [TRUE, this.eval("a != 0", &named[..1])];
            let root = this.either_root(roots, admitted);
            let below = q.iter().rev().fold(real(0.0), |total, &c| {
                let scaled = this.combine(Prim::Mul, total, root);
                this.combine(Prim::Add, scaled, c)
            });
            (root, this.eval("abs(below) / gap", &[("below", below), ("gap", gap)]))
        });
        self.weigh(jacobian, span, way);
        Ok(root)
    }

    /// Says what might be done about nodes that cannot be collected.
    pub fn untangle<T>(&mut self, nodes: &[NodeId], unknown: Var, way: &Way) -> Step<T> {
        let statements: Vec<_> = nodes.iter().map(|&node| self.heap().statement(node)).collect();
        let outs = |test: fn(&Op) -> bool| {
            statements.iter().filter(move |s| test(&s.op)).map(|s| s.outs[0])
        };
        let elements: Vec<Var> = outs(|op| matches!(op, Op::Index(..))).collect();
        let is_branch = |op: &Op| {
            matches!(
                op,
                Op::If { .. }
                    | Op::Plus(_)
                    | Op::Prim(Prim::Min | Prim::Max | Prim::Abs | Prim::Signum | Prim::Floor, _)
            )
        };
        let remedy = match elements.is_empty() {
            false => Some(Remedy::Expose(elements)),
            true => outs(is_branch).next_back().map(Remedy::Split),
        };
        let pivot = self.heap().statement(way.pivot).outs[0];
        let name = [pivot, unknown].into_iter().find_map(|var| self.builder.vars[var].name.clone());
        blocked(statements[nodes.len() - 1].span, Reason::Tangled(name), remedy)
    }

    /// Rewrites a value that is linear in an unknown so that the unknown occurs at most once.
    pub fn straighten(&mut self, node: NodeId, unknown: Var) -> Step {
        let statement = self.heap().statement(node);
        let nodes = self.between_nodes(self.place(unknown.into()), node);
        let straightened = self.write(node, statement.span, |this| {
            let (Form::Ratio(Ratio { above, .. }), _) = this.form(nodes.get(1..)?, unknown)? else {
                return None;
            };
            let unknown = this.fit(unknown.into(), &Type::Real);
            let scaled = this.combine(Prim::Mul, coefficient(&above, WHOLE), unknown);
            let sum = this.combine(Prim::Add, scaled, coefficient(&above, 0));
            let sum = this.eval_as(&this.ty(statement.outs[0].into()), "x", &[("x", sum)]);
            this.define(statement.outs[0], sum);
            Some(())
        });
        straightened.map_or_else(|| blocked(statement.span, Reason::Flat, None), Ok)
    }
}
