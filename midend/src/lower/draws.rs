//! Random choices: standard draws, and the choice among the arms of a sum of measures.

use hkc_frontend::ir::{Block, Op as Residual, Operand};
use hkc_frontend::tables::{Family, Generator};
use hkc_frontend::types::Type;
use hkc_runtime::abi::{Math, Noise};

use super::prob::Prob;
use super::{Lowered, Lowering};
use crate::ssa::{Op, Range, Ty, Value};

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
    pub(super) fn plus(&mut self, arms: &[Block], types: &[Type]) -> Vec<Lowered> {
        let before = self.log_weight;
        let (zero, zero_weight) = (self.b.float(0.0), self.b.float(f64::NEG_INFINITY));
        let mut openings = Vec::new();
        let mut total = zero_weight;
        for arm in arms {
            let opening = &arm.statements[..self.opening(arm)];
            let alive = self.b.alive(before);
            let is_constant = |op: &Residual| matches!(op, Residual::Factor(Operand::Literal(_)));
            let can_fail = !opening.iter().all(|statement| is_constant(&statement.op));
            self.log_weight = if can_fail { self.b.select(alive, zero, zero_weight) } else { zero };
            self.statements(opening);
            total = self.b.math(Math::LogAddExp, &[total, self.log_weight]);
            openings.push(self.log_weight);
        }
        self.log_weight = self.b.add_weight(before, total);

        let mut share = zero;
        let running = |opening: &Value| {
            let relative = self.b.sub(*opening, total);
            let own = self.b.exp(relative);
            share = self.b.add(share, own);
            share
        };
        let running: Vec<Value> = openings.iter().map(running).collect();
        let uniform = self.noise(Noise::Uniform, &[]);
        let reach = self.b.mul(uniform, share);
        self.pick(arms, &running, reach, types)
    }

    /// Runs the rest of the first arm whose running share is past `reach`, by bisection.
    fn pick(
        &mut self,
        arms: &[Block],
        running: &[Value],
        reach: Value,
        types: &[Type],
    ) -> Vec<Lowered> {
        if let [arm] = arms {
            self.statements(&arm.statements[self.opening(arm)..]);
            return self.operands(&arm.results);
        }
        let middle = arms.len() / 2;
        let early = self.b.less(reach, running[middle - 1]);
        self.branch(early, types, |this, first| {
            let half = if first { 0..middle } else { middle..arms.len() };
            this.pick(&arms[half.clone()], &running[half], reach, types)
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
