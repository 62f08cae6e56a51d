//! The members as one state-space model: an opening, a step for each time, and a closing.

use rustc_hash::{FxHashMap, FxHashSet};

use super::fusion::{Fusion, Part, Rows, observe_others};
use super::is_linear_space;
use super::members::{Members, linearity};
use super::noise::has_noise;
use super::rows::Window;
use super::triangle::MOST_WRITTEN;
use crate::algebra::{Algebra, Form, Role};
use crate::analysis::{Definitions, Degree, Linearity, needed};
use crate::ir::{
    Block, Emit, Fold, Literal, Loop, Op, Operand, Rewrite, Statement, Substitution, Var, nat,
};
use crate::passes::simplify::Simplifier;
use crate::tables::Prim;
use crate::types::Type;

pub struct System {
    /// The positions of the statements that it stands for.
    pub members: Vec<usize>,
    pub is_dependent: Vec<bool>,
    /// The plates among those that stay where they are, for all but their weights.
    pub observers: Vec<(usize, Statement)>,
    /// The degrees in those plates.
    pub original: Linearity,
    /// The degrees in the three stages.
    pub linearity: Linearity,
    /// Work on the data that the stages read.
    pub tables: Vec<Statement>,
    /// Its results are the first state.
    pub opening: Block,
    pub steps: Operand,
    pub index: Var,
    pub state: Vec<Var>,
    /// Its results are the next state, and an element of each of the `outputs`.
    pub step: Block,
    pub outputs: Vec<Var>,
    /// The sizes of those that end before the last step.
    pub shorter: FxHashMap<Var, Operand>,
    /// How many statements of the step come before the observers'.
    pub own: usize,
    /// What the closing calls the last state.
    pub last: Vec<Var>,
    pub closing: Block,
    /// The parts of the state that are affine in the noise and that weights need.
    pub hidden: Vec<usize>,
    /// The parts that do not depend on the noise.
    pub known: Vec<usize>,
    /// Whether all its coefficients come from the data.
    pub is_fixed: bool,
}

/// The members, by when they run.
#[derive(Default)]
struct Parts {
    opening: Vec<Statement>,
    producers: Vec<(Statement, Window)>,
    observers: Vec<(usize, Statement, Rows)>,
    closing: Vec<Statement>,
    /// What the producers give for each time.
    arrays: FxHashSet<Var>,
}

impl Simplifier {
    /// The system of the draws in the statements at these positions.
    pub(super) fn state_space(&mut self, all: &[Statement], sources: &[usize]) -> Option<System> {
        let members = self.gaussian_members(all, sources)?;
        let mut from_seed = members.statements.iter().filter(|(at, _)| *at >= sources[0]);
        let steps = from_seed.find_map(|(_, each)| match each.op {
            Op::Chain { steps, .. } => Some(steps),
            _ => None,
        })?;
        self.builder.open();
        let parts = self.split_by_time(&members, steps, &Definitions::of(all));
        let tables = self.builder.close(Vec::new()).statements;
        let parts = parts.filter(|_| !steps.var().is_some_and(|n| members.bound.contains(&n)))?;

        let mut read = Vec::new();
        let loops = parts.producers.iter().map(|(each, _)| each);
        for each in loops.chain(parts.observers.iter().map(|(_, each, _)| each)) {
            read.extend(each.op.blocks().into_iter().flat_map(Block::free_vars));
        }
        parts.closing.iter().for_each(|each| each.op.add_free_vars(&mut read));
        let early = parts.opening.iter().flat_map(|each| each.outs.iter().copied());
        let carried: Vec<Var> = early.filter(|var| read.contains(var)).collect();

        self.builder.open();
        let mut fusion = Fusion::new(&mut self.builder, steps);
        carried.iter().for_each(|&var| fusion.carry(var));
        for (each, window) in &parts.producers {
            let is_as_long = |it: Loop| self.facts.shapes.are_equal(it.size, steps);
            fusion.produce(each, window, !Loop::of(&each.op).is_some_and(is_as_long));
        }
        let own = fusion.builder.written().len();
        parts.observers.iter().for_each(|(_, each, rows)| fusion.observe(&plate(each), rows));
        let Fusion { index, state, outputs, shorter, .. } = fusion;
        let (outputs, elements): (Vec<Var>, Vec<Operand>) = outputs.into_iter().unzip();
        let step = self.builder.close(state.iter().map(|part| part.next).chain(elements).collect());

        let opening = self.builder.block(|b| {
            parts.opening.iter().for_each(|each| b.push(each.clone()));
            for (_, each, rows) in &parts.observers {
                observe_others(b, &plate(each), rows, steps, &outputs);
            }
            let start = |part: &Part| {
                part.start.unwrap_or_else(|| match b.ty(part.next).element() {
                    Some(element) => b.array(Vec::new(), element.clone()),
                    None => Literal::number(&b.ty(part.next), 0).into(),
                })
            };
            state.iter().map(start).collect()
        });

        let vars: Vec<Var> = state.iter().map(|part| part.var).collect();
        let mut last: Vec<Var> = state.iter().map(|part| part.last).collect();
        let starts = vars.iter().copied().zip(opening.results.iter().copied()).collect();
        let chain = Statement {
            outs: [&last[..], &outputs].concat(),
            op: Op::Chain { steps, index, state: starts, body: step.clone() },
            span: self.builder.span,
        };
        last[..carried.len()].copy_from_slice(&carried);
        let statements = [&opening.statements[..], &[chain], &parts.closing].concat();
        let whole = Block { statements, results: Vec::new() };
        self.facts.note_block(&whole, &self.builder.vars);
        let linearity = linearity(&whole)?;
        let is_constant = |operand| linearity.degree(operand) == Degree::Constant;
        let is_root = |op: &Op| {
            op.is_weight() || matches!(op, Op::Check { holds, .. } if is_constant(*holds))
        };
        let needed = needed(&whole, &[], &is_root);
        let (known, others): (Vec<usize>, Vec<usize>) =
            (0..vars.len()).partition(|&at| is_constant(vars[at].into()));
        let is_needed = |&at: &usize| needed.contains(vars[at]) || needed.contains(last[at]);
        let mut positions: Vec<usize> = members.statements.iter().map(|&(at, _)| at).collect();
        positions.dedup();
        let mut hidden: Vec<usize> = others.into_iter().filter(is_needed).collect();
        // What stays as it is comes last, where its rows are triangular already.
        hidden.sort_by_key(|&at| at < carried.len());
        let system = System {
            members: positions,
            is_dependent: members.is_dependent,
            observers: parts.observers.into_iter().map(|(at, each, _)| (at, each)).collect(),
            original: members.linearity,
            linearity,
            tables,
            opening,
            steps,
            index,
            state: vars,
            step,
            outputs,
            shorter,
            own,
            last,
            closing: Block { statements: parts.closing, results: Vec::new() },
            hidden,
            known,
            is_fixed: !whole.free_vars().iter().any(|&var| self.facts.is_varying(var.into())),
        };
        let is_own = |&at: &usize| {
            let has_it = |(each, _): &(Statement, _)| each.outs.contains(&system.last[at]);
            let is_chain = |(each, _): &&(Statement, _)| {
                all.iter().any(|it| it.outs == each.outs && matches!(it.op, Op::Chain { .. }))
            };
            parts.producers.iter().filter(is_chain).any(has_it)
        };
        (system.hidden.iter().any(is_own)
            && self.can_filter(&system)
            && self.is_worth_filtering(&system))
        .then_some(system)
    }

    fn split_by_time(
        &mut self,
        members: &Members,
        steps: Operand,
        locals: &Definitions,
    ) -> Option<Parts> {
        let (mut parts, mut late) = (Parts::default(), FxHashSet::default());
        let all = || members.statements.iter();
        let read: FxHashSet<Var> = all().flat_map(|(_, each)| each.op.free_vars()).collect();
        for (at, statement) in all() {
            let free = statement.op.free_vars();
            let reads = |vars: &FxHashSet<Var>| free.iter().any(|var| vars.contains(var));
            let (is_timed, is_late) = (reads(&parts.arrays), reads(&late));
            let gives = has_noise(statement, &members.linearity)
                || statement.outs.iter().any(|out| read.contains(out));
            let is_as_long = |size| self.facts.shapes.are_equal(size, steps);
            let producer = match statement.op {
                _ if is_late && is_timed => return None,
                _ if is_late => None,
                Op::Chain { steps, .. } if is_as_long(steps) => Some(statement.clone()),
                Op::Plate { size, .. } if gives && is_as_long(size) => Some(statement.clone()),
                Op::Plate { size, .. } if gives && self.is_a_few_short(size, steps, locals) => {
                    Some(statement.clone())
                }
                _ if is_timed && gives => Some(self.as_chain(statement, steps, &mut parts)?),
                _ => None,
            };
            if let Some(producer) = producer {
                let window = self.window(&producer.op, &parts.arrays).filter(|it| it.lead == 0)?;
                let state = Loop::of(&producer.op)?.state;
                if state.iter().any(|(_, start)| start.var().is_some_and(|x| late.contains(&x))) {
                    return None;
                }
                late.extend(&producer.outs[..state.len()]);
                parts.arrays.extend(producer.outputs());
                parts.producers.push((producer, window));
            } else if is_late {
                late.extend(&statement.outs);
                parts.closing.push(statement.clone());
            } else if is_timed {
                let observer = self.as_plate(statement)?;
                let the_loop = plate(&observer);
                let is_as_long = self.facts.shapes.are_equal(the_loop.size, steps);
                let rows = match self.window(&observer.op, &parts.arrays) {
                    Some(window) if is_as_long && window.lead == 0 => Rows::Same(window),
                    Some(window) if window.is_always_read => Rows::Shifted(window),
                    _ => Rows::Listed(self.rows_by_step(
                        &the_loop,
                        &parts.arrays,
                        &members.bound,
                        steps,
                    )?),
                };
                if the_loop.size.var().is_some_and(|size| members.bound.contains(&size)) {
                    return None;
                }
                parts.observers.push((*at, observer, rows));
            } else {
                parts.opening.push(statement.clone());
            }
        }
        Some(parts)
    }

    /// Whether a long plate is shorter than the steps by a constant.
    fn is_a_few_short(&self, size: Operand, steps: Operand, locals: &Definitions) -> bool {
        let role = |var: Var| match locals.applied(var.into()) {
            Some((Prim::Add | Prim::Sub | Prim::ToInt | Prim::ToNat, _)) => Role::Derived,
            _ => Role::Unknown,
        };
        let mut algebra =
            Algebra::new(&self.facts, &self.builder.vars, locals, &role).assuming_success();
        let gap = algebra.expand(steps, Form::Plain).minus(algebra.expand(size, Form::Plain));
        size.count().is_none_or(|size| size > MOST_WRITTEN)
            && gap.as_constant().and_then(|gap| gap.constant()).is_some_and(|gap| gap >= 0.0)
    }

    /// A plate, or a branch that gives nothing as a plate of one row.
    fn as_plate(&mut self, statement: &Statement) -> Option<Statement> {
        match statement.op {
            Op::Plate { .. } => Some(statement.clone()),
            Op::If { .. } if statement.outs.is_empty() => {
                let body = Block { statements: vec![statement.clone()], results: Vec::new() };
                let op =
                    Op::Plate { size: nat(1), index: self.builder.fresh(None, Type::Nat), body };
                Some(Statement { op, ..statement.clone() })
            }
            _ => None,
        }
    }

    /// One element of an array over the times, or a sum over all of them, as the state of a chain.
    fn as_chain(
        &mut self,
        statement: &Statement,
        steps: Operand,
        parts: &mut Parts,
    ) -> Option<Statement> {
        let ty = self.builder.ty((*statement.outs.first()?).into());
        let (var, index) =
            (self.builder.fresh(None, ty.clone()), self.builder.fresh(None, Type::Nat));
        let body = match statement.op {
            Op::Index(array, position) if is_linear_space(&ty) => {
                let check = self.builder.block(|b| {
                    b.check_index(position, steps);
                    Vec::new()
                });
                parts.opening.extend(check.statements);
                self.builder.block(|b| {
                    let is_due = b.prim(Prim::Equal, &[index.into(), position]);
                    vec![b.branch(is_due, |b, is_due| match is_due {
                        true => b.index(array, index.into()),
                        false => var.into(),
                    })]
                })
            }
            Op::Fold { fold: Fold::Sum, lo, hi, index: own, ref body }
                if ty == Type::Real && lo == nat(0) && self.facts.shapes.are_equal(hi, steps) =>
            {
                self.builder.block(|b| {
                    let mut map = Substitution::default();
                    map.bind(own, index.into());
                    let term = b.inline(&mut map, body)[0];
                    vec![b.prim(Prim::Add, &[var.into(), term])]
                })
            }
            _ => return None,
        };
        let start = match ty.element() {
            Some(element) => self.builder.array(Vec::new(), element.clone()),
            None => Literal::Real(0.0).into(),
        };
        let op = Op::Chain { steps, index, state: vec![(var, start)], body };
        Some(Statement { op, ..statement.clone() })
    }
}

fn plate(observer: &Statement) -> Loop<'_> {
    Loop::of(&observer.op).expect("an observer is a plate")
}
