//! Branches on unknown values. Each becomes a join point, so what follows it is written once.

use super::machine::{Flow, Machine, Stop};
use super::skeleton::{ABSENT, Skeleton};
use super::value::Value;
use crate::analysis::{Facts, Risks};
use crate::ir::builder::Scope;
use crate::ir::{Block, Literal, Op, Operand, Statement};
use crate::tables::Prim;
use crate::types::Type;

/// The most statements of a boolean arm that are evaluated whether or not it is taken.
const MOST_SPECULATED: usize = 24;

/// Evaluates the arm at a position.
pub(super) type Arms<'a, 'b> = &'b mut dyn FnMut(&mut Machine<'a>, usize) -> Flow<Value>;

/// An arm whose block is not closed yet, because the skeleton of the results depends on the others.
struct Arm {
    scope: Scope,
    value: Value,
}

impl<'a> Machine<'a> {
    /// Takes arm 0 if the condition holds, and arm 1 otherwise.
    pub fn branch(&mut self, condition: Operand, arms: Arms<'a, '_>) -> Flow<Value> {
        self.test(condition, None, arms)
    }

    /// Takes the arm whose label is the tag.
    pub fn switch(&mut self, tag: Operand, labels: &[i64], arms: Arms<'a, '_>) -> Flow<Value> {
        if labels.len() == 1 {
            return arms(self, 0);
        }
        let label = Literal::Nat(labels[0]).into();
        let condition = self.builder.prim(Prim::Equal, &[tag, label]);
        let last = (labels.len() == 2).then(|| Literal::Nat(labels[1]).into());
        self.test(condition, Some((tag, label, last)), &mut |this, arm| match arm {
            0 => arms(this, 0),
            _ => this.switch(tag, &labels[1..], &mut |this, arm| arms(this, arm + 1)),
        })
    }

    /// A two-way branch. `tag` is a nat with the values that it is known to have in each arm.
    fn test(
        &mut self,
        condition: Operand,
        tag: Option<(Operand, Operand, Option<Operand>)>,
        arms: Arms<'a, '_>,
    ) -> Flow<Value> {
        if let Some(truth) = self.builder.truth(condition) {
            return arms(self, usize::from(!truth));
        }
        let first = self.builder.vars.len();
        let mut arm = |this: &mut Self, position| {
            this.arm(|this| {
                this.builder.assume(condition, position == 0);
                arms(this, position)
            })
        };
        let (then, otherwise) = (arm(self, 0)?, arm(self, 1)?);
        if self.is_zero(&otherwise) {
            self.guard(condition)?;
            return self.inline(then);
        }
        if self.is_zero(&then) {
            let fails = self.builder.prim(Prim::Not, &[condition]);
            self.guard(fails)?;
            return self.inline(otherwise);
        }
        if let (Value::Operand(a), Value::Operand(b)) = (&then.value, &otherwise.value)
            && self.builder.ty(*a) == Type::Bool
            && (a.literal().is_some() || b.literal().is_some())
            && self.is_cheap(&then)
            && self.is_cheap(&otherwise)
        {
            let (a, b) = (self.inline(then)?.operand(), self.inline(otherwise)?.operand());
            return Ok(self.logic(condition, a, b).into());
        }
        let (skeleton, blocks) = self.meet(vec![then, otherwise], first)?;
        let [then, otherwise] = <[Block; 2]>::try_from(blocks).expect("two arms");
        // η for sums: a tag that each arm only rebuilds is the tag itself.
        let rebuilt = |(&a, &b): (&Operand, &Operand)| match tag {
            Some((tag, label, last)) if a == label && (b == tag || Some(b) == last) => Some(tag),
            _ => None,
        };
        let same: Vec<_> = then.results.iter().zip(&otherwise.results).map(rebuilt).collect();
        let outs = self.insert(Op::If { condition, then, otherwise }, skeleton.leaves());
        let leaves: Vec<Operand> =
            same.iter().zip(outs).map(|(tag, out)| tag.unwrap_or(out)).collect();
        present(skeleton.rebuild(&leaves))
    }

    /// The sum of `count` measures.
    pub fn plus(&mut self, count: usize, arms: Arms<'a, '_>) -> Flow<Value> {
        let first = self.builder.vars.len();
        let mut live = Vec::new();
        for position in 0..count {
            let arm = self.arm(|this| arms(this, position))?;
            if !self.is_zero(&arm) {
                live.push(arm);
            }
        }
        match live.len() {
            0 => self.reject(),
            1 => self.inline(live.remove(0)),
            _ => {
                let (skeleton, blocks) = self.meet(live, first)?;
                present(self.emit(Op::Plus(blocks), &skeleton))
            }
        }
    }

    fn arm(&mut self, body: impl FnOnce(&mut Self) -> Flow<Value>) -> Flow<Arm> {
        self.builder.open();
        let value = self.controlled(body)?;
        Ok(Arm { scope: self.builder.suspend(), value })
    }

    /// Closes arms with the leaves of one skeleton. Variables numbered below `first` are from outside.
    fn meet(&mut self, arms: Vec<Arm>, first: usize) -> Flow<(Skeleton, Vec<Block>)> {
        let vars = &self.builder.vars;
        let skeletons = arms.iter().map(|arm| Skeleton::of(&arm.value, first, vars));
        let skeleton = skeletons.fold(ABSENT, |all, each| all.join(&each, vars));
        let close = |arm: Arm| {
            self.builder.resume(arm.scope);
            let results = self.leaves(&arm.value, &skeleton)?;
            Ok(self.builder.close(results))
        };
        let blocks = arms.into_iter().map(close).collect::<Flow<_>>()?;
        Ok((skeleton, blocks))
    }

    fn inline(&mut self, arm: Arm) -> Flow<Value> {
        arm.scope.statements.into_iter().for_each(|statement| self.builder.push(statement));
        present(arm.value)
    }

    /// Whether an arm rejects, and can raise no error first.
    fn is_zero(&self, arm: &Arm) -> bool {
        let is_quiet = |statement: &Statement| {
            matches!(statement.op, Op::Guard(_)) || !statement.op.has_effects(&self.functions)
        };
        arm.value.is_absent() && arm.scope.statements.iter().all(is_quiet)
    }

    /// Whether an arm is short and cannot fail.
    fn is_cheap(&self, arm: &Arm) -> bool {
        let is_total = |Statement { op, .. }: &Statement| {
            let is_light = match op {
                Op::Prim(prim, _) => prim.is_light(),
                _ => matches!(op, Op::Size(_)),
            };
            // A NaN does no harm in a comparison whose value is not used.
            let Risks { error, overflow, .. } = Facts::default().risks(op, &self.builder.vars);
            is_light && !error && !overflow
        };
        arm.scope.statements.len() <= MOST_SPECULATED && arm.scope.statements.iter().all(is_total)
    }

    /// `if condition: then else: otherwise`, where one of the two is a constant.
    fn logic(&mut self, condition: Operand, then: Operand, otherwise: Operand) -> Operand {
        let truth =
            |operand: Operand| operand.literal().map(|literal| literal == Literal::Bool(true));
        let (prim, is_negated, other) = match (truth(then), truth(otherwise)) {
            (Some(true), _) => (Prim::Or, false, otherwise),
            (_, Some(false)) => (Prim::And, false, then),
            (Some(false), _) => (Prim::And, true, otherwise),
            _ => (Prim::Or, true, then),
        };
        let test = if is_negated { self.builder.prim(Prim::Not, &[condition]) } else { condition };
        self.builder.prim(prim, &[test, other])
    }
}

/// Goes on with a value, unless every path to it was rejected.
fn present(value: Value) -> Flow<Value> {
    if value.is_absent() { Err(Stop::Rejected) } else { Ok(value) }
}
