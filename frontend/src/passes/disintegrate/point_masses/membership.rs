//! Writing the test of whether the target is at a point mass.
//!
//! It follows the branches and loops of a value whose cases are each countable or solved.
//!
//! ```text
//! if c: 0 else: if d: limit else: x    ⇒    c may hold && t == 0 || d may hold && t == limit
//! ```
//!
//! The test must hold at every point mass. It may hold at countably many other points: the result
//! is then still a disintegration, which gives those points zero evidence.

use super::locals::Locals;
use super::values;
use crate::ir::builder::Builder;
use crate::ir::{Block, Emit, Literal, Loop, Op, Operand, nat};
use crate::passes::disintegrate::goal::Goal;
use crate::passes::disintegrate::messages::Reason;
use crate::passes::disintegrate::solver::facts::Law;
use crate::passes::disintegrate::solver::{Formulas, Mark, Solver, Step, blocked};
use crate::source::Span;
use crate::tables::Prim;

/// The most guards of one arm that are taken into account.
const MOST_GUARDS: usize = 8;
/// The most branches that are entered to learn about one condition.
const MOST_BRANCHES: usize = 400;

/// A block that says whether the target, or each of its elements, is at a point mass of a value
/// that has been solved since a mark. It reads only what was there before the mark.
pub fn test(solver: &mut Solver, goal: &Goal, mark: Mark) -> Step<Block> {
    let locals = Locals::new(solver, mark);
    solver.builder.span = goal.span;
    solver.builder.open();
    let mut writer = Writer { solver, locals, branches: 0, unlisted: None };
    let test = writer.test(goal.value, goal.target);
    let block = writer.builder().close(vec![test]);
    writer.unlisted.map_or(Ok(block), |span| blocked(span, Reason::UnlistedPointMasses, None))
}

struct Writer<'a> {
    solver: &'a mut Solver,
    locals: Locals,
    /// How many branches have been entered for the condition at hand.
    branches: usize,
    /// A case whose values cannot be listed.
    unlisted: Option<Span>,
}

impl Emit for Writer<'_> {
    fn builder(&mut self) -> &mut Builder {
        &mut self.solver.builder
    }
}

impl Writer<'_> {
    /// The value of an operand that is not random.
    fn known(&mut self, operand: Operand) -> Operand {
        self.locals.value(&mut self.solver.builder, operand)
    }

    /// Writes a test that is made only if a condition holds, and is false otherwise.
    fn provided(
        &mut self,
        condition: Operand,
        target: Operand,
        mut test: impl FnMut(&mut Self) -> Operand,
    ) -> Operand {
        let copies = self.locals.save();
        let result = self.branches(condition, |this, holds| {
            vec![if holds { test(this) } else { nowhere(this.builder(), target) }]
        });
        self.locals.restore(copies);
        result[0]
    }

    fn test(&mut self, value: Operand, target: Operand) -> Operand {
        let (value, definition) = self.locals.find(self.solver, value);
        let (fact, is_array) = (self.solver.fact(value), self.solver.ty(value).element().is_some());
        match definition.as_ref().map(|(statement, position)| (&statement.op, *position)) {
            Some((op @ (Op::If { .. } | Op::Plus(_)), position)) => {
                self.test_branch(op, position, target)
            }
            Some((op @ (Op::Plate { .. } | Op::Chain { .. }), position))
                if is_array && position >= op.operands().len() - 1 =>
            {
                self.test_loop(&Loop::of(op).expect("a loop"), position, target)
            }
            Some((Op::ArrayLiteral(elements), _)) if !elements.is_empty() => {
                self.test_list(elements, target)
            }
            _ if fact.law != Law::Countable => nowhere(self.builder(), target),
            _ if is_array && !self.solver.is_random(value) => {
                let array = self.known(value);
                agree_throughout(self.builder(), array, target)
            }
            _ => {
                let list = || values::list(self.solver, &mut self.locals, value, Some(target));
                let Some(values) = (!is_array).then(list).flatten() else {
                    let span = definition.map(|(statement, _)| statement.span);
                    self.unlisted = Some(span.unwrap_or(self.solver.builder.span));
                    return nowhere(self.builder(), target);
                };
                any_possible(self.builder(), values, |builder, value| builder.agree(value, target))
            }
        }
    }

    fn test_branch(&mut self, op: &Op, position: usize, target: Operand) -> Operand {
        let each = op.blocks().into_iter().enumerate().map(|(arm, block)| {
            let is_taken =
                op.operands().first().map_or(Operand::TRUE, |&&it| self.may_be(it, arm == 0));
            self.provided(is_taken, target, |this| this.test_block(block, 0, position, target))
        });
        let each: Vec<Operand> = each.collect();
        elementwise(self.builder(), &each, &any)
    }

    fn test_loop(&mut self, the_loop: &Loop, position: usize, target: Operand) -> Operand {
        let observed = self.builder().size(target);
        let is_random = self.solver.is_random(the_loop.size);
        let size = if is_random { observed } else { self.known(the_loop.size) };
        let fits = self.builder().prim(Prim::Equal, &[size, observed]);
        self.provided(fits, target, |this| {
            this.plate(observed, |this, index| {
                this.locals.bind(the_loop.index, index);
                let element = this.builder().index(target, index);
                vec![this.test_block(the_loop.body, 0, position, element)]
            })[0]
        })
    }

    fn test_list(&mut self, elements: &[Operand], target: Operand) -> Operand {
        let fits = self.compute("size(t) == n", &[("t", target), ("n", nat(elements.len()))]);
        self.provided(fits, target, |this| {
            let each = elements.iter().enumerate().map(|(position, &element)| {
                let target = this.builder().index(target, nat(position));
                this.test(element, target)
            });
            let each: Vec<Operand> = each.collect();
            let ty = this.solver.ty(each[0]);
            this.builder().array(each, ty)
        })
    }

    /// The test for a result of a block, provided that it can pass its guards and its factors that
    /// may be zero. The first few of those have been `passed` already.
    fn test_block(
        &mut self,
        block: &Block,
        passed: usize,
        position: usize,
        target: Operand,
    ) -> Operand {
        if block.is_rejected() {
            return nowhere(self.builder(), target);
        }
        let may_reject = |op: &&Op| match op {
            Op::Factor(weight) => {
                let fact = self.solver.fact(*weight);
                !self.solver.is_random(*weight) && fact.law == Law::Countable
            }
            op => matches!(op, Op::Guard(_)),
        };
        let ops = block.statements.iter().map(|statement| &statement.op);
        let may_pass = match ops.filter(may_reject).take(MOST_GUARDS).nth(passed) {
            Some(&Op::Guard(holds)) => self.may_be(holds, true),
            Some(&Op::Factor(weight)) => {
                let weight = self.known(weight);
                self.compute("0 < w", &[("w", weight)])
            }
            _ => return self.test(block.results[position], target),
        };
        self.provided(may_pass, target, |this| this.test_block(block, passed + 1, position, target))
    }

    /// Writes whether a boolean may have this value.
    fn may_be(&mut self, condition: Operand, truth: bool) -> Operand {
        self.branches = 0;
        self.may_be_in_some_arm(condition, truth)
    }

    /// The same, for a boolean that may be the result of a branch. An arm is asked only if it may
    /// be taken, since it could fail otherwise.
    fn may_be_in_some_arm(&mut self, condition: Operand, truth: bool) -> Operand {
        if let (condition, Some((statement, position))) = self.locals.find(self.solver, condition)
            && let Op::If { condition: test, then, otherwise } = &statement.op
            && self.solver.is_random(condition)
        {
            self.branches += 1;
            if self.branches > MOST_BRANCHES {
                return Operand::TRUE;
            }
            let mut each = Vec::new();
            for (arm, is_then) in [(then, true), (otherwise, false)] {
                let result = arm.results[position];
                if !arm.is_rejected() && result != Literal::Bool(!truth).into() {
                    let is_taken = self.may_be_in_some_arm(*test, is_then);
                    let in_arm = |this: &mut Self| this.may_be_in_some_arm(result, truth);
                    each.push(self.provided(is_taken, Operand::FALSE, in_arm));
                }
            }
            return any(self.builder(), &each);
        }
        let values = values::list(self.solver, &mut self.locals, condition, None);
        any_possible(self.builder(), values.unwrap_or_default(), |builder, value| {
            if truth { value } else { builder.prim(Prim::Not, &[value]) }
        })
    }
}

/// `false`, in the shape of a target.
fn nowhere(builder: &mut Builder, target: Operand) -> Operand {
    elementwise(builder, &[target], &|_, _| Operand::FALSE)
}

/// Applies a function to scalars, or to the elements of arrays of one shape.
fn elementwise(
    builder: &mut Builder,
    operands: &[Operand],
    scalar: &dyn Fn(&mut Builder, &[Operand]) -> Operand,
) -> Operand {
    if builder.ty(operands[0]).element().is_none() {
        return scalar(builder, operands);
    }
    let size = builder.size(operands[0]);
    builder.plate(size, |builder, index| {
        let elements: Vec<_> = operands.iter().map(|&array| builder.index(array, index)).collect();
        vec![elementwise(builder, &elements, scalar)]
    })[0]
}

fn any(builder: &mut Builder, tests: &[Operand]) -> Operand {
    tests.iter().fold(Operand::FALSE, |any, &test| builder.prim(Prim::Or, &[any, test]))
}

/// Whether any of some values is possible and passes a test.
fn any_possible(
    builder: &mut Builder,
    values: values::Values,
    test: impl Fn(&mut Builder, Operand) -> Operand,
) -> Operand {
    let each = values.into_iter().map(|(is_possible, value)| {
        let passes = test(builder, value);
        builder.prim(Prim::And, &[is_possible, passes])
    });
    let each: Vec<Operand> = each.collect();
    any(builder, &each)
}

/// Compares a known array with a target whose size may differ.
fn agree_throughout(builder: &mut Builder, known: Operand, target: Operand) -> Operand {
    if builder.ty(known).element().is_none() {
        return builder.agree(known, target);
    }
    let [size, observed] = [known, target].map(|array| builder.size(array));
    let fits = builder.prim(Prim::Equal, &[size, observed]);
    builder.branches(fits, |builder, fits| match fits {
        false => vec![nowhere(builder, target)],
        true => builder.plate(size, |builder, index| {
            let [known, target] = [known, target].map(|array| builder.index(array, index));
            vec![agree_throughout(builder, known, target)]
        }),
    })[0]
}
