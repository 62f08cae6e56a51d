//! What the solver knows of each variable, beyond its range and its dependence on effects: whether
//! it has point masses, and how wide it is. Solving redefines variables, so all this can be undone.

use cranelift_entity::SecondaryMap;

use super::guesses::{guess, slope, tamed};
use crate::analysis::{self, Dependence, Interval};
use crate::ir::{Block, Functions, Note, Op, Operand, Statement, Var, Vars};
use crate::tables::Prim;
use crate::types::Type;

/// Chains nested deeper than this are not tested for a countable state, which doubles the work.
const DEEPEST_CHAIN: usize = 4;

/// The kind of law that a value has, or that the elements of an array have, given the inputs.
#[derive(Clone, Copy, PartialEq, Debug, Default)]
pub enum Law {
    /// The value is never used.
    Absent,
    /// It surely takes only countably many values.
    #[default]
    Countable,
    /// It may have point masses, and may have a density.
    Mixed,
    /// It has no point masses unless terms cancel. Where that would matter, it is checked.
    Diffuse,
}

impl Law {
    fn or(self, other: Law) -> Law {
        match (self, other) {
            (Law::Absent, law) | (law, Law::Absent) => law,
            _ if self == other => self,
            _ => Law::Mixed,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Fact {
    pub law: Law,
    /// Guesses at a typical value, and at the typical distance from it.
    pub centre: f64,
    pub spread: f64,
    /// A guess at how much of the spread is due to the one draw that is best to solve for.
    pub reach: f64,
}

/// Nothing is known of an input but that it is constant.
impl Default for Fact {
    fn default() -> Self {
        Fact { law: Law::Countable, centre: 1.0, spread: 0.0, reach: 0.0 }
    }
}

impl Fact {
    pub const UNKNOWN: Fact = Fact { law: Law::Mixed, centre: 1.0, spread: 1.0, reach: 0.0 };

    /// The value is one of two.
    fn or(self, other: Fact) -> Fact {
        match (self.law, other.law) {
            (Law::Absent, _) => other,
            (_, Law::Absent) => self,
            _ => Fact {
                law: self.law.or(other.law),
                centre: (self.centre + other.centre) / 2.0,
                spread: self.spread.max(other.spread).hypot((self.centre - other.centre) / 2.0),
                reach: self.reach.min(other.reach),
            },
        }
    }

    pub fn magnitude(self) -> f64 {
        self.centre.hypot(self.spread)
    }
}

/// Whether a leaf, or the elements of an array, are probs or reals.
pub fn holds_continuous(ty: &Type) -> bool {
    ty.element().map_or(ty.is_continuous(), holds_continuous)
}

#[derive(Default)]
pub struct Facts {
    facts: SecondaryMap<Var, Option<Fact>>,
    /// Only its ranges are recorded. A variable keeps the range of its first definition, which holds
    /// wherever the weight is not zero.
    shared: analysis::Facts,
    has_range: SecondaryMap<Var, bool>,
    random: Dependence<bool>,
    changes: Vec<(Var, Option<Fact>, bool)>,
    chains: usize,
    /// Whether an operation on matrices has been seen.
    pub has_matrices: bool,
}

impl Facts {
    pub fn of(&self, operand: Operand) -> Fact {
        match operand {
            Operand::Var(var) => self.facts[var].unwrap_or_default(),
            Operand::Literal(literal) => {
                Fact { centre: tamed(literal.as_f64()), ..Fact::default() }
            }
        }
    }

    pub fn is_random(&self, operand: Operand) -> bool {
        self.random.of(operand)
    }

    pub fn shared(&self) -> &analysis::Facts {
        &self.shared
    }

    pub fn range(&self, operand: Operand, vars: &Vars) -> Interval {
        self.shared.ranges.get(operand, vars)
    }

    pub fn set(&mut self, var: Var, mut fact: Fact, is_random: bool, vars: &Vars) {
        if !holds_continuous(&vars[var].ty) && fact.law != Law::Absent {
            fact.law = Law::Countable;
        }
        [fact.centre, fact.spread, fact.reach] = [fact.centre, fact.spread, fact.reach].map(tamed);
        self.changes.push((var, self.facts[var].replace(fact), self.random.of(var.into())));
        self.random.reset(var, is_random);
    }

    pub fn mark(&self) -> usize {
        self.changes.len()
    }

    pub fn undo(&mut self, mark: usize) {
        for (var, fact, is_random) in self.changes.drain(mark..).rev() {
            self.facts[var] = fact;
            self.random.reset(var, is_random);
        }
    }

    /// Learns what a block binds, and says whether it has effects or reads anything random.
    pub fn learn_block(&mut self, block: &Block, vars: &Vars, functions: &Functions) -> bool {
        let each = block.statements.iter().map(|statement| self.learn(statement, vars, functions));
        let count = each.filter(|&is_random| is_random).count();
        count > 0 || block.results.iter().any(|&result| self.is_random(result))
    }

    /// Learns what a statement binds, and says whether it has effects or reads anything random.
    pub fn learn(&mut self, statement: &Statement, vars: &Vars, functions: &Functions) -> bool {
        let op = &statement.op;
        let (mut is_random, mut blocks) = (false, op.blocks());
        if let Op::Chain { state, body, .. } = op {
            self.learn_chain(state, body, vars, functions);
        } else {
            blocks.iter().for_each(|block| is_random |= self.learn_block(block, vars, functions));
        }
        self.learn_ranges(statement, vars);
        self.has_matrices |= op.has_matrices();
        // Branches nest deeply, so what was found inside them is not looked for again.
        let is_countable = if let Op::If { .. } = op {
            is_random |= self.random.of_operands(op);
            false
        } else if op.has_effects(functions) {
            is_random = true;
            false
        } else if blocks.is_empty() {
            let mut is_countable = true;
            op.for_each_operand(|&operand| is_countable &= self.of(operand).law == Law::Countable);
            is_random = self.random.of_operands(op);
            is_countable
        } else {
            let reads = op.free_vars();
            is_random = reads.iter().any(|&var| self.is_random(var.into()));
            reads.iter().all(|&var| self.of(var.into()).law == Law::Countable)
        };
        let is_constant = is_countable && !blocks.is_empty() && !is_random;
        blocks.retain(|block| !block.is_rejected());
        for (position, &out) in statement.outs.iter().enumerate() {
            let fact = match self.of_result(op, &blocks, position, vars) {
                _ if is_constant => Fact::default(),
                Some(fact) => fact,
                None if is_countable => Fact::default(),
                None => Fact::UNKNOWN,
            };
            self.set(out, fact, is_random, vars);
        }
        is_random
    }

    fn learn_ranges(&mut self, statement: &Statement, vars: &Vars) {
        let known = statement.outs.iter().filter(|&&out| self.has_range[out]);
        let known: Vec<_> = known.map(|&out| (out, self.range(out.into(), vars))).collect();
        self.shared.ranges.record(statement, vars);
        known.into_iter().for_each(|(out, range)| self.shared.ranges.set(out, range, vars));
        statement.outs.iter().for_each(|&out| self.has_range[out] = true);
    }

    fn learn_chain(
        &mut self,
        state: &[(Var, Operand)],
        body: &Block,
        vars: &Vars,
        functions: &Functions,
    ) {
        self.chains += 1;
        let is_countable = |facts: &Self, operand| facts.of(operand).law == Law::Countable;
        let may_count =
            self.chains <= DEEPEST_CHAIN && state.iter().all(|s| is_countable(self, s.1));
        for law in [Law::Countable, Law::Diffuse].into_iter().skip(usize::from(!may_count)) {
            for &(var, start) in state {
                self.set(var, Fact { law, reach: 0.0, ..self.of(start) }, true, vars);
            }
            self.learn_block(body, vars, functions);
            if body.results[..state.len()].iter().all(|&next| is_countable(self, next)) {
                break;
            }
        }
        self.chains -= 1;
    }

    /// What an operation's own form says of one of its results. `arms` are its blocks that may have weight.
    fn of_result(&self, op: &Op, arms: &[&Block], position: usize, vars: &Vars) -> Option<Fact> {
        const ABSENT: Fact = Fact { law: Law::Absent, ..Fact::UNKNOWN };
        let varying = |fact: Fact, bound: Operand| match fact.law {
            Law::Diffuse if self.is_random(bound) => Fact { law: Law::Mixed, ..fact },
            _ => fact,
        };
        Some(match op {
            Op::Undefined | Op::Fail(..) => ABSENT,
            Op::Prim(prim, operands) => self.of_prim(*prim, operands, vars),
            Op::Draw(family, parameters) => {
                let guess = |position| match parameters.get(position) {
                    Some(Operand::Literal(literal)) => literal.as_f64(),
                    Some(&operand) => self.of(operand).centre,
                    None => 0.0,
                };
                let (centre, reach) = (family.bulk().guess)(guess(0), guess(1), guess(2));
                let reach = tamed(reach).abs();
                let inherited = parameters.first().map_or(0.0, |&first| self.of(first).spread);
                Fact { law: Law::Diffuse, centre, spread: reach.min(1e6).hypot(inherited), reach }
            }
            Op::ArrayLiteral(elements) => elements
                .iter()
                .map(|&element| self.of(element))
                .reduce(Fact::or)
                .unwrap_or_default(),
            Op::Index(array, _) | Op::Sort(array) => self.of(*array),
            Op::Size(_) => Fact::default(),
            Op::Matrix(_, operands)
                if operands.iter().any(|&it| self.of(it).law == Law::Diffuse) =>
            {
                Fact { law: Law::Diffuse, ..Fact::UNKNOWN }
            }
            Op::If { .. } | Op::Plus(_) | Op::Plate { .. } => {
                arms.iter().map(|arm| self.of(arm.results[position])).fold(ABSENT, Fact::or)
            }
            Op::Chain { steps, state, body, .. } => {
                let result = self.of(body.results[position]);
                match state.get(position) {
                    Some(&(_, start)) => {
                        Fact { law: self.of(start).law.or(result.law), ..varying(result, *steps) }
                    }
                    None => result,
                }
            }
            Op::Fold { hi, body, .. } => varying(self.of(body.results[0]), *hi),
            _ => match Note::of(op)? {
                (Note::Pinned, value) => Fact { law: Law::Diffuse, ..self.of(value) },
                (Note::Remainder, value) => Fact { reach: 0.0, ..self.of(value) },
                (_, value) => self.of(value),
            },
        })
    }

    /// The facts of a primitive's operands, padded to the most that it can have.
    fn of_operands(&self, operands: &[Operand]) -> [Fact; Prim::MOST_OPERANDS] {
        std::array::from_fn(|at| operands.get(at).map_or_else(Fact::default, |&it| self.of(it)))
    }

    fn of_prim(&self, prim: Prim, operands: &[Operand], vars: &Vars) -> Fact {
        let facts = &self.of_operands(operands)[..operands.len()];
        let has = |law| facts.iter().any(|fact| fact.law == law);
        let may_flatten = |position: usize| {
            let is_lumpy =
                self.is_random(operands[position]) && facts[position].law != Law::Diffuse;
            is_lumpy && self.range(operands[position], vars).contains(0.0)
        };
        let law = match prim {
            _ if has(Law::Absent) => Law::Absent,
            Prim::Signum => Law::Countable,
            _ if !has(Law::Diffuse) && !has(Law::Mixed) => Law::Countable,
            Prim::Min | Prim::Max => facts[0].law.or(facts[1].law),
            Prim::Mul | Prim::Div | Prim::Pow | Prim::NatPow | Prim::Atan2
                if may_flatten(0) || may_flatten(1) =>
            {
                Law::Mixed
            }
            // A divisor that is larger leaves the first operand as it is.
            Prim::Mod if facts[0].law != Law::Diffuse => Law::Mixed,
            _ if has(Law::Diffuse) => Law::Diffuse,
            _ => Law::Mixed,
        };
        let mut fact = Fact {
            law,
            centre: guess(prim, facts[0].centre, facts[facts.len() - 1].centre),
            ..Fact::default()
        };
        for (position, operand) in facts.iter().enumerate().filter(|(_, fact)| fact.spread > 0.0) {
            fact.spread = fact.spread.hypot(slope(prim, facts, position) * operand.spread);
            if operand.law != Law::Countable || law == Law::Countable {
                fact.reach =
                    fact.reach.max(self.gain(prim, operands, position, vars) * operand.reach);
            }
        }
        if let Prim::Min | Prim::Max = prim {
            fact.reach = facts[0].reach.min(facts[1].reach);
        }
        fact
    }

    /// How much a primitive widens the reach of one operand, less a toll for unsteady weights.
    pub fn gain(&self, prim: Prim, operands: &[Operand], position: usize, vars: &Vars) -> f64 {
        let Some(inverse) = prim.inverse(position) else { return 0.0 };
        let facts = &self.of_operands(operands)[..operands.len()];
        let other = operands[operands.len() - 1 - position];
        let may_vanish = inverse.when_zero.is_some() && self.range(other, vars).contains(0.0);
        let toll = if may_vanish { 0.3 } else { 1.0 };
        let toll = if operands.len() == 2 && operands[0] == operands[1] && prim == Prim::Mul {
            0.1
        } else {
            toll
        };
        slope(prim, facts, position) * inverse.steadiness * toll
    }
}
