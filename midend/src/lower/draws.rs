//! Random choices: standard draws, and the choice among the arms of a sum of measures.

use hkc_frontend::ir::{Block, Op as Residual, Operand};
use hkc_frontend::tables::{Family, Generator};
use hkc_frontend::types::Type;
use hkc_runtime::abi::{Math, Noise};

use super::prob::Prob;
use super::{Lowered, Lowering};
use crate::ssa::{Op, Range, Ty, Value};

/// The share of samples that is spread evenly over arms whose openings cannot be compared.
const DEFENSIVE_SHARE: f64 = 0.1;

/// How an arm is picked.
struct Pick {
    /// Its share, with those of the arms before it.
    running: Value,
    /// The log of its opening's weight over its share, if those differ.
    correction: Option<Value>,
}

impl Lowering<'_> {
    fn noise(&mut self, noise: Noise, parameters: &[Value]) -> Value {
        let op = Op::Noise(noise, self.kernel.draw_sites);
        self.kernel.draw_sites += 1;
        self.b.effect(op, parameters, Ty::FLOAT, Range::of_noise(noise))
    }

    pub(super) fn standard_draw(&mut self, family: Family, parameters: &[Operand]) -> Lowered {
        let mut values: Vec<Value> =
            parameters.iter().map(|operand| self.value(*operand)).collect();
        let noise = match family.entry().generator.expect("any other family is drawn by a formula")
        {
            Generator::Uniform => Noise::Uniform,
            Generator::Normal => Noise::Normal,
            Generator::Cauchy => Noise::Cauchy,
            Generator::Exponential => Noise::Exponential,
            Generator::Gamma => Noise::Gamma,
            Generator::Poisson => Noise::Poisson,
            Generator::VonMises => {
                values.remove(0);
                Noise::VonMises
            }
            Generator::Binomial => {
                values[0] = self.b.as_float(values[0]);
                Noise::Binomial
            }
        };
        let drawn = self.noise(noise, &values[..noise.arity()]);
        match family.entry().outcome {
            Type::Prob => Lowered::Prob(Prob::of_linear(&mut self.b, drawn)),
            Type::Nat => Lowered::Plain(self.whole_number(drawn)),
            _ => Lowered::Plain(drawn),
        }
    }

    /// Runs the weights with which each arm opens, then picks an arm in proportion to them. So
    /// `weight(0.3, m) <|> weight(0.7, n)` adds nothing to the spread of the weights.
    ///
    /// An arm that weighs the data only after a draw would seem far heavier than one that opens with
    /// it. Where that may be so, every possible arm also gets a part of [`DEFENSIVE_SHARE`].
    pub(super) fn plus(&mut self, arms: &[Block], types: &[Type]) -> Vec<Lowered> {
        let before = self.log_weight;
        let (zero, zero_weight) = (self.b.float(0.0), self.b.float(f64::NEG_INFINITY));
        let mut openings = Vec::new();
        let (mut total, mut varies, mut weighs_later) = (zero_weight, false, false);
        for arm in arms {
            let (opening, later) = arm.statements.split_at(self.opening(arm));
            let is_density = |op: &Residual| op.is_weight() && !op.is_guard();
            weighs_later |= later.iter().any(|statement| statement.op.runs(&is_density));
            let alive = self.b.alive(before);
            let is_constant = |op: &Residual| matches!(op, Residual::Factor(Operand::Literal(_)));
            let can_fail = !opening.iter().all(|statement| is_constant(&statement.op));
            varies |= opening.iter().any(|it| !is_constant(&it.op) && it.op.runs(&is_density));
            self.log_weight = if can_fail { self.b.select(alive, zero, zero_weight) } else { zero };
            self.statements(opening);
            total = self.b.math(Math::LogAddExp, &[total, self.log_weight]);
            openings.push(self.log_weight);
        }
        self.log_weight = self.b.add_weight(before, total);

        let (mut share, mut picks) = (zero, Vec::new());
        for opening in openings {
            let relative = self.b.sub(opening, total);
            let mut own = self.b.exp(relative);
            let mut correction = None;
            if varies && weighs_later {
                let least = self.b.float(DEFENSIVE_SHARE / arms.len() as f64);
                let (raised, is_possible) = (self.b.add(own, least), self.b.alive(opening));
                own = self.b.select(is_possible, raised, zero);
                let log = self.b.log(raised);
                correction = Some(self.b.sub(relative, log));
            }
            share = self.b.add(share, own);
            picks.push(Pick { running: share, correction });
        }
        if varies && weighs_later {
            let log = self.b.log(share);
            self.log_weight = self.b.add_weight(self.log_weight, log);
        }
        let uniform = self.noise(Noise::Uniform, &[]);
        let reach = self.b.mul(uniform, share);
        self.pick(arms, &picks, reach, types)
    }

    /// Runs the rest of the first arm whose running share is past `reach`, by bisection.
    fn pick(
        &mut self,
        arms: &[Block],
        picks: &[Pick],
        reach: Value,
        types: &[Type],
    ) -> Vec<Lowered> {
        if let [arm] = arms {
            if let Some(correction) = picks[0].correction {
                self.log_weight = self.b.add_weight(self.log_weight, correction);
            }
            self.statements(&arm.statements[self.opening(arm)..]);
            return self.operands(&arm.results);
        }
        let middle = arms.len() / 2;
        let early = self.b.less(reach, picks[middle - 1].running);
        self.branch(early, types, |this, first| {
            let half = if first { 0..middle } else { middle..arms.len() };
            this.pick(&arms[half.clone()], &picks[half], reach, types)
        })
    }

    /// The number of statements up to the last weight that comes before any draw.
    fn opening(&self, arm: &Block) -> usize {
        let certain = arm.statements.iter().take_while(|statement| !self.chooses(&statement.op));
        let weights = certain.enumerate().filter(|(_, statement)| self.weighs(&statement.op));
        weights.last().map_or(0, |(position, _)| position + 1)
    }

    fn chooses(&self, op: &Residual) -> bool {
        match op {
            Residual::Draw(..) | Residual::Plus(_) => true,
            Residual::Call(callee, _) => self.program.functions[*callee].is_measure,
            _ => {
                op.blocks().iter().flat_map(|block| &block.statements).any(|s| self.chooses(&s.op))
            }
        }
    }
}
