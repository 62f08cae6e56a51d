//! The members as one state-space model: an opening, a step for each time, and a closing.

use rustc_hash::FxHashMap;

use super::fusion::{Fusion, Part, Start, observe_others};
use super::members::linearity;
use super::times::plate;
use crate::analysis::{Definitions, Degree, Linearity, needed};
use crate::ir::{Block, Loop, Op, Operand, Statement, Var};
use crate::passes::simplify::Simplifier;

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
    /// The parts that only keep earlier elements or their sum, and that the model has in no state.
    pub added: Vec<usize>,
    /// Whether all its coefficients come from the data.
    pub is_fixed: bool,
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

        self.builder.open();
        parts.opening.iter().for_each(|each| self.builder.push(each.clone()));
        for (_, each, rows) in &parts.observers {
            observe_others(&mut self.builder, &plate(each), rows, steps, &outputs);
        }
        let start = |part: &Part| match part.start {
            Start::Given(start) => start,
            Start::Unread(array) => self.placeholder(array.into(), &members),
        };
        let starts = state.iter().map(start).collect();
        let opening = self.builder.close(starts);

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

        let (known, others): (Vec<usize>, Vec<usize>) =
            (0..vars.len()).partition(|&at| is_constant(vars[at].into()));
        let roots: Vec<Operand> = known.iter().map(|&at| vars[at].into()).collect();
        let needed = needed(&whole, &roots, &is_root);
        let is_needed = |&at: &usize| needed.contains(vars[at]) || needed.contains(last[at]);
        let mut positions: Vec<usize> = members.statements.iter().map(|&(at, _)| at).collect();
        positions.dedup();
        let mut hidden: Vec<usize> = others.into_iter().filter(is_needed).collect();
        // What stays as it is comes last, where its rows are triangular already.
        hidden.sort_by_key(|&at| at < carried.len());
        let is_added = |&at: &usize| {
            matches!(state[at].start, Start::Unread(_)) || parts.gathered.contains(&state[at].last)
        };
        let system = System {
            added: (0..vars.len()).filter(is_added).collect(),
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
        (system.hidden.iter().any(|at| !system.added.contains(at) && *at >= carried.len())
            && self.can_filter(&system)
            && self.is_worth_filtering(&system))
        .then_some(system)
    }
}
