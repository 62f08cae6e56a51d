//! Observing a value of any type, one leaf after another.
//!
//! A pair is observed part by part. A constructor is observed as its tag, and then as each field
//! under a branch on the target's tag:
//!
//! ```text
//! observe(return left(x), t)    ⇒    observe(return 0, t.tag)
//!                                    if t.tag == 0: observe(return x, t.left)
//! ```

use rustc_hash::FxHashSet;

use crate::ir::{Block, Note, Op, Operand, nat};
use crate::passes::disintegrate::branches::motion;
use crate::passes::disintegrate::figure7::backward::bwd_eval;
use crate::passes::disintegrate::figure7::forward::fwd_eval;
use crate::passes::disintegrate::goal::{Base, Goal};
use crate::passes::disintegrate::messages::Reason;
use crate::passes::disintegrate::point_masses;
use crate::passes::disintegrate::search::demands;
use crate::passes::disintegrate::solver::{Failure, Solver, Step, blocked};
use crate::source::Span;
use crate::tables::Prim;
use crate::types::Type;

/// How many times the parts of an observation are put in another order.
const MOST_REORDERINGS: usize = 6;

/// Conditions a value of the block being solved on being the target. Both are given as leaves.
pub fn observe_value(
    solver: &mut Solver,
    ty: &Type,
    values: &[Operand],
    targets: &[Operand],
    span: Span,
) -> Step {
    let mut pairs = values.iter().copied().zip(targets.iter().copied());
    let mut leaves = Leaves { pairs: &mut pairs, goals: Vec::new(), span };
    leaves.take(ty, &[])?;
    for goal in &mut leaves.goals {
        goal.span = solver.find(goal.value).map_or(span, |(_, binding)| binding.span);
    }
    if let [goal] = &leaves.goals[..]
        && solver.find(goal.target).is_some_and(|it| matches!(it.1.op, Op::Alias(Note::Diffuse, _)))
    {
        return in_some_order(solver, vec![Goal { base: Base::Lebesgue, ..goal.clone() }], observe);
    }
    in_some_order(solver, leaves.goals, point_masses::choose_base_and_observe)
}

/// Meets goals one after another. One that is blocked by earlier ones is tried first instead.
pub fn in_some_order(
    solver: &mut Solver,
    mut goals: Vec<Goal>,
    meet: fn(&mut Solver, &Goal) -> Step,
) -> Step {
    let (mut first_failure, mut promoted) = (None, FxHashSet::default());
    loop {
        let mut met = 0;
        let outcome = solver.attempt(|solver| {
            for goal in &goals {
                solver.solve_value(|solver| meet(solver, goal))?;
                met += 1;
            }
            Ok(())
        });
        let Err(failure @ Failure::Blocked(_)) = outcome else { return outcome };
        let failure = first_failure.take().unwrap_or(failure);
        if met == 0 || promoted.len() == MOST_REORDERINGS || !promoted.insert(goals[met].target) {
            return Err(failure);
        }
        first_failure = Some(failure);
        goals[..=met].rotate_right(1);
    }
}

/// Observes a leaf or an element of one, if it belongs to the target's constructor.
pub fn observe(solver: &mut Solver, goal: &Goal) -> Step {
    // An array of tags is tested later, element by element.
    let Some(&(tag, label)) = goal.tags.first().filter(|it| solver.ty(it.0) == Type::Nat) else {
        return bwd_eval(solver, goal);
    };
    let goal = Goal { tags: goal.tags[1..].to_vec(), ..goal.of(fwd_eval(solver, goal.value)) };
    let binding = solver.heap().node_of(goal.value);
    if binding.is_some_and(|node| solver.any_depends(&[tag], node)) {
        return blocked(goal.span, Reason::Circular, None);
    }
    let out = solver.write(solver.place(goal.value), goal.span, |solver| {
        let condition = solver.builder.prim(Prim::Equal, &[tag, label]);
        let arm = Block { statements: Vec::new(), results: vec![goal.value] };
        let branch = Op::If { condition, then: arm.clone(), otherwise: arm };
        solver.builder.emit(branch, [solver.ty(goal.value)])[0]
    });
    let branch = solver.place(out);
    if let Some(binding) = binding {
        motion::sink(solver, &[binding], branch);
    }
    demands::in_each_block(solver, branch, &goal.inputs(), &|solver, inner| match inner.arm {
        0 => observe(solver, &goal.of(inner.result_for(out))),
        _ => Ok(()),
    })
}

/// The leaves of a value and of its target that have no goal yet, and the goals of the others.
struct Leaves<'a> {
    pairs: &'a mut dyn Iterator<Item = (Operand, Operand)>,
    goals: Vec<Goal>,
    span: Span,
}

impl Leaves<'_> {
    /// Makes goals of the leaves of a type, which is a field under these tags.
    fn take(&mut self, ty: &Type, tags: &[(Operand, Operand)]) -> Step {
        match ty {
            Type::Unit => {}
            Type::Pair(first, second) => {
                self.take(first, tags)?;
                self.take(second, tags)?;
            }
            Type::Array(element) if element.leaves().is_empty() => self.take(&Type::Bool, tags)?,
            Type::Array(element) => self.take(element, tags)?,
            Type::Sum(sum) => {
                self.take(&Type::Nat, tags)?;
                let Goal { value: tag, target, .. } = self.goals[self.goals.len() - 1];
                for (label, constructor) in sum.constructors.iter().enumerate() {
                    let (mut tags, count) = (tags.to_vec(), self.goals.len());
                    tags.extend((tag != nat(label)).then_some((target, nat(label))));
                    constructor.fields.iter().try_for_each(|field| self.take(field, &tags))?;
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
                let goal = Goal::new(value, target, Base::Undecided, self.span);
                self.goals.push(Goal { tags: tags.to_vec(), ..goal });
            }
        }
        Ok(())
    }
}
