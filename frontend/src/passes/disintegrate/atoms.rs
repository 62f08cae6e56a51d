//! Where the atoms of a continuous value are.
//!
//! At an atom the evidence is a probability and densities count for nothing, even those of samples
//! that come nowhere near it. So whether the target is an atom has to be decided from the inputs
//! alone, before anything is drawn. This writes that test, from a value that has been split into
//! cases that are each countable or solved.
//!
//! The test must hold at every atom. It may hold at countably many other points: the result is then
//! still a disintegration, which gives those points zero evidence.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::arrays::Loop;
use super::copy::{FALSE, TRUE, is_rejected};
use super::facts::Law;
use super::messages::Reason;
use super::observe::Goal;
use super::solver::{Mark, Solver, Step, blocked};
use super::writing::{nat, real};
use crate::ir::{Block, Literal, Note, Op, Operand, Statement, Substitution, Var};
use crate::source::Span;
use crate::tables::{Family, Prim};
use crate::types::Type;

/// The most values that are listed for one variable.
const MOST_VALUES: usize = 64;
/// The most variables that are looked at to list the values of one.
const MOST_VISITS: usize = 400;
/// The most guards of one arm that are taken into account.
const MOST_GUARDS: usize = 8;

/// Values that a variable may have, each with a condition. All are computed from the inputs.
type Values = Vec<(Operand, Operand)>;

#[derive(Default)]
struct Survey {
    /// The statements that the test cannot read, because they are in inner blocks or will be undone.
    hidden: FxHashMap<Var, Rc<Statement>>,
    /// The test's own copies of those that are not random.
    copies: Substitution,
    visits: usize,
    /// How many branches have been entered to learn about one condition.
    branches: usize,
    unlisted: Option<Span>,
}

impl Solver {
    /// A block that says whether the target, or each of its elements, is an atom of a value that has
    /// been solved since a mark. It reads only what was there before the mark.
    pub fn test_for_atoms(&mut self, goal: &Goal, mark: Mark) -> Step<Block> {
        let mut survey = Survey::default();
        self.heap()
            .written_since(mark.heap)
            .into_iter()
            .for_each(|statement| survey.hide(statement));
        self.builder.span = goal.span;
        self.builder.open();
        let test = survey.test(self, goal.value, goal.target);
        let block = self.builder.close(vec![test]);
        survey.unlisted.map_or(Ok(block), |span| blocked(span, Reason::UnlistedAtoms, None))
    }

    /// `false`, in the shape of a target.
    fn nowhere(&mut self, target: Operand) -> Operand {
        self.elementwise(&[target], &|_, _| FALSE)
    }

    /// Applies a function to scalars, or to the elements of arrays of one shape.
    fn elementwise(
        &mut self,
        operands: &[Operand],
        scalar: &dyn Fn(&mut Self, &[Operand]) -> Operand,
    ) -> Operand {
        if self.ty(operands[0]).element().is_none() {
            return scalar(self, operands);
        }
        let size = self.builder.size(operands[0]);
        self.plate(size, |this, index| {
            let elements: Vec<Operand> =
                operands.iter().map(|&array| this.builder.index(array, index)).collect();
            vec![this.elementwise(&elements, scalar)]
        })[0]
    }

    fn any(&mut self, tests: Vec<Operand>) -> Operand {
        tests.into_iter().fold(FALSE, |any, test| self.builder.prim(Prim::Or, &[any, test]))
    }
}

impl Survey {
    fn hide(&mut self, statement: Rc<Statement>) {
        self.hidden.extend(statement.outs.iter().map(|&out| (out, statement.clone())));
    }

    /// The statement that binds an atom under its first name, which is given too, with its position.
    fn definition(
        &mut self,
        solver: &Solver,
        mut atom: Operand,
    ) -> (Operand, Option<(Rc<Statement>, usize)>) {
        loop {
            let hidden = atom.var().and_then(|var| self.hidden.get(&var).cloned());
            let Some(statement) = hidden.or_else(|| Some(solver.find(atom)?.1)) else {
                return (atom, None);
            };
            if let Some((Note::Same | Note::Nonzero | Note::Remainder, same)) =
                Note::of(&statement.op)
            {
                atom = same;
                continue;
            }
            let inner = statement.op.blocks().into_iter().flat_map(|block| &block.statements);
            inner.for_each(|inner| self.hide(Rc::new(inner.clone())));
            let position = statement.position_of(atom);
            return (atom, Some((statement, position)));
        }
    }

    /// The value of an atom that is not random.
    fn known(&mut self, solver: &mut Solver, atom: Operand) -> Operand {
        let statement = atom.var().and_then(|var| self.hidden.get(&var).cloned());
        if let Some(statement) = statement.filter(|_| self.copies.operand(atom) == atom) {
            for var in statement.op.free_vars() {
                self.known(solver, var.into());
            }
            self.copies.statement(&mut solver.builder, &statement);
        }
        self.copies.operand(atom)
    }

    /// Writes a test that is made only if a condition holds.
    fn provided(
        &mut self,
        solver: &mut Solver,
        condition: Operand,
        target: Operand,
        mut test: impl FnMut(&mut Self, &mut Solver) -> Operand,
    ) -> Operand {
        let copies = self.copies.clone();
        let result = solver.choose(condition, |solver, holds| {
            vec![if holds { test(self, solver) } else { solver.nowhere(target) }]
        });
        self.copies = copies;
        result[0]
    }

    fn test(&mut self, solver: &mut Solver, value: Operand, target: Operand) -> Operand {
        let (value, definition) = self.definition(solver, value);
        let (fact, is_array) = (solver.fact(value), solver.ty(value).element().is_some());
        let (op, position) = definition
            .as_ref()
            .map_or((None, 0), |(statement, position)| (Some(&statement.op), *position));
        match op {
            Some(op @ (Op::If { .. } | Op::Plus(_))) => {
                let each = op.blocks().into_iter().enumerate().map(|(arm, block)| {
                    let is_taken = op
                        .operands()
                        .first()
                        .map_or(TRUE, |&&condition| self.may_be(solver, condition, arm == 0));
                    self.provided(solver, is_taken, target, |this, solver| {
                        this.arm(solver, block, 0, position, target)
                    })
                });
                let each: Vec<Operand> = each.collect();
                solver.elementwise(&each, &|solver, tests| solver.any(tests.to_vec()))
            }
            Some(op @ (Op::Plate { .. } | Op::Chain { .. }))
                if is_array && position >= op.operands().len() - 1 =>
            {
                let shape = Loop::of(op).expect("a loop");
                let observed = solver.builder.size(target);
                let size = if solver.fact(shape.size).is_random {
                    observed
                } else {
                    self.known(solver, shape.size)
                };
                let fits = solver.builder.prim(Prim::Equal, &[size, observed]);
                self.provided(solver, fits, target, |this, solver| {
                    solver.plate(observed, |solver, index| {
                        this.copies.bind(shape.index, index);
                        let element = solver.builder.index(target, index);
                        vec![this.arm(solver, shape.body, 0, position, element)]
                    })[0]
                })
            }
            Some(Op::ArrayLiteral(elements)) if !elements.is_empty() => {
                let fits =
                    solver.eval("size(t) == n", &[("t", target), ("n", nat(elements.len()))]);
                self.provided(solver, fits, target, |this, solver| {
                    let each = elements.iter().enumerate().map(|(position, &element)| {
                        let target = solver.builder.index(target, nat(position));
                        this.test(solver, element, target)
                    });
                    let each: Vec<Operand> = each.collect();
                    let ty = solver.ty(each[0]);
                    solver.builder.array(each, ty)
                })
            }
            _ if fact.law != Law::Countable => solver.nowhere(target),
            _ if is_array && !fact.is_random => {
                let array = self.known(solver, value);
                agree_throughout(solver, array, target)
            }
            _ => {
                self.visits = 0;
                let values = if is_array { None } else { self.values(solver, value, Some(target)) };
                if values.is_none() {
                    self.unlisted = Some(
                        definition.map_or(solver.builder.span, |(statement, _)| statement.span),
                    );
                    return solver.nowhere(target);
                }
                let each = values.into_iter().flatten().map(|(is_possible, value)| {
                    let agrees = solver.agree(value, target);
                    solver.builder.prim(Prim::And, &[is_possible, agrees])
                });
                let each = each.collect();
                solver.any(each)
            }
        }
    }

    /// The test for a result of a block, if it can pass its guards after the first few.
    fn arm(
        &mut self,
        solver: &mut Solver,
        block: &Block,
        passed: usize,
        position: usize,
        target: Operand,
    ) -> Operand {
        if is_rejected(block) {
            return solver.nowhere(target);
        }
        let is_gate = |op: &&Op| match op {
            Op::Factor(weight) => {
                !solver.fact(*weight).is_random && solver.fact(*weight).law == Law::Countable
            }
            op => matches!(op, Op::Guard(_)),
        };
        let gate = block
            .statements
            .iter()
            .map(|statement| &statement.op)
            .filter(is_gate)
            .take(MOST_GUARDS)
            .nth(passed);
        let is_open = match gate {
            Some(&Op::Guard(holds)) => self.may_be(solver, holds, true),
            Some(&Op::Factor(weight)) => {
                let weight = self.known(solver, weight);
                solver.eval("0 < w", &[("w", weight)])
            }
            _ => return self.test(solver, block.results[position], target),
        };
        self.provided(solver, is_open, target, |this, solver| {
            this.arm(solver, block, passed + 1, position, target)
        })
    }

    /// Whether a boolean may have this value.
    fn may_be(&mut self, solver: &mut Solver, condition: Operand, truth: bool) -> Operand {
        self.branches = 0;
        self.may_come_to(solver, condition, truth)
    }

    /// The same, for a boolean that may be the result of a branch. An arm is asked only if it may
    /// be taken, since it could fail otherwise.
    fn may_come_to(&mut self, solver: &mut Solver, condition: Operand, truth: bool) -> Operand {
        if let (condition, Some((statement, position))) = self.definition(solver, condition)
            && let Op::If { condition: test, then, otherwise } = &statement.op
            && solver.fact(condition).is_random
        {
            self.branches += 1;
            if self.branches > MOST_VISITS {
                return TRUE;
            }
            let mut each = Vec::new();
            for (arm, is_then) in [(then, true), (otherwise, false)] {
                let result = arm.results[position];
                if !is_rejected(arm) && result != Literal::Bool(!truth).into() {
                    let is_taken = self.may_come_to(solver, *test, is_then);
                    each.push(self.provided(solver, is_taken, FALSE, |this, solver| {
                        this.may_come_to(solver, result, truth)
                    }));
                }
            }
            return solver.any(each);
        }
        self.visits = 0;
        let each = self.values(solver, condition, None).into_iter().flatten().map(
            |(is_possible, value)| {
                let agrees = if truth { value } else { solver.builder.prim(Prim::Not, &[value]) };
                solver.builder.prim(Prim::And, &[is_possible, agrees])
            },
        );
        let each = each.collect();
        solver.any(each)
    }

    /// The values of a scalar, or if they are too many, those that may be near a number.
    fn values(
        &mut self,
        solver: &mut Solver,
        atom: Operand,
        near: Option<Operand>,
    ) -> Option<Values> {
        let (atom, definition) = self.definition(solver, atom);
        self.visits += 1;
        match solver.fact(atom) {
            fact if fact.law == Law::Absent => return Some(Vec::new()),
            fact if !fact.is_random => return Some(vec![(TRUE, self.known(solver, atom))]),
            fact if fact.law != Law::Countable => return None,
            _ => {}
        }
        let definition = definition.filter(|_| self.visits < MOST_VISITS);
        let listed = definition.and_then(|(statement, position)| {
            self.values_of(solver, &statement.op, position, near)
        });
        listed
            .filter(|values| values.len() <= MOST_VALUES)
            .or_else(|| values_in_range(solver, atom, near))
    }

    fn values_of(
        &mut self,
        solver: &mut Solver,
        op: &Op,
        position: usize,
        near: Option<Operand>,
    ) -> Option<Values> {
        let union = |this: &mut Self, solver: &mut Solver, atoms: Vec<Operand>| {
            let each = atoms.into_iter().map(|atom| this.values(solver, atom, near));
            each.collect::<Option<Vec<_>>>().map(|all| all.concat())
        };
        let is_known = |solver: &Solver, atom: Operand| !solver.fact(atom).is_random;
        match op {
            Op::If { .. } | Op::Plus(_) => {
                let arms = op.blocks().into_iter().filter(|arm| !is_rejected(arm));
                union(self, solver, arms.map(|arm| arm.results[position]).collect())
            }
            Op::Draw(Family::Bernoulli, p) if is_known(solver, p[0]) => {
                let p = [("p", self.known(solver, p[0]))];
                Some(vec![(solver.eval("0 < p", &p), TRUE), (solver.eval("p < 1", &p), FALSE)])
            }
            Op::Draw(Family::Categorical, weights) => {
                let (list, _) = self.definition(solver, weights[0]).1?;
                let Op::ArrayLiteral(weights) = &list.op else { return None };
                let is_possible =
                    |weight: &Operand| Literal::Bool(*weight != Literal::Prob(0.0).into()).into();
                Some(
                    weights
                        .iter()
                        .enumerate()
                        .map(|(label, weight)| (is_possible(weight), nat(label)))
                        .collect(),
                )
            }
            Op::Index(array, index) => match self.definition(solver, *array) {
                (_, Some((list, _))) if matches!(list.op, Op::ArrayLiteral(_)) => {
                    union(self, solver, list.op.operands().into_iter().copied().collect())
                }
                (array, _)
                    if is_known(solver, array) && solver.ty(array) != Type::array(Type::Bool) =>
                {
                    let named = [("xs", self.known(solver, array)), ("t", near?)];
                    let nearest = "if size(xs) == 0: 0 else: do { \
                                   gap = reduce(min, ∞, array i of size(xs): abs(xs[i] - t)); \
                                   xs[reduce(max, 0, array i of size(xs): if abs(xs[i] - t) == gap: i else: 0)] }";
                    Some(vec![(TRUE, solver.eval_as(solver.ty(array).element()?, nearest, &named))])
                }
                (_, Some((maker, position))) if is_known(solver, *index) => {
                    let shape =
                        Loop::of(&maker.op).filter(|shape| position >= shape.state.len())?;
                    let (index, copies) = (self.known(solver, *index), self.copies.clone());
                    self.copies.bind(shape.index, index);
                    let values = self.values(solver, shape.body.results[position], near);
                    self.copies = copies;
                    values
                }
                _ => None,
            },
            Op::Prim(prim, operands) => {
                let mut tuples = vec![(TRUE, Vec::new())];
                for (position, &operand) in operands.iter().enumerate() {
                    let near = near.and_then(|near| {
                        self.nearest_operand(solver, *prim, operands, position, near)
                    });
                    let values = self
                        .values(solver, operand, near)
                        .filter(|values| values.len() * tuples.len() <= MOST_VALUES)?;
                    let pairs = tuples
                        .iter()
                        .flat_map(|tuple| values.iter().map(move |value| (tuple, value)));
                    let extend = |((all, tuple), &(this, value)): (&(Operand, Vec<Operand>), _)| {
                        (
                            solver.builder.prim(Prim::And, &[*all, this]),
                            [&tuple[..], &[value]].concat(),
                        )
                    };
                    tuples = pairs.map(extend).collect();
                }
                Some(
                    tuples
                        .into_iter()
                        .map(|(is_possible, operands)| apply(solver, *prim, is_possible, operands))
                        .collect(),
                )
            }
            _ => None,
        }
    }

    /// What an operand has to be near for a primitive to be near a number.
    fn nearest_operand(
        &mut self,
        solver: &mut Solver,
        prim: Prim,
        operands: &[Operand],
        position: usize,
        near: Operand,
    ) -> Option<Operand> {
        let text = match (prim, position) {
            (Prim::ToReal | Prim::ToProb | Prim::ToInt | Prim::ToNat, _) => return Some(near),
            (Prim::Neg, _) => "-t",
            (Prim::Exp, _) => "log(abs(t))",
            (Prim::Log, _) => "exp(t)",
            (Prim::Sqrt, _) => "t ^ 2",
            (Prim::Add, _) => "t - o",
            (Prim::Sub, 0) => "t + o",
            (Prim::Sub, _) => "o - t",
            (Prim::Mul, _) => "t / o",
            (Prim::Div, 0) => "t * o",
            (Prim::Div, _) => "o / t",
            _ => return None,
        };
        let other = if operands.len() == 2 { operands[1 - position] } else { real(0.0) };
        let other = (!solver.fact(other).is_random).then(|| self.known(solver, other))?;
        Some(solver.eval_as(&Type::Real, text, &[("t", near), ("o", other)]))
    }
}

/// Applies a primitive to values that may be impossible, and so must not make it fail.
fn apply(
    solver: &mut Solver,
    prim: Prim,
    mut is_possible: Operand,
    mut operands: Vec<Operand>,
) -> (Operand, Operand) {
    if let Prim::ToNat | Prim::ToProb = prim {
        let named = [("x", operands[0]), ("possible", is_possible)];
        is_possible = solver.eval("possible && 0 <= x", &named);
        operands[0] = solver.eval_as(&solver.ty(operands[0]), "max(x, 0)", &named[..1]);
    }
    (is_possible, solver.builder.prim(prim, &operands))
}

/// The values of a boolean or an integer of which only the range is known.
fn values_in_range(solver: &mut Solver, atom: Operand, near: Option<Operand>) -> Option<Values> {
    let (ty, range) = (solver.ty(atom), solver.range(atom));
    if ty.is_continuous() {
        return None;
    }
    let (lo, hi) = (range.lo.at.ceil().max(-1e15), range.hi.at.floor().min(1e15));
    if hi - lo < 8.0 || near.is_none() && hi - lo < MOST_VALUES as f64 {
        return Some(
            (lo as i64..=hi as i64)
                .map(|value| (TRUE, Literal::number(&ty, value).into()))
                .collect(),
        );
    }
    let named = [("t", near?), ("lo", real(lo)), ("hi", real(hi))];
    Some(vec![(TRUE, solver.eval_as(&ty, "floor(0.5 + (if lo < t: min(t, hi) else: lo))", &named))])
}

/// Compares a known array with a target whose size may differ.
fn agree_throughout(solver: &mut Solver, known: Operand, target: Operand) -> Operand {
    if solver.ty(known).element().is_none() {
        return solver.agree(known, target);
    }
    let [size, observed] = [known, target].map(|array| solver.builder.size(array));
    let fits = solver.builder.prim(Prim::Equal, &[size, observed]);
    solver.choose(fits, |solver, fits| match fits {
        false => vec![solver.nowhere(target)],
        true => solver.plate(size, |solver, index| {
            let [known, target] = [known, target].map(|array| solver.builder.index(array, index));
            vec![agree_throughout(solver, known, target)]
        }),
    })[0]
}
