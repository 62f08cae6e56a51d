//! One expression as a sum of multiples of probs, and from that as a prob and its complement.

use hkc_frontend::ir::{Emit, Literal, Operand, Var};
use hkc_frontend::tables::Prim;
use hkc_frontend::types::Type;

use super::analysis::passes_digits_on;
use super::{Chances, Lifted};

/// How many definitions are looked through for one expression.
const MOST_STEPS: usize = 48;
/// An expression with this many operands, counted as a tree, is left as it is written.
const LONG: usize = 400;
/// How many factors of a term are searched for its weight in a blend.
const MOST_FACTORS: usize = 5;
/// Constants that add up to 1 but for this were meant to add up to 1.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// A new prob.
#[derive(Clone, Copy)]
struct Factor {
    value: Operand,
    is_at_most_one: bool,
}

#[derive(Clone)]
struct Term {
    coefficient: f64,
    factors: Vec<Factor>,
}

#[derive(Clone, Default)]
struct Form {
    constant: f64,
    terms: Vec<Term>,
    /// The operands of the `erf`, `tanh` and `expm1` in it. Near zero they are accurate as written,
    /// and their forms here are not.
    arguments: Vec<Operand>,
}

impl Form {
    /// The least value, if every term lies between 0 and its coefficient.
    fn least(&self) -> f64 {
        self.terms.iter().fold(self.constant, |sum, term| sum + term.coefficient.min(0.0))
    }

    fn touches_zero(&self) -> bool {
        let size = self.terms.iter().fold(0.0, |sum, term| sum + term.coefficient.abs());
        self.least().abs() <= ROUNDING * size
    }

    fn complement(&self) -> Form {
        let negated = |term: &Term| Term { coefficient: -term.coefficient, ..term.clone() };
        Form {
            constant: 1.0 - self.constant,
            terms: self.terms.iter().map(negated).collect(),
            ..Form::default()
        }
    }
}

/// Reads old expressions, and gathers the conditions under which what it writes equals them.
struct Reader<'a, 'b> {
    pass: &'a mut Chances<'b>,
    holds: Operand,
    steps: usize,
}

impl Chances<'_> {
    pub(super) fn lift(&mut self, old: Operand) -> Lifted {
        if self.is_long(old) {
            return self.magnitudes(self.map.operand(old));
        }
        self.lift_affine(0.0, 1.0, old)
    }

    /// Whether a value comes of so much arithmetic, as in the steps of an ODE, that a second form
    /// would cost much and could cover only the last of it.
    fn is_long(&self, old: Operand) -> bool {
        let (mut pending, mut steps) = (vec![old], 0);
        while let Some(operand) = pending.pop().filter(|_| steps < LONG) {
            let applied = self.applied(operand).filter(|&(prim, _)| passes_digits_on(prim));
            pending.extend(applied.into_iter().flat_map(|(_, operands)| operands));
            steps += 1;
        }
        steps == LONG
    }

    /// `constant + scale × old` as a prob.
    pub(super) fn lift_affine(&mut self, constant: f64, scale: f64, old: Operand) -> Lifted {
        let mut reader = Reader { pass: self, holds: Operand::TRUE, steps: 0 };
        let value = reader.affine(constant, scale, old).value;
        Lifted { value, holds: reader.holds }
    }

    /// Arithmetic on probs with its complement, if that can be had without subtracting.
    pub(super) fn with_complement(
        &mut self,
        prim: Prim,
        operands: &[Operand],
        out: Var,
    ) -> Option<Operand> {
        let value = self.b.prim(prim, &self.map.operands(operands));
        self.map.bind(out, value);
        let mut reader = Reader { pass: self, holds: Operand::TRUE, steps: 0 };
        if prim == Prim::Div && operands[1].literal().is_none() {
            let others = reader.others(operands[0], operands[1])?;
            let others = others.into_iter().map(|other| self.map.operand(other)).collect();
            return Some(self.share(value, others, self.map.operand(operands[1])));
        }
        let mut form = Form::default();
        reader.add(&mut form, out.into(), 1.0);
        Some(reader.completed(value, &form))
    }

    /// A part of a total, whose complement is the share of the other parts.
    fn share(&mut self, value: Operand, others: Vec<Operand>, total: Operand) -> Operand {
        let others = others.into_iter().reduce(|a, b| self.b.prim(Prim::Add, &[a, b]));
        let rest = self.b.prim(Prim::Div, &[others.expect("a sum has two parts"), total]);
        self.b.prim(Prim::WithComplement, &[value, rest])
    }
}

fn prob(number: f64) -> Operand {
    Literal::Prob(number).into()
}

impl Reader<'_, '_> {
    fn prim(&mut self, prim: Prim, operands: &[Operand]) -> Operand {
        self.pass.b.prim(prim, operands)
    }

    fn require(&mut self, condition: Operand) {
        self.holds = self.prim(Prim::And, &[self.holds, condition]);
    }

    /// The definition of an old operand, while there are steps left.
    fn open(&mut self, old: Operand) -> Option<(Prim, Operand, Operand)> {
        self.steps += 1;
        let (prim, operands) = self.pass.applied(old).filter(|_| self.steps <= MOST_STEPS)?;
        Some((prim, operands[0], operands[operands.len() - 1]))
    }

    fn add(&mut self, form: &mut Form, old: Operand, scale: f64) {
        let number = |operand: Operand| operand.literal().map(Literal::as_f64);
        let is_moderate = |factor: &f64| (1e-30..1e30).contains(&factor.abs());
        match self.open(old) {
            // A constant that is small beside 1 would be rounded away in the sum.
            _ if let Some(value) = number(old)
                .filter(|value| *value == 0.0 || value.abs() > 1e-6 && is_moderate(value)) =>
            {
                form.constant += scale * value
            }
            Some((Prim::ToReal, x, _)) if x.ty(&self.pass.old.vars) == Type::Prob => {
                self.add(form, x, scale)
            }
            Some((Prim::Neg, x, _)) => self.add(form, x, -scale),
            Some((prim @ (Prim::Add | Prim::Sub), x, y)) => {
                self.add(form, x, scale);
                self.add(form, y, if prim == Prim::Add { scale } else { -scale });
            }
            Some((Prim::Mul, x, y)) if let Some(by) = number(x).filter(is_moderate) => {
                self.add(form, y, scale * by)
            }
            Some((Prim::Mul, x, y)) if let Some(by) = number(y).filter(is_moderate) => {
                self.add(form, x, scale * by)
            }
            Some((Prim::Div, x, y)) if let Some(by) = number(y).filter(is_moderate) => {
                self.add(form, x, scale / by)
            }
            Some((prim @ (Prim::Erf | Prim::Tanh | Prim::Expm1), x, _)) => {
                let (coefficient, text) = match prim {
                    Prim::Erf => (2.0, "normal_cdf(x * sqrt(2))"),
                    Prim::Tanh => (2.0, "sigmoid(2 * x)"),
                    _ => (1.0, "exp(x)"),
                };
                let is_at_most_one = prim != Prim::Expm1 || self.pass.range(x).hi.at <= 0.0;
                let x = self.pass.map.operand(x);
                let value = self.pass.b.formula(text, &[("x", x)], None)[0];
                form.constant -= scale;
                form.terms.push(Term {
                    coefficient: scale * coefficient,
                    factors: vec![Factor { value, is_at_most_one }],
                });
                form.arguments.push(x);
            }
            _ => {
                let mut factors = Vec::new();
                self.factors(old, &mut factors);
                form.terms.push(Term { coefficient: scale, factors });
            }
        }
    }

    fn factors(&mut self, old: Operand, found: &mut Vec<Factor>) {
        let range = self.pass.range(old);
        let is_prob = old.ty(&self.pass.old.vars) == Type::Prob;
        let value = match self.open(old) {
            Some((Prim::Mul, x, y)) if x != y => {
                return [x, y].into_iter().for_each(|part| self.factors(part, found));
            }
            _ if is_prob => self.pass.map.operand(old),
            Some((Prim::ToReal, x, _)) if x.ty(&self.pass.old.vars) == Type::Prob => {
                self.pass.map.operand(x)
            }
            _ if !self.pass.is_delicate(old) => self.opaque(old),
            Some((
                Prim::Neg | Prim::Add | Prim::Sub | Prim::Erf | Prim::Tanh | Prim::Expm1,
                ..,
            )) => self.affine(0.0, 1.0, old).value,
            Some((Prim::NatPow, x, n)) => {
                let (base, n) = (self.affine(0.0, 1.0, x).value, self.pass.map.operand(n));
                self.prim(Prim::NatPow, &[base, n])
            }
            Some((prim @ (Prim::Mul | Prim::Div | Prim::Min | Prim::Max), x, y)) => {
                let both = [x, y].map(|part| self.affine(0.0, 1.0, part).value);
                let value = self.prim(prim, &both);
                match self.others(x, y).filter(|_| prim == Prim::Div) {
                    Some(others) => {
                        let others = others
                            .into_iter()
                            .map(|part| self.affine(0.0, 1.0, part).value)
                            .collect();
                        self.pass.share(value, others, both[1])
                    }
                    None => value,
                }
            }
            _ => self.opaque(old),
        };
        found.push(Factor { value, is_at_most_one: range.hi.at <= 1.0 });
    }

    /// A real whose definition is not looked at.
    fn opaque(&mut self, old: Operand) -> Operand {
        let carried = old.var().and_then(|var| self.pass.carried[var]);
        let lifted = carried.unwrap_or_else(|| self.pass.magnitudes(self.pass.map.operand(old)));
        if carried.is_some() || self.pass.range(old).lo.at < 0.0 {
            self.require(lifted.holds);
        }
        lifted.value
    }

    /// The terms of an old sum other than `part`, if that is one of them.
    fn others(&mut self, part: Operand, total: Operand) -> Option<Vec<Operand>> {
        let (Prim::Add, x, y) = self.open(total)? else { return None };
        [(x, y), (y, x)].into_iter().find_map(|(inside, beside)| {
            let mut others = if inside == part { Vec::new() } else { self.others(part, inside)? };
            others.push(beside);
            Some(others)
        })
    }

    fn affine(&mut self, constant: f64, scale: f64, old: Operand) -> Factor {
        let mut form = Form { constant, ..Form::default() };
        self.add(&mut form, old, scale);
        let range = self.pass.range(old);
        let is_proved =
            constant + scale * if scale > 0.0 { range.lo.at } else { range.hi.at } >= 0.0;
        let value = self.value(&form, is_proved);
        Factor { value: self.completed(value, &form), is_at_most_one: false }
    }

    fn product(&mut self, factors: &[Factor]) -> Operand {
        factors
            .iter()
            .fold(prob(1.0), |product, factor| self.prim(Prim::Mul, &[product, factor.value]))
    }

    /// The constant and the terms that have this sign, as magnitudes, in units of `unit`.
    fn side(&mut self, form: &Form, sign: f64, unit: f64) -> Operand {
        let terms = form.terms.iter().filter(|term| sign * term.coefficient > 0.0);
        terms.fold(prob((sign * form.constant / unit).max(0.0) + 0.0), |sum, term| {
            let product = self.product(&term.factors);
            let scaled = self.prim(Prim::Mul, &[prob(term.coefficient.abs() / unit), product]);
            self.prim(Prim::Add, &[sum, scaled])
        })
    }

    /// The value of a form. `is_proved` says that it cannot be negative.
    fn value(&mut self, form: &Form, is_proved: bool) -> Operand {
        let mut subtracted = form.terms.iter().filter(|term| term.coefficient < 0.0).peekable();
        let Some(first) = subtracted.peek().map(|term| -term.coefficient) else {
            if form.constant >= 0.0 || form.touches_zero() {
                return self.side(form, 1.0, 1.0);
            }
            return self.difference(form, -form.constant, is_proved);
        };
        if form.touches_zero() {
            return self.complemented(form, is_proved && form.terms.len() == 1);
        }
        self.difference(form, if form.constant > 0.0 { form.constant } else { first }, is_proved)
    }

    /// A form that touches zero as a sum, with `complement(t)` for each `1 - t`.
    fn complemented(&mut self, form: &Form, is_proved: bool) -> Operand {
        let mut terms = form.terms.clone();
        for term in terms.iter_mut().filter(|term| term.coefficient < 0.0) {
            let rest = self.complement(&term.factors, is_proved);
            *term = Term { coefficient: -term.coefficient, factors: vec![rest] };
        }
        self.side(&Form { terms, ..Form::default() }, 1.0, 1.0)
    }

    fn complement(&mut self, factors: &[Factor], is_proved: bool) -> Factor {
        let product = self.product(factors);
        if !is_proved && !factors.iter().all(|factor| factor.is_at_most_one) {
            let fits = self.prim(Prim::LessEqual, &[product, prob(1.0)]);
            self.require(fits);
        }
        Factor { value: self.prim(Prim::Complement, &[product]), is_at_most_one: true }
    }

    fn difference(&mut self, form: &Form, unit: f64, is_proved: bool) -> Operand {
        let [added, subtracted] = [1.0, -1.0].map(|sign| self.side(form, sign, unit));
        if !is_proved {
            let is_ordered = self.prim(Prim::LessEqual, &[subtracted, added]);
            self.require(is_ordered);
        }
        for &x in &form.arguments {
            let is_far = self.pass.b.formula("0.5 < abs(x)", &[("x", x)], None)[0];
            self.require(is_far);
        }
        let difference = self.prim(Prim::Difference, &[added, subtracted]);
        self.prim(Prim::Mul, &[prob(unit), difference])
    }

    /// A form's value with its complement, where the form reaches 1 when each term is at an end.
    fn completed(&mut self, value: Operand, form: &Form) -> Operand {
        let is_single = matches!(&form.terms[..], [term] if term.coefficient.abs() == 1.0);
        if is_single || form.terms.is_empty() {
            return match &form.terms[..] {
                // Constants that cancel would round its log.
                [Term { coefficient: 1.0, factors }]
                    if form.constant == 0.0 && factors.len() == 1 && form.arguments.is_empty() =>
                {
                    factors[0].value
                }
                _ => value,
            };
        }
        let outer = std::mem::replace(&mut self.holds, Operand::TRUE);
        let opposite = form.complement();
        let rest = if opposite.touches_zero() {
            Some(self.complemented(&opposite, false))
        } else {
            self.blend(form)
        };
        let holds = std::mem::replace(&mut self.holds, outer);
        let Some(rest) = rest else { return value };
        let rest = self.pass.b.branch(holds, |b, holds| {
            if holds { rest } else { b.prim(Prim::Complement, &[value]) }
        });
        self.prim(Prim::WithComplement, &[value, rest])
    }

    /// The complement of `w p + (1 - w) q`, which is `w (1 - p) + (1 - w) (1 - q)`.
    fn blend(&mut self, form: &Form) -> Option<Operand> {
        let [first, second] = &form.terms[..] else { return None };
        if form.constant != 0.0 || first.coefficient < 0.0 || second.coefficient < 0.0 {
            return None;
        }
        // Any run of a term's factors may be its weight.
        let [firsts, seconds] = [first, second].map(|term| {
            let count = term.factors.len().min(MOST_FACTORS);
            let runs = (0..count).flat_map(|start| (start + 1..=count).map(move |end| start..end));
            runs.map(|run| (self.product(&term.factors[run.clone()]), run)).collect::<Vec<_>>()
        });
        let b = &self.pass.b;
        let negates = |x: Operand, y: Operand| match (b.applied(x), b.applied(y)) {
            (Some((Prim::Complement, inner)), _) => inner[0] == y,
            (Some((prim @ (Prim::Sigmoid | Prim::NormalCdf), own)), Some((other, others))) => {
                prim == other && b.applied(own[0]) == Some((Prim::Neg, others))
            }
            _ => false,
        };
        let mut pairs = firsts.iter().flat_map(|x| seconds.iter().map(move |y| [x, y]));
        let [x, y] = pairs.find(|[x, y]| negates(x.0, y.0) || negates(y.0, x.0))?;
        let parts = [(first, x), (second, y)].map(|(term, (weight, run))| {
            let mut factors = term.factors.clone();
            let scale =
                Factor { value: prob(term.coefficient), is_at_most_one: term.coefficient <= 1.0 };
            factors.splice(run.clone(), [scale]);
            let rest = self.complement(&factors, false).value;
            self.prim(Prim::Mul, &[*weight, rest])
        });
        Some(self.prim(Prim::Add, &parts))
    }
}
