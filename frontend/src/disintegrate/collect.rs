//! Solving for a variable that occurs several times, by collecting its powers.
//!
//! The value is brought to the form `P(r) / Q(r)`, where `r` is a power of the variable and `P` and
//! `Q` have degree at most two. Then `P(r) − t Q(r) = 0` is solved for `r`.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::backward::Way;
use super::copy::TRUE;
use super::heap::NodeId;
use super::messages::{self, Reason};
use super::notes::Note;
use super::solver::{Remedy, Solver, Step, blocked};
use super::writing::{nat, real};
use crate::residual::{Atom, Op, Var};
use crate::tables::Prim;
use crate::types::Type;

/// Exponents are counted in twelfths, which covers square, cube and fourth roots.
const WHOLE: i64 = 12;
const MOST_TERMS: usize = 8;
const HIGHEST: i64 = 64 * WHOLE;

/// The real coefficient of each power. None is the constant 0.
type Polynomial = BTreeMap<i64, Atom>;

#[derive(Clone)]
struct Ratio {
    above: Polynomial,
    below: Polynomial,
}

/// A value as a function of the unknown.
#[derive(Clone)]
enum Form {
    Ratio(Ratio),
    /// `scale × log(ratio) + shift`, where the scale is a constant.
    Log {
        scale: f64,
        ratio: Ratio,
        shift: Atom,
    },
}

fn term(exponent: i64, coefficient: Atom) -> Polynomial {
    (coefficient != real(0.0)).then_some((exponent, coefficient)).into_iter().collect()
}

fn coefficient(polynomial: &Polynomial, exponent: i64) -> Atom {
    polynomial.get(&exponent).copied().unwrap_or(real(0.0))
}

fn gcd(a: i64, b: i64) -> i64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

impl Ratio {
    fn whole(above: Polynomial) -> Self {
        Self { above, below: term(0, real(1.0)) }
    }

    fn flipped(self) -> Self {
        Self { above: self.below, below: self.above }
    }

    fn exponents(&self) -> impl Iterator<Item = i64> {
        self.above.keys().chain(self.below.keys()).copied()
    }

    fn is_whole(&self) -> bool {
        self.below == term(0, real(1.0))
    }

    fn constant(&self) -> Option<Atom> {
        (self.is_whole() && self.exponents().all(|exponent| exponent == 0))
            .then(|| coefficient(&self.above, 0))
    }
}

impl Solver {
    /// Arithmetic on coefficients, in which zero is exact.
    fn combine(&mut self, prim: Prim, a: Atom, b: Atom) -> Atom {
        match prim {
            Prim::Mul if a == real(0.0) || b == real(0.0) => real(0.0),
            Prim::Sub if a == b => real(0.0),
            _ => self.builder.prim(prim, &[a, b]),
        }
    }

    fn sum(&mut self, prim: Prim, mut total: Polynomial, other: &Polynomial) -> Polynomial {
        for (&exponent, &added) in other {
            let sum = self.combine(prim, coefficient(&total, exponent), added);
            total.remove(&exponent);
            total.extend(term(exponent, sum));
        }
        total
    }

    fn product(&mut self, a: &Polynomial, b: &Polynomial) -> Polynomial {
        let mut total = Polynomial::new();
        for ((i, &x), (j, &y)) in
            a.iter().flat_map(|first| b.iter().map(move |second| (first, second)))
        {
            let product = self.combine(Prim::Mul, x, y);
            total = self.sum(Prim::Add, total, &term(i + j, product));
        }
        total
    }

    /// Cancels a common power and a constant denominator, and gives up on what has grown too large.
    fn reduced(&mut self, ratio: Ratio) -> Option<Ratio> {
        let least = ratio.exponents().min()?;
        let lowered =
            |part: &Polynomial| part.iter().map(|(exponent, &c)| (exponent - least, c)).collect();
        let mut ratio = Ratio { above: lowered(&ratio.above), below: lowered(&ratio.below) };
        if ratio.below.keys().eq([&0]) {
            let divisor = ratio.below[&0];
            ratio
                .above
                .values_mut()
                .for_each(|c| *c = self.builder.prim(Prim::Div, &[*c, divisor]));
            ratio = Ratio::whole(ratio.above);
        }
        let is_small =
            ratio.exponents().count() <= MOST_TERMS && ratio.exponents().all(|e| e <= HIGHEST);
        (is_small && !ratio.below.is_empty()).then_some(ratio)
    }

    fn arithmetic(&mut self, prim: Prim, a: &Ratio, b: &Ratio) -> Option<Ratio> {
        let (above, below) = match prim {
            Prim::Add | Prim::Sub if a.below == b.below => {
                (self.sum(prim, a.above.clone(), &b.above), a.below.clone())
            }
            Prim::Add | Prim::Sub => {
                let (first, second) =
                    (self.product(&a.above, &b.below), self.product(&b.above, &a.below));
                (self.sum(prim, first, &second), self.product(&a.below, &b.below))
            }
            Prim::Mul if a.below == b.above => (a.above.clone(), b.below.clone()),
            Prim::Mul => (self.product(&a.above, &b.above), self.product(&a.below, &b.below)),
            Prim::Div if a.below == b.below => (a.above.clone(), b.above.clone()),
            Prim::Div => return self.arithmetic(Prim::Mul, a, &b.clone().flipped()),
            _ => return None,
        };
        self.reduced(Ratio { above, below })
    }

    /// A constant power. One that is not whole needs a single term in an unknown that is not negative.
    fn power(&mut self, base: &Ratio, exponent: f64, is_positive: bool) -> Option<Ratio> {
        if exponent < 0.0 {
            let power = self.power(base, -exponent, is_positive)?;
            return self.reduced(power.flipped());
        }
        if exponent.fract() == 0.0 && exponent <= (HIGHEST / WHOLE) as f64 {
            let one = Ratio::whole(term(0, real(1.0)));
            return (0..exponent as i64)
                .try_fold(one, |all, _| self.arithmetic(Prim::Mul, &all, base));
        }
        let mut root = |part: &Polynomial| {
            let (&degree, &factor) =
                part.first_key_value().filter(|_| part.len() == 1 && is_positive)?;
            let degree = Some(degree as f64 * exponent)
                .filter(|d| (d - d.round()).abs() < 1e-12 && *d < 1e6)?;
            let factor =
                self.eval_as(&Type::Real, "abs(c) ** e", &[("c", factor), ("e", real(exponent))]);
            Some(term(degree.round() as i64, factor))
        };
        let ratio = Ratio { above: root(&base.above)?, below: root(&base.below)? };
        self.reduced(ratio)
    }

    fn form_of_prim(&mut self, prim: Prim, operands: &[Form], is_positive: bool) -> Option<Form> {
        let number = |ratio: &Ratio| Some(ratio.constant()?.literal()?.as_f64());
        let constant = |value| Form::Ratio(Ratio::whole(term(0, real(value))));
        Some(match (prim, operands) {
            (Prim::ToReal | Prim::ToProb, [form]) => form.clone(),
            (Prim::Neg, [form]) => {
                return self.form_of_prim(Prim::Mul, &[form.clone(), constant(-1.0)], is_positive);
            }
            (Prim::Complement, [form]) => {
                return self.form_of_prim(Prim::Sub, &[constant(1.0), form.clone()], is_positive);
            }
            (Prim::Sqrt, [Form::Ratio(base)]) => Form::Ratio(self.power(base, 0.5, is_positive)?),
            (Prim::NatPow | Prim::Pow, [Form::Ratio(base), Form::Ratio(exponent)]) => {
                Form::Ratio(self.power(base, number(exponent)?, is_positive)?)
            }
            (Prim::Log, [Form::Ratio(ratio)]) => {
                Form::Log { scale: 1.0, ratio: ratio.clone(), shift: real(0.0) }
            }
            (Prim::Log1p, [form]) => {
                let sum =
                    self.form_of_prim(Prim::Add, &[constant(1.0), form.clone()], is_positive)?;
                return self.form_of_prim(Prim::Log, &[sum], is_positive);
            }
            (_, [Form::Ratio(a), Form::Ratio(b)]) => Form::Ratio(self.arithmetic(prim, a, b)?),
            (Prim::Add | Prim::Mul, [other @ Form::Ratio(_), log]) => {
                return self.form_of_prim(prim, &[log.clone(), other.clone()], is_positive);
            }
            (Prim::Sub, [first, second]) => {
                let negated =
                    self.form_of_prim(Prim::Neg, std::slice::from_ref(second), is_positive)?;
                return self.form_of_prim(Prim::Add, &[first.clone(), negated], is_positive);
            }
            (Prim::Add, [Form::Log { scale, ratio, shift }, Form::Ratio(other)]) => Form::Log {
                scale: *scale,
                ratio: ratio.clone(),
                shift: self.combine(prim, *shift, other.constant()?),
            },
            (Prim::Mul | Prim::Div, [Form::Log { scale, ratio, shift }, Form::Ratio(other)]) => {
                let factor = number(other).filter(|factor| factor.is_normal())?;
                let factor = if prim == Prim::Mul { factor } else { 1.0 / factor };
                Form::Log {
                    scale: scale * factor,
                    ratio: ratio.clone(),
                    shift: self.combine(Prim::Mul, *shift, real(factor)),
                }
            }
            (
                Prim::Add,
                [
                    Form::Log { scale, ratio, shift },
                    Form::Log { scale: times, ratio: other, shift: more },
                ],
            ) => {
                let unit = scale.abs().min(times.abs());
                let (a, b) = (
                    self.power(ratio, scale / unit, is_positive)?,
                    self.power(other, times / unit, is_positive)?,
                );
                Form::Log {
                    scale: unit,
                    ratio: self.arithmetic(Prim::Mul, &a, &b)?,
                    shift: self.combine(prim, *shift, *more),
                }
            }
            _ => return None,
        })
    }

    /// Writes the coefficients of the last of some nodes, which are all those between it and the
    /// unknown. Also gives the forms that the source takes logs or roots of, which must be positive.
    fn form(&mut self, nodes: &[NodeId], unknown: Var) -> Option<(Form, Vec<Ratio>)> {
        let is_positive = self.range(unknown.into()).lo.at >= 0.0;
        let mut forms = FxHashMap::default();
        forms.insert(Atom::Var(unknown), Form::Ratio(Ratio::whole(term(WHOLE, real(1.0)))));
        let (mut last, mut narrowed) = (None, Vec::new());
        for &node in nodes {
            let statement = self.heap().statement(node);
            let form = match &statement.op {
                Op::Prim(Prim::Complement, share) if self.range(share[0]).hi.at > 1.0 => {
                    return None;
                }
                Op::Prim(prim, operands) if self.ty(statement.outs[0].into()).is_continuous() => {
                    let operands: Vec<Form> = (operands.iter())
                        .map(|operand| match forms.get(operand) {
                            Some(form) => form.clone(),
                            None => {
                                Form::Ratio(Ratio::whole(term(0, self.fit(*operand, &Type::Real))))
                            }
                        })
                        .collect();
                    if let (Prim::ToProb, [Form::Ratio(ratio)]) = (prim, &operands[..]) {
                        narrowed.push(ratio.clone());
                    }
                    self.form_of_prim(*prim, &operands, is_positive)?
                }
                op => forms.get(&Note::of(op)?.1)?.clone(),
            };
            last = Some(forms.entry(statement.outs[0].into()).or_insert(form).clone());
        }
        Some((last?, narrowed))
    }

    /// Solves for an unknown that reaches a variable by several ways, through the nodes of a tangle.
    pub fn backward_form(
        &mut self,
        var: Var,
        mut target: Atom,
        unknown: Var,
        tangle: &[NodeId],
        way: &mut Way,
    ) -> Step<Atom> {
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
        let like = (step == WHOLE).then_some(unknown.into());
        let root = self.backward_ratio((p, q), target, like, (span, remedy), way)?;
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

    fn require_positive(&mut self, ratio: &Ratio, at: Atom) {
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
        (p, q): ([Atom; 3], [Atom; 3]),
        target: Atom,
        like: Option<Atom>,
        blame: (crate::source::Span, Option<Remedy>),
        way: &mut Way,
    ) -> Step<Atom> {
        let span = blame.0;
        let ([c, b, a], minors) = self.solution(way, span, |this| {
            let t = this.fit(target, &Type::Real);
            let mut minor = |w, x, y, z| {
                let (first, second) =
                    (this.combine(Prim::Mul, w, x), this.combine(Prim::Mul, y, z));
                this.combine(Prim::Sub, first, second)
            };
            let equation = [0, 1, 2].map(|k| minor(p[k], real(1.0), t, q[k]));
            (equation, [(1, 0), (2, 0), (2, 1)].map(|(i, j)| minor(p[i], q[j], p[j], q[i])))
        });
        // The ratio is constant just when all the minors are zero.
        let live: Vec<Atom> = minors.into_iter().filter(|&minor| minor != real(0.0)).collect();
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
                    this.eval("-c / b", &named[1..]),
                    this.eval(slope, &[named[1], ("minor", minors[0])]),
                );
            }
            let discriminant = this.eval("b ^ 2 - 4 * a * c", &named);
            this.require("0 < d", &[("d", discriminant)]);
            let gap = this.eval("sqrt(d)", &[("d", discriminant)]);
            // Of the two ways to write each root, these lose no digits.
            let half =
                this.eval("(if b < 0: gap - b else: -gap - b) / 2", &[named[1], ("gap", gap)]);
            let roots =
                [[c, half], [half, a]].map(|quotient| this.builder.prim(Prim::Div, &quotient));
            let admitted = [TRUE, this.eval("a != 0", &named[..1])];
            let root = this.either_root(roots, admitted, like);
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
                Op::If { .. } | Op::Plus(_) | Op::Prim(Prim::Min | Prim::Max | Prim::Abs, _)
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
