//! Comparisons with a function of a draw, solved for the draw.
//!
//! ```text
//! b = min(exp(x), 3) < c   ⇒   cut = log(c); b = at < cut || 3 < c; next = the least such cut above `at`
//! ```
//!
//! The code that this writes does not read the draw. It gives the values that hold while the draw is
//! in the cell from `at` up to `next`, and finds `next` on the way.
//!
//! A level is pulled back through one function after another. That is exact only up to rounding, which
//! matters where a value has positive probability: at a count, a clamp's limit or a constant arm. The
//! model's own comparison is evaluated there, and so decides ties as it would have.

mod curves;

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::cells::Axis;
use crate::analysis::{Definitions, Facts, Interval, Steps, Variation};
use crate::ir::builder::Builder;
use crate::ir::{
    Block, Emit, Fold, Folding, Literal, Op, Operand, Rewrite, Statement, Substitution, Var, nat,
    real,
};
use crate::passes::disintegrate::Curve;
use crate::tables::{Crossing, Domain, Prim};
use crate::types::Type;

const INF: f64 = f64::INFINITY;
/// The most statements that are written for one draw, and the most cuts outside loops.
const MOST_STATEMENTS: usize = 20_000;
const MOST_CUTS: usize = 1_024;
/// A cell with less mass than this, which samples would hardly reach, raises no error for a negative value.
const NEGLIGIBLE: f64 = 1e-7;
const NEGATIVE: &str = "this value must not be negative, but it is for some values of a draw";
/// `div` as a real, for any operands. It is exact, where `x / o` may round up to a whole number.
const QUOTIENT: &str = "if abs(x / o) < 1e15: int2real(div(x, o)) else: x / o";

/// One of the functions between a value and the comparison that is being solved.
#[derive(Clone)]
enum Stage {
    /// The value takes the place of the missing operands.
    Prim(Prim, Vec<Option<Operand>>),
    /// A formula in the value as a real `x`, and one more operand.
    Formula(&'static str, (&'static str, Operand)),
    /// Keeps a value within a domain.
    Within([f64; 2]),
    /// A function that is inverted numerically, and the type of its values.
    Curve(Rc<Curve>, Type),
}

/// Asks whether a value is past the point at which a comparison changes.
#[derive(Clone)]
struct Question {
    /// That point, up to rounding.
    level: Operand,
    /// The truth of the comparison above it.
    above: Operand,
    /// From the comparison back to the value.
    stages: Vec<Stage>,
    /// Whether the point is itself a step function of the draw.
    moves: bool,
}

impl Question {
    fn through(mut self, stage: Stage) -> Self {
        self.stages.push(stage);
        self
    }
}

/// How many cuts there are at most: each number, times the lengths of its loops.
#[derive(Clone, Default)]
pub(super) struct Cuts {
    counts: Vec<(usize, Vec<[Operand; 2]>)>,
    /// The indices of those loops.
    indices: Vec<Operand>,
}

pub(super) struct Preimages<'a> {
    builder: &'a mut Builder,
    facts: &'a Facts,
    steps: &'a Steps,
    locals: &'a Definitions<'a>,
    axis: &'a Axis,
    /// The conditions under which a conversion does not fail.
    narrowings: &'a FxHashSet<Var>,
    map: Substitution,
    at: Operand,
    next: Operand,
    cuts: Cuts,
    loops: Vec<[Operand; 2]>,
    last_insertion: usize,
    has_failed: bool,
}

impl Emit for Preimages<'_> {
    fn builder(&mut self) -> &mut Builder {
        self.builder
    }
}

impl<'a> Preimages<'a> {
    pub fn new(
        builder: &'a mut Builder,
        (facts, steps, locals): (&'a Facts, &'a Steps, &'a Definitions<'a>),
        (axis, narrowings): (&'a Axis, &'a FxHashSet<Var>),
        at: Operand,
    ) -> Self {
        Self {
            last_insertion: builder.insertions() + MOST_STATEMENTS,
            builder,
            facts,
            steps,
            locals,
            axis,
            narrowings,
            map: Substitution::default(),
            at,
            next: axis.ends[1],
            cuts: Cuts::default(),
            loops: Vec::new(),
            has_failed: false,
        }
    }

    /// Writes a block without weights for the cell that starts at `at`. Gives its one result, the end
    /// of the cell, and a bound on the number of cuts.
    pub fn write(mut self, block: &Block) -> Option<(Operand, Operand, Cuts)> {
        let result = self.inline(block, &[0])[0];
        (!self.has_failed).then_some((result, self.next, self.cuts))
    }

    /// Writes the step functions in a block, and gives some of its results.
    fn inline(&mut self, block: &Block, wanted: &[usize]) -> Vec<Operand> {
        block.statements.iter().for_each(|statement| self.statement(statement));
        wanted.iter().map(|&position| self.value(block.results[position])).collect()
    }

    fn statement(&mut self, statement: &Statement) {
        let Statement { outs, op, span } = statement;
        if !self.steps.reaches(op) {
            return Folding(self.builder).copy(&mut self.map, statement);
        }
        let outer = std::mem::replace(&mut self.builder.span, *span);
        let is_wanted = |&at: &usize| self.steps.get(outs[at].into()) <= Variation::Stepped;
        let wanted: Vec<usize> = (0..outs.len()).filter(is_wanted).collect();
        let values = match op {
            Op::If { condition, then, otherwise } => {
                let condition = self.value(*condition);
                self.cases(condition, |s, holds| {
                    s.inline(if holds { then } else { otherwise }, &wanted)
                })
            }
            Op::Plate { .. } | Op::Fold { .. } | Op::Chain { .. } => self.repetition(op, &wanted),
            _ if wanted.len() < outs.len() => {
                if let Op::Prim(Prim::Quotient, operands) = op {
                    let divisor = [("o", self.value(operands[1]))];
                    let holds = self.formula("o != 0", &divisor, Type::Bool);
                    self.builder.check(holds, Domain::ZERO_DIVISOR, &[]);
                }
                Vec::new()
            }
            Op::Prim(prim, operands) => {
                let value = self.prim(*prim, operands);
                if self.narrowings.contains(&outs[0]) {
                    self.check_narrowing(value);
                }
                vec![value]
            }
            _ => {
                self.has_failed |= !op.blocks().is_empty();
                let mut copy = op.clone();
                copy.for_each_operand_mut(|operand| *operand = self.value(*operand));
                let types: Vec<_> = outs.iter().map(|&out| self.builder.ty(out.into())).collect();
                self.builder.emit(copy, types)
            }
        };
        wanted.into_iter().zip(values).for_each(|(at, value)| self.map.bind(outs[at], value));
        self.builder.span = outer;
    }

    fn check_narrowing(&mut self, holds: Operand) {
        let (axis, cell) = (self.axis, [self.at, self.next]);
        let is_harmless = self.branch(holds, |s, holds| match holds {
            true => Operand::TRUE,
            false => {
                let mass = axis.mass(s.builder, cell);
                s.builder.prim(Prim::Less, &[mass, Literal::Prob(NEGLIGIBLE).into()])
            }
        });
        self.builder.check(is_harmless, NEGATIVE, &[]);
    }

    /// A branch whose arms may cut the cell.
    fn cases(
        &mut self,
        condition: Operand,
        mut arm: impl FnMut(&mut Self, bool) -> Vec<Operand>,
    ) -> Vec<Operand> {
        let before = self.next;
        let mut results = self.branches(condition, |s, holds| {
            s.next = before;
            [arm(s, holds), vec![s.next]].concat()
        });
        self.next = results.pop().expect("each arm ends the cell");
        results
    }

    /// A loop whose iterations may cut the cell. A chain carries the end as more state. Any other
    /// loop is written twice, the second time for the least cut.
    fn repetition(&mut self, op: &Op, wanted: &[usize]) -> Vec<Operand> {
        let (index, hi) = op.index_and_end().expect("it is a loop");
        let lo = if let Op::Fold { lo, .. } = *op { lo } else { nat(0) };
        let (body, before) = (op.blocks()[0], self.next);
        self.loops.push([lo, hi]);
        self.cuts.indices.push(index.into());
        let [lo, hi] = [lo, hi].map(|end| self.value(end));
        let index = self.map.rename(self.builder, index);
        let values = if let Op::Chain { state, .. } = op {
            let mut carry = |&(var, start): &(Var, Operand)| {
                let start = self.value(start);
                (self.map.rename(self.builder, var), start)
            };
            let mut state: Vec<_> = state.iter().map(&mut carry).collect();
            let end = self.builder.fresh(None, Type::Real);
            state.insert(0, (end, before));
            self.next = end.into();
            self.has_failed |= wanted.len() < body.results.len();
            let all: Vec<usize> = (0..body.results.len()).collect();
            let body = self.block(|s| {
                let results = s.inline(body, &all);
                [vec![s.next], results].concat()
            });
            let mut outs = self.builder.emit_compound(Op::Chain { steps: hi, index, state, body });
            self.next = outs.remove(0);
            outs
        } else {
            let cuts = self.cuts.clone();
            self.has_failed |= wanted.len() < body.results.len();
            let all: Vec<usize> = (0..body.results.len()).collect();
            let copy = self.block(|s| s.inline(body, &all));
            let values = self.builder.emit_compound(match *op {
                Op::Fold { fold, .. } => Op::Fold { fold, lo, hi, index, body: copy },
                _ => Op::Plate { size: hi, index, body: copy },
            });
            if std::mem::replace(&mut self.next, before) != before {
                self.cuts = cuts;
                let least = self.fold(Fold::Min, lo, hi, |s, index| {
                    s.map.bind(*op.binders()[0], index);
                    s.inline(body, &all);
                    s.next
                });
                self.next = self.builder.prim(Prim::Min, &[before, least]);
            }
            values
        };
        self.loops.pop();
        values
    }

    /// The value of a step function.
    fn value(&mut self, operand: Operand) -> Operand {
        match (self.steps.get(operand), self.locals.get(operand).map(|found| &found.op)) {
            (Variation::Constant | Variation::Stepped, _) => self.map.operand(operand),
            (Variation::Listed, Some(Op::Alias(_, same))) => self.value(*same),
            (Variation::Listed, Some(Op::Prim(prim, operands)))
                if operands.iter().all(|&each| self.steps.is_step(each)) =>
            {
                let values: Vec<_> = operands.iter().map(|&each| self.value(each)).collect();
                self.builder.prim(*prim, &values)
            }
            (Variation::Listed, _) => {
                let (ty, Interval { lo, hi }) = (self.builder.ty(operand), self.range(operand));
                let number = |value: i64| Operand::from(Literal::number(&ty, value));
                let least = lo.at.ceil() as i64;
                (least + 1..=hi.at as i64).fold(number(least), |found, value| {
                    let holds = self.compare(Prim::LessEqual, [number(value), operand], 1);
                    self.branch(holds, |_, holds| if holds { number(value) } else { found })
                })
            }
            _ => {
                self.has_failed = true;
                self.builder.emit(Op::Undefined, [self.builder.ty(operand)])[0]
            }
        }
    }

    fn prim(&mut self, prim: Prim, operands: &[Operand]) -> Operand {
        match (prim, self.steps.unknown(operands)) {
            (Prim::Less | Prim::LessEqual, Some(side)) => {
                self.compare(prim, [operands[0], operands[1]], side)
            }
            (Prim::Equal, Some(side)) => {
                let [a, b] = [operands[0], operands[1]];
                let at_most = self.compare(Prim::LessEqual, [a, b], side);
                let at_least = self.compare(Prim::LessEqual, [b, a], 1 - side);
                self.builder.prim(Prim::And, &[at_most, at_least])
            }
            (Prim::Signum, Some(_)) => {
                let ty = self.builder.ty(operands[0]);
                let zero = Literal::number(&ty, 0).into();
                let below = ("below", self.compare(Prim::Less, [operands[0], zero], 0));
                let above = ("above", self.compare(Prim::Less, [zero, operands[0]], 1));
                self.formula("if below: -1 else: if above: 1 else: 0", &[below, above], ty)
            }
            _ => {
                let values: Vec<_> = operands.iter().map(|&each| self.value(each)).collect();
                self.builder.prim(prim, &values)
            }
        }
    }

    /// The truth of `<` or `<=`, which is solved for one side.
    fn compare(&mut self, relation: Prim, sides: [Operand; 2], side: usize) -> Operand {
        let other = self.value(sides[1 - side]);
        let mut operands = vec![Some(other); 2];
        operands[side] = None;
        let question = Question {
            level: self.builder.convert(other, &Type::Real),
            above: Literal::Bool(side == 1).into(),
            stages: vec![Stage::Prim(relation, operands)],
            moves: self.steps.get(sides[1 - side]) > Variation::Constant,
        };
        // Nothing is past a level that is not a number, and no comparison with it holds.
        let is_number = self.builder.prim(Prim::Equal, &[other, other]);
        let above = question.above;
        let is_past = self.is_past(sides[side], question);
        let holds = self.same(is_past, above);
        self.builder.prim(Prim::And, &[is_number, holds])
    }

    /// Whether a value is on the upper side of a question's level.
    fn is_past(&mut self, value: Operand, question: Question) -> Operand {
        self.has_failed |= self.builder.insertions() > self.last_insertion;
        if self.has_failed {
            return Operand::FALSE;
        }
        if self.steps.get(value) <= Variation::Stepped {
            return self.evaluate(self.map.operand(value), &question);
        }
        let Some(statement) = self.locals.get(value) else { return self.cut(value, &question) };
        match &statement.op {
            Op::Alias(_, same) => self.is_past(*same, question),
            Op::If { condition, then, otherwise } => {
                let (condition, position) = (self.value(*condition), statement.position_of(value));
                self.cases(condition, |s, holds| {
                    let arm = if holds { then } else { otherwise };
                    s.inline(arm, &[]);
                    vec![s.is_past(arm.results[position], question.clone())]
                })[0]
            }
            Op::Index(table, position) => {
                let elements = self.locals.get(*table).expect("it is written out").op.operands();
                let answers =
                    elements.into_iter().map(|&each| self.is_past(each, question.clone()));
                let answers = answers.collect();
                let (answers, position) =
                    (self.builder.array(answers, Type::Bool), self.value(*position));
                self.builder.index(answers, position)
            }
            Op::Prim(prim, operands) => self.pull_back(*prim, operands, value, question),
            _ => unreachable!("nothing else is made of monotone pieces"),
        }
    }

    /// Whether the result of a primitive is past a level, as a question about its operand.
    fn pull_back(
        &mut self,
        prim: Prim,
        operands: &[Operand],
        result: Operand,
        mut question: Question,
    ) -> Operand {
        let piece = self.steps.piece(prim, operands, &|operand| self.range(operand));
        let Some((position, crossing)) = piece else { return self.solve_curve(result, question) };
        let unknown = operands[position];
        if let Crossing::Extreme = crossing {
            let both = [0, 1].map(|at| self.is_past(operands[at], question.clone()));
            return self.builder.prim(if prim == Prim::Min { Prim::And } else { Prim::Or }, &both);
        }
        let others = operands.iter().filter(|&&each| each != unknown);
        question.moves |=
            others.into_iter().any(|&each| self.steps.get(each) > Variation::Constant);
        let known: Vec<_> =
            operands.iter().map(|&each| (each != unknown).then(|| self.value(each))).collect();
        // A square has no other operand, and is solved as a power.
        let other = known.iter().flatten().next().copied().unwrap_or(real(2.0));
        let other = self.builder.convert(other, &Type::Real);
        let applied = question.clone().through(Stage::Prim(prim, known));
        match crossing {
            Crossing::Line { .. } if matches!(prim, Prim::ToNat | Prim::ToProb) => {
                self.is_past(unknown, applied.through(Stage::Within([0.0, INF])))
            }
            Crossing::Line { at, slope } => self.along(unknown, (at, slope), other, applied),
            Crossing::Even { at } => {
                let level = self.formula(at, &[("t", question.level), ("o", other)], Type::Real);
                let positive = Question { level, ..applied.through(Stage::Within([0.0, INF])) };
                let is_right = self.is_past(unknown, positive.clone());
                if self.range(unknown).lo.at >= 0.0 {
                    return is_right;
                }
                let mirrored = positive.through(Stage::Prim(Prim::Neg, vec![None]));
                let is_left = self.along(unknown, ("-t", "-1"), other, mirrored);
                self.builder.prim(Prim::Or, &[is_right, is_left])
            }
            Crossing::Curve { inverse, domain, values } => {
                let level = self.invert(inverse, domain, values, result, question.level);
                let inside = Question { level, ..applied.through(Stage::Within(domain)) };
                self.directed(unknown, Literal::Bool(values[0] < values[1]).into(), inside)
            }
            Crossing::Stair { at, reaches } => {
                let question = self.before_rounding(result, (at, reaches), &question);
                self.is_past(unknown, question)
            }
            Crossing::Quotient => {
                let (Some(Crossing::Stair { at, reaches }), Some(Crossing::Line { at: to, slope })) =
                    (Prim::Floor.crossing(0, true, None), Prim::Div.crossing(0, true, None))
                else {
                    unreachable!("a floor rounds, and a ratio is monotone")
                };
                let ratio = self.before_rounding(result, (at, reaches), &question);
                let divided = ratio.through(Stage::Formula(QUOTIENT, ("o", other)));
                self.along(unknown, (to, slope), other, divided)
            }
            Crossing::Extreme => unreachable!("it has been solved"),
        }
    }

    /// Pulls a level back through a function whose direction may be known only when the model runs.
    fn along(
        &mut self,
        unknown: Operand,
        (at, slope): (&'static str, &'static str),
        other: Operand,
        question: Question,
    ) -> Operand {
        let named = [("t", question.level), ("o", other)];
        let slope = self.formula(slope, &named, Type::Real);
        let is_flat = self.builder.prim(Prim::Equal, &[slope, real(0.0)]);
        self.cases(is_flat, |s, is_flat| {
            if is_flat {
                let any = Literal::number(&s.builder.ty(unknown), 1).into();
                return vec![s.evaluate(any, &question)];
            }
            let rises = s.builder.prim(Prim::Less, &[real(0.0), slope]);
            let level = s.formula(at, &named, Type::Real);
            vec![s.directed(unknown, rises, Question { level, ..question.clone() })]
        })[0]
    }

    /// Whether a function is past its level, given the question about its operand.
    fn directed(&mut self, unknown: Operand, rises: Operand, question: Question) -> Operand {
        let above = self.same(question.above, rises);
        let is_past = self.is_past(unknown, Question { above, ..question });
        self.same(is_past, rises)
    }

    /// Where a curve crosses a level.
    fn invert(
        &mut self,
        inverse: &'static str,
        domain: [f64; 2],
        values: [f64; 2],
        result: Operand,
        level: Operand,
    ) -> Operand {
        let [low, high] = if values[0] < values[1] { [0, 1] } else { [1, 0] };
        let named = [
            ("t", level),
            ("least", real(values[low])),
            ("most", real(values[high])),
            ("first", real(domain[low])),
            ("last", real(domain[high])),
            ("beyond", real([-INF, INF][high])),
        ];
        let is_inside = self.formula("least < t && t < most", &named, Type::Bool);
        self.branch(is_inside, |s, is_inside| {
            if !is_inside {
                let text = "if t == least: first else: if t == most: last \
                            else: if t < least: -beyond else: beyond";
                return s.formula(text, &named, Type::Real);
            }
            let is_prob = s.builder.ty(result) == Type::Prob;
            let level = if is_prob { s.builder.prim(Prim::Abs, &[level]) } else { level };
            s.formula(inverse, &[("t", level)], Type::Real)
        })
    }

    /// The question whether what is rounded gives a whole number that is past a level.
    fn before_rounding(
        &mut self,
        rounded: Operand,
        (at, reaches): (&'static str, &'static str),
        question: &Question,
    ) -> Question {
        let first = ("t", self.first_past(rounded, question));
        Question {
            level: self.formula(at, &[first], Type::Real),
            above: Operand::TRUE,
            stages: vec![Stage::Formula(reaches, first)],
            moves: question.moves,
        }
    }

    /// The least value of a whole number that is past a level, as a real. Only the one that is
    /// nearest to the level is in doubt.
    fn first_past(&mut self, whole: Operand, question: &Question) -> Operand {
        let (ty, level) = (self.builder.ty(whole), [("t", question.level)]);
        let (is_near, nearest) = match ty {
            Type::Nat => ("-0.5 <= t && t < 4e15", "floor(abs(t + 0.5))"),
            _ => ("-4e15 < t && t < 4e15", "floor(t + 0.5)"),
        };
        let is_near = self.formula(is_near, &level, Type::Bool);
        self.branch(is_near, |s, is_near| {
            if !is_near {
                return question.level;
            }
            let nearest = s.formula(nearest, &level, ty.clone());
            let named = [("k", nearest), ("is_past", s.evaluate(nearest, question))];
            s.formula("if is_past: k else: k + 1", &named, Type::Real)
        })
    }

    /// Whether the draw itself is past a level. The cell ends there, if it starts before.
    fn cut(&mut self, draw: Operand, question: &Question) -> Operand {
        let is_whole = !self.builder.ty(draw).is_continuous();
        let cut = if is_whole { self.first_past(draw, question) } else { question.level };
        if question.moves {
            // Each of the cells so far may be cut at a point of its own.
            self.has_failed |= !self.loops.is_empty();
            self.cuts.counts.iter_mut().for_each(|(count, _)| *count *= 2);
        }
        match self.cuts.counts.iter_mut().find(|(_, loops)| *loops == self.loops) {
            Some((count, _)) => *count += 1,
            None => self.cuts.counts.push((1, self.loops.clone())),
        }
        self.has_failed |= self.cuts.counts.iter().any(|&(count, _)| count > MOST_CUTS);
        let named = [("at", self.at), ("cut", cut), ("next", self.next)];
        self.next = self.formula("if at < cut && cut < next: cut else: next", &named, Type::Real);
        self.builder.prim(Prim::LessEqual, &[cut, self.at])
    }

    /// Whether a known value is past a level, by the model's own comparison.
    fn evaluate(&mut self, value: Operand, question: &Question) -> Operand {
        let holds = question.stages.iter().rev().fold(value, |value, stage| match stage {
            Stage::Prim(prim, operands) => {
                let operands: Vec<_> = operands.iter().map(|each| each.unwrap_or(value)).collect();
                self.builder.prim(*prim, &operands)
            }
            Stage::Formula(text, other) => {
                let x = ("x", self.builder.convert(value, &Type::Real));
                self.builder.formula(text, &[x, *other], None)[0]
            }
            Stage::Curve(curve, ty) => self.evaluate_curve(curve, ty, value),
            Stage::Within(domain) => {
                let ty = self.builder.ty(value);
                let ends = domain.iter().zip([Prim::Max, Prim::Min]);
                ends.filter(|(end, _)| end.is_finite()).fold(value, |value, (&end, clamp)| {
                    self.builder.prim(clamp, &[value, Literal::number(&ty, end as i64).into()])
                })
            }
        });
        self.same(holds, question.above)
    }

    /// Whether two booleans agree.
    fn same(&mut self, a: Operand, b: Operand) -> Operand {
        match (a, b) {
            (Operand::FALSE, other) | (other, Operand::FALSE) => {
                self.builder.prim(Prim::Not, &[other])
            }
            _ => self.builder.prim(Prim::Equal, &[a, b]),
        }
    }

    fn range(&self, operand: Operand) -> Interval {
        self.facts.ranges.get(operand, &self.builder.vars)
    }

    fn formula(&mut self, text: &'static str, arguments: &[(&str, Operand)], ty: Type) -> Operand {
        self.builder.formula(text, arguments, Some(&ty))[0]
    }
}

impl Cuts {
    /// Whether their number is known when the model is compiled.
    pub fn is_fixed(&self) -> bool {
        self.counts.iter().flat_map(|(_, loops)| loops).flatten().all(|end| end.literal().is_some())
    }

    /// Writes the most cells that there can be, if that is known before the local statements run.
    pub fn cells(&self, builder: &mut Builder, locals: &Definitions) -> Option<Operand> {
        self.counts.iter().try_fold(nat(1), |total, (count, loops)| {
            let cuts = loops.iter().try_fold(nat(*count), |count, &[lo, hi]| {
                let (lo, hi) = (self.early(builder, locals, lo)?, self.early(builder, locals, hi)?);
                let length = builder.count_between(lo, hi);
                Some(builder.prim(Prim::Mul, &[count, length]))
            })?;
            Some(builder.prim(Prim::Add, &[total, cuts]))
        })
    }

    /// Computes the end of a loop ahead of the local statements, if it is plain arithmetic on sizes.
    fn early(&self, builder: &mut Builder, locals: &Definitions, end: Operand) -> Option<Operand> {
        match locals.get(end).map(|statement| &statement.op) {
            None if self.indices.contains(&end) => None,
            None => Some(end),
            Some(Op::Size(array)) => {
                self.early(builder, locals, *array).map(|array| builder.size(array))
            }
            Some(op @ Op::Prim(prim, operands))
                if Facts::default().is_speculable(op, &builder.vars) =>
            {
                let operands = operands.iter().map(|&each| self.early(builder, locals, each));
                let operands: Vec<_> = operands.collect::<Option<_>>()?;
                Some(builder.prim(*prim, &operands))
            }
            _ => None,
        }
    }
}
