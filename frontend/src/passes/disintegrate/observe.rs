//! Observing a value of any type, leaf by leaf, against the base measure that suits each leaf.

use rustc_hash::FxHashSet;

use super::facts::{Law, holds_continuous};
use super::heap::NodeId;
use super::messages::Reason;
use super::solver::{Failure, Seen, Solver, Step, blocked};
use super::writing::nat;
use crate::ir::{Block, Literal, Note, Op, Operand};
use crate::source::Span;
use crate::tables::Prim;
use crate::types::Type;

/// How many times the parts of an observation are put in another order.
const MOST_REORDERINGS: usize = 6;
/// How many times the model is rewritten on the way to one draw.
const MOST_REWRITES: usize = 200;

/// Where the base measure has atoms.
#[derive(Clone, Copy, PartialEq)]
pub enum Atoms {
    /// It is counting measure.
    Everywhere,
    /// It is Lebesgue measure, and a value with an atom cannot be observed.
    Nowhere,
    /// That is being found out. Densities are solved, and atoms only noticed.
    Unknown,
    /// At the target if this boolean holds. For an array there is one for each element.
    At(Operand),
}

/// One leaf to observe.
#[derive(Clone)]
pub struct Goal {
    pub value: Operand,
    pub target: Operand,
    pub atoms: Atoms,
    /// The leaf counts only if each of these tags of the target has this value.
    pub when: Vec<(Operand, Operand)>,
    /// Whether no random choice has been made on the way here.
    pub is_sure: bool,
    /// Whether no branch has been entered since the value became a scalar.
    pub is_whole: bool,
    pub rewrites: usize,
    pub span: Span,
}

impl Goal {
    pub fn new(value: Operand, target: Operand, atoms: Atoms, span: Span) -> Self {
        Goal {
            value,
            target,
            atoms,
            when: Vec::new(),
            is_sure: true,
            is_whole: true,
            rewrites: 0,
            span,
        }
    }

    pub fn of(&self, value: Operand) -> Goal {
        Goal { value, ..self.clone() }
    }

    /// What must be known before the leaf is solved.
    pub fn needs(&self) -> Vec<Operand> {
        let flag = if let Atoms::At(flag) = self.atoms { Some(flag) } else { None };
        [self.target].into_iter().chain(flag).chain(self.when.iter().map(|&(tag, _)| tag)).collect()
    }
}

/// The leaves of a value that have not been given a goal yet.
struct Leaves<'a> {
    pairs: &'a mut dyn Iterator<Item = (Operand, Operand)>,
    goals: Vec<Goal>,
    span: Span,
}

impl Leaves<'_> {
    fn take(&mut self, ty: &Type, when: &[(Operand, Operand)]) -> Step {
        match ty {
            Type::Unit => {}
            Type::Pair(first, second) => {
                self.take(first, when)?;
                self.take(second, when)?;
            }
            Type::Array(element) if element.leaves().is_empty() => self.take(&Type::Bool, when)?,
            Type::Array(element) => self.take(element, when)?,
            Type::Sum(sum) => {
                self.take(&Type::Nat, when)?;
                let Goal { value: tag, target, .. } = self.goals[self.goals.len() - 1];
                for (label, constructor) in sum.constructors.iter().enumerate() {
                    let (mut when, count) = (when.to_vec(), self.goals.len());
                    when.extend((tag != nat(label)).then_some((target, nat(label))));
                    constructor.fields.iter().try_for_each(|field| self.take(field, &when))?;
                    if tag.literal().is_some() && tag != nat(label) {
                        self.goals.truncate(count);
                    }
                }
            }
            Type::Measure(_) | Type::Function(..) => {
                return blocked(self.span, Reason::NotData, None);
            }
            _ => {
                let (value, target) =
                    self.pairs.next().expect("a value has the leaves of its type");
                self.goals.push(Goal {
                    when: when.to_vec(),
                    ..Goal::new(value, target, Atoms::Unknown, self.span)
                });
            }
        }
        Ok(())
    }
}

impl Solver {
    /// Conditions a value of the block being solved on being the target.
    pub fn observe_value(
        &mut self,
        ty: &Type,
        values: &[Operand],
        targets: &[Operand],
        span: Span,
    ) -> Step {
        let mut pairs = values.iter().copied().zip(targets.iter().copied());
        let mut leaves = Leaves { pairs: &mut pairs, goals: Vec::new(), span };
        leaves.take(ty, &[])?;
        for goal in &mut leaves.goals {
            goal.span = self.find(goal.value).map_or(span, |(_, statement)| statement.span);
        }
        self.in_some_order(leaves.goals, Self::observe_leaf)
    }

    /// Meets goals one after another. One that is blocked by earlier ones is tried first instead.
    pub fn in_some_order(
        &mut self,
        mut goals: Vec<Goal>,
        meet: fn(&mut Self, &Goal) -> Step,
    ) -> Step {
        let (mut first_failure, mut promoted) = (None, FxHashSet::default());
        loop {
            let mut reached = 0;
            let outcome = self.attempt(|this| {
                goals.iter().try_for_each(|goal| {
                    let start = this.budget;
                    meet(this, goal)?;
                    this.budget.renew(start);
                    reached += 1;
                    Ok(())
                })
            });
            let Err(failure @ Failure::Blocked(_)) = outcome else { return outcome };
            let failure = first_failure.take().unwrap_or(failure);
            if reached == 0
                || promoted.len() == MOST_REORDERINGS
                || !promoted.insert(goals[reached].target)
            {
                return Err(failure);
            }
            first_failure = Some(failure);
            goals[..=reached].rotate_right(1);
        }
    }

    /// Finds the base measure for a leaf, and observes it against that.
    ///
    /// Whether a value has both atoms and a density is learnt by solving it once. If it does, the
    /// cases that were met say where the atoms are, and it is solved again with that known.
    fn observe_leaf(&mut self, goal: &Goal) -> Step {
        let law = self.fact(self.resolve(goal.value)).law;
        if law == Law::Countable || !holds_continuous(&self.ty(goal.value)) {
            return self.observe(&Goal { atoms: Atoms::Everywhere, ..goal.clone() });
        }
        self.seen = Seen::default();
        let (mark, budget) = (self.mark(), self.budget);
        self.observe(goal)?;
        let seen = self.seen;
        if seen.simplices && (seen.atoms || seen.densities) {
            return blocked(goal.span, Reason::Simplex, None);
        }
        if !seen.atoms {
            return Ok(());
        }
        let test = seen.densities.then(|| self.test_for_atoms(goal, mark)).transpose()?;
        self.undo(mark);
        self.budget.renew(budget);
        let atoms = test.map_or(Atoms::Everywhere, |test| {
            let flag = test.results[0];
            self.add(self.place(goal.value), test, true);
            Atoms::At(flag)
        });
        self.observe(&Goal { atoms, ..goal.clone() })
    }

    /// Where code about a value goes.
    pub fn place(&self, value: Operand) -> NodeId {
        self.heap().home(value).unwrap_or(self.heap().cursor)
    }

    /// Observes a leaf or an element of one, if it belongs to the target's constructor.
    pub fn observe(&mut self, goal: &Goal) -> Step {
        let Some(&(tag, label)) = goal.when.first().filter(|when| self.ty(when.0) == Type::Nat)
        else {
            return self.solve(goal);
        };
        let goal = Goal { when: goal.when[1..].to_vec(), ..goal.of(self.resolve(goal.value)) };
        let (home, cursor) = (self.heap().home(goal.value), self.heap().cursor);
        if home.is_some_and(|home| self.any_depends(&[tag], home)) {
            return blocked(goal.span, Reason::Circular, None);
        }
        let out = self.write(home.unwrap_or(cursor), goal.span, |this| {
            let condition = this.builder.prim(Prim::Equal, &[tag, label]);
            let arm = Block { statements: Vec::new(), results: vec![goal.value] };
            let choice = Op::If { condition, then: arm.clone(), otherwise: arm };
            this.builder.emit(choice, [this.ty(goal.value)])[0]
        });
        let node = self.place(out);
        home.into_iter().for_each(|home| self.sink(&[home], node));
        self.within(node, &goal.needs(), &|this, inner| match inner.arm {
            0 => this.observe(&goal.of(inner.of(out))),
            _ => Ok(()),
        })
    }

    pub fn solve(&mut self, goal: &Goal) -> Step {
        let start = self.budget;
        self.solve_by_kind(goal).inspect(|()| self.budget.vindicate(start))
    }

    fn solve_by_kind(&mut self, goal: &Goal) -> Step {
        let goal = &goal.of(self.resolve(goal.value));
        let (ty, law) = (self.ty(goal.value), self.fact(goal.value).law);
        let definition = self.find(goal.value).map(|(_, statement)| statement);
        let (place, span) =
            (self.place(goal.value), definition.as_ref().map_or(goal.span, |found| found.span));
        match definition.as_ref().map(|statement| &statement.op) {
            _ if goal.rewrites > MOST_REWRITES => blocked(span, Reason::TooLong, None),
            // The target's constructor is another, or the sample has been rejected.
            Some(Op::Undefined) => {
                self.write(place, span, |this| this.builder.guard(Literal::Bool(false).into()));
                Ok(())
            }
            _ if ty.element().is_some() => self.backward_array(goal),
            _ if !ty.is_continuous() || law == Law::Absent || goal.atoms == Atoms::Everywhere => {
                self.count(goal)
            }
            _ if law != Law::Countable => self.search(goal),
            _ => {
                self.seen.atoms = true;
                match goal.atoms {
                    Atoms::At(flag) => {
                        self.write(place, span, |this| this.builder.guard(flag));
                        self.count(goal)
                    }
                    Atoms::Nowhere => blocked(span, Reason::Operand, None),
                    _ => Ok(()),
                }
            }
        }
    }

    /// Solves again after the statement that binds a variable has been rewritten.
    pub fn solve_anew(&mut self, goal: &Goal, rewritten: Operand) -> Step {
        rewritten.var().into_iter().for_each(|var| self.relearn(var, goal.value));
        self.solve(&Goal { rewrites: goal.rewrites + 1, ..goal.clone() })
    }

    /// Lets the target stand for the result of a branch or a loop that has been made equal to it.
    pub fn settle(&mut self, goal: &Goal) {
        let is_continuous = holds_continuous(&self.ty(goal.value));
        // The search for atoms has yet to look inside, and an atom is exact where its target is not.
        let is_kept =
            goal.atoms == Atoms::Everywhere || goal.atoms == Atoms::Unknown && self.seen.atoms;
        if let (Operand::Var(var), false) =
            (goal.value, is_continuous && is_kept || !goal.when.is_empty())
        {
            self.write_as(true, self.place(goal.value), goal.span, |this| {
                let known =
                    if is_continuous { this.noted(Note::Pinned, goal.target) } else { goal.target };
                this.define(var, known);
            });
        }
    }
}
