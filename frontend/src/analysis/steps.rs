//! Which values are step functions of a draw.
//!
//! ```text
//! y = min(exp(x), c)     y is made of monotone pieces
//! k = round(y)           so is k
//! b = k == t             b changes only at a few values of x
//! s = sin(x) < c         s is neither
//! ```

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Facts, Interval};
use crate::ir::{Op, Operand, Statement, Var, Vars};
use crate::tables::{Crossing, Prim};
use crate::types::Type;

/// The most values of a clamped or rounded whole number that are told apart one by one.
const MOST_LISTED: f64 = 16.0;

/// How a value depends on the draw.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Variation {
    Constant,
    /// It is computed from comparisons that can be solved for the draw.
    Stepped,
    /// It is made of monotone pieces, and has so few values that comparisons can find it.
    Listed,
    /// It is made of monotone pieces, so a comparison with it can be solved.
    Piecewise,
    Unknown,
}

pub struct Steps {
    variations: FxHashMap<Var, Variation>,
    /// The arrays that are written out, with elements that are made of monotone pieces.
    tables: FxHashSet<Operand>,
    /// The smooth monotone functions of an earlier value.
    curves: FxHashMap<Operand, Monotone>,
    /// The sums of such a value and a constant, both not negative, with that value.
    raised: FxHashMap<Operand, Operand>,
}

/// A value as a smooth function of an earlier one.
#[derive(Clone, Copy, PartialEq)]
pub struct Monotone {
    pub of: Var,
    pub rises: bool,
}

/// How a primitive crosses a level as one operand moves within its range, if that is known.
fn crossing(
    prim: Prim,
    operands: &[Operand],
    position: usize,
    range: Interval,
) -> Option<Crossing> {
    let last = operands[operands.len() - 1];
    match prim {
        Prim::Mul if operands[0] == last => Prim::NatPow.crossing(0, true, Some(2)),
        _ => prim.crossing(position, range.lo.at < 0.0, last.nat()).filter(|found| match found {
            Crossing::Curve { domain: [lo, hi], .. } => *lo <= range.lo.at && range.hi.at <= *hi,
            _ => true,
        }),
    }
}

impl Steps {
    pub fn of(draws: &[Var]) -> Self {
        let variations = draws.iter().map(|&draw| (draw, Variation::Piecewise)).collect();
        let (tables, curves, raised) = Default::default();
        Self { variations, tables, curves, raised }
    }

    pub fn get(&self, operand: Operand) -> Variation {
        operand
            .var()
            .and_then(|var| self.variations.get(&var).copied())
            .unwrap_or(Variation::Constant)
    }

    /// Whether a value is constant between the points at which some comparisons change.
    pub fn is_step(&self, operand: Operand) -> bool {
        self.get(operand) <= Variation::Listed
    }

    /// Whether anything in an operation depends on the draw.
    pub fn reaches(&self, op: &Op) -> bool {
        let mut found = false;
        op.for_each_use(&mut |operand| found |= self.get(operand) > Variation::Constant);
        found
    }

    /// The position of the operand to solve for, if the others are step functions.
    pub fn unknown(&self, operands: &[Operand]) -> Option<usize> {
        let position = (0..operands.len()).rev().max_by_key(|&at| self.get(operands[at]))?;
        let mut others = operands.iter().enumerate().filter(|&(at, _)| at != position);
        let is_solvable =
            matches!(self.get(operands[position]), Variation::Listed | Variation::Piecewise);
        let is_known =
            |(_, &other): (_, &Operand)| self.is_step(other) && other != operands[position];
        (is_solvable && others.all(is_known)).then_some(position)
    }

    /// The operand by which a primitive is solved, and how.
    pub fn piece(
        &self,
        prim: Prim,
        operands: &[Operand],
        range: &dyn Fn(Operand) -> Interval,
    ) -> Option<(usize, Crossing)> {
        let is_twice = matches!(prim, Prim::Min | Prim::Max)
            || prim == Prim::Mul && operands[0] == operands[1];
        let position = match self.greatest(operands) {
            Variation::Listed | Variation::Piecewise if is_twice => 0,
            _ => self.unknown(operands)?,
        };
        Some((position, crossing(prim, operands, position, range(operands[position]))?))
    }

    /// A value that is made of monotone pieces, as a function of the earliest that it is smooth in.
    pub fn monotone(&self, value: Operand) -> Option<Monotone> {
        let of = value.var().filter(|_| self.get(value) == Variation::Piecewise)?;
        Some(self.curves.get(&value).copied().unwrap_or(Monotone { of, rises: true }))
    }

    /// The same for the result of a primitive. It may read that value twice, as `x + exp(x)` does.
    fn monotone_prim(
        &self,
        prim: Prim,
        operands: &[Operand],
        range: &dyn Fn(Operand) -> Interval,
    ) -> Option<Monotone> {
        // `x / (c + x)` rises with `x`, although its two operands pull apart.
        if prim == Prim::Div && self.raised.get(&operands[1]) == Some(&operands[0]) {
            return self.monotone(operands[0]);
        }
        let sign = |operand| match range(operand) {
            Interval { lo, .. } if lo.at >= 0.0 => Some(true),
            Interval { hi, .. } if hi.at <= 0.0 => Some(false),
            _ => None,
        };
        let through = |position: usize| {
            let Monotone { of, rises } = self.monotone(operands[position])?;
            let (own, other) = (operands[position], operands[operands.len() - 1 - position]);
            let keeps = match (prim, crossing(prim, operands, position, range(own))?) {
                (Prim::Mul, _) => sign(other)?,
                (Prim::Div, _) => sign(other)? == (position == 0),
                (Prim::NatPow, Crossing::Even { .. }) => sign(own)?,
                (Prim::NatPow, _) => true,
                (Prim::Pow, _) if position == 0 => sign(other)?,
                (Prim::Add | Prim::ToReal, _) => true,
                (Prim::ToProb, _) if sign(own)? => true,
                (Prim::Sub, _) => position == 0,
                (Prim::Neg, _) => false,
                (_, Crossing::Curve { values, .. }) => values[0] < values[1],
                _ => return None,
            };
            Some(Monotone { of, rises: rises == keeps })
        };
        let mut moving =
            (0..operands.len()).filter(|&at| self.get(operands[at]) > Variation::Constant);
        let first = through(moving.next()?)?;
        moving.all(|position| through(position) == Some(first)).then_some(first)
    }

    /// Records what a statement binds, and tells whether all its weights and checks are step functions.
    pub fn note(&mut self, statement: &Statement, facts: &Facts, vars: &Vars) -> bool {
        self.follow(statement, facts, vars, true)
    }

    /// A comparison in a loop that weighs is not solved. There would be a step for each row of the
    /// data, and each would cost a pass over all the rows.
    fn follow(&mut self, statement: &Statement, facts: &Facts, vars: &Vars, solves: bool) -> bool {
        let Statement { outs, op, .. } = statement;
        if !op.is_random() && !self.reaches(op) {
            return true;
        }
        let operands: Vec<Operand> = op.operands().into_iter().copied().collect();
        let (head, mut is_stepped) = (self.computed(&operands), true);
        if let Op::Chain { state, .. } = op {
            self.variations
                .extend(state.iter().map(|&(var, _)| (var, head.max(Variation::Stepped))));
        }
        let solves = solves && !(op.is_loop() && op.runs(&Op::is_weight));
        op.inner().for_each(|inner| is_stepped &= self.follow(inner, facts, vars, solves));
        for (position, &out) in outs.iter().enumerate() {
            let results = op.results_for(position);
            let found = match op {
                Op::Prim(prim, _) => {
                    let is_real = |it: &Monotone| vars[it.of].ty.is_continuous();
                    let range = |operand| facts.ranges.get(operand, vars);
                    let curve = self.monotone_prim(*prim, &operands, &range).filter(is_real);
                    self.curves.extend(curve.map(|curve| (out.into(), curve)));
                    if *prim == Prim::Add
                        && operands.iter().all(|&it| range(it).lo.at >= 0.0)
                        && let Some(at) =
                            (0..2).find(|&at| self.get(operands[1 - at]) == Variation::Constant)
                    {
                        self.raised.insert(out.into(), operands[at]);
                    }
                    let found = self.of_prim(*prim, &operands, facts, vars, solves);
                    if curve.is_some() { found.min(Variation::Piecewise) } else { found }
                }
                Op::Alias(_, same) => self.get(*same),
                Op::ArrayLiteral(_) if self.greatest(&operands) == Variation::Piecewise => {
                    self.tables.insert(out.into());
                    Variation::Unknown
                }
                Op::Index(array, at) if self.tables.contains(array) && self.is_step(*at) => {
                    Variation::Piecewise
                }
                Op::If { .. } if self.is_step(results[0]) && self.is_step(results[1]) => {
                    head.max(self.computed(&results))
                }
                Op::If { .. } => head.max(self.greatest(&results)),
                Op::Plate { .. } | Op::Fold { .. } if head == Variation::Constant => {
                    self.computed(&results)
                }
                Op::Chain { .. } if self.get(operands[0]) == Variation::Constant => {
                    head.max(self.computed(&results)).max(Variation::Stepped)
                }
                _ if op.is_random() || !op.blocks().is_empty() => Variation::Unknown,
                _ => head,
            };
            let is_listed = found == Variation::Piecewise && is_few(statement, out, facts, vars);
            self.variations
                .insert(out, if is_listed && solves { Variation::Listed } else { found });
        }
        let acts = |op: &Op| op.is_weight() || op.is_check();
        let is_known = match op {
            Op::Plate { size: count, .. } | Op::Chain { steps: count, .. } => {
                head < Variation::Unknown && self.get(*count) == Variation::Constant
            }
            _ => head < Variation::Unknown,
        };
        is_stepped && (is_known || !op.runs(&acts))
    }

    fn of_prim(
        &self,
        prim: Prim,
        operands: &[Operand],
        facts: &Facts,
        vars: &Vars,
        solves: bool,
    ) -> Variation {
        let compares = matches!(prim, Prim::Less | Prim::LessEqual | Prim::Equal | Prim::Signum);
        if compares && solves && self.unknown(operands).is_some() {
            return Variation::Stepped;
        }
        match self.piece(prim, operands, &|operand| facts.ranges.get(operand, vars)) {
            Some(_) if solves || self.greatest(operands) == Variation::Piecewise => {
                self.greatest(operands)
            }
            _ => self.computed(operands),
        }
    }

    fn greatest(&self, operands: &[Operand]) -> Variation {
        operands.iter().map(|&operand| self.get(operand)).max().unwrap_or(Variation::Constant)
    }

    /// The variation of any function of some values.
    fn computed(&self, operands: &[Operand]) -> Variation {
        match self.greatest(operands) {
            Variation::Piecewise => Variation::Unknown,
            Variation::Listed => Variation::Stepped,
            other => other,
        }
    }
}

/// Whether a statement clamps or rounds a number to a few whole values.
fn is_few(statement: &Statement, out: Var, facts: &Facts, vars: &Vars) -> bool {
    let narrows = match statement.op {
        Op::Prim(prim, _) => matches!(prim, Prim::Min | Prim::Max) || prim.cell().is_some(),
        _ => false,
    };
    let Interval { lo, hi } = facts.ranges.get(out.into(), vars);
    narrows
        && matches!(vars[out].ty, Type::Nat | Type::Int)
        && hi.at - lo.at < MOST_LISTED
        && hi.at.abs() < 1e15
}
