//! The stages of a system without their noise: their checks, their constant weights and their sizes.
//!
//! The hidden state is set to zero before each stage, so an unstable chain does not overflow here.

use super::noise::{Purpose, Walk, Walked};
use super::system::System;
use super::triangle::chain;
use crate::analysis::Definitions;
use crate::ir::builder::Builder;
use crate::ir::{Block, Emit, Op, Operand, Substitution, Var, nat, real};
use crate::passes::simplify::Simplifier;
use crate::tables::Prim;
use crate::types::Type;

/// The opening, a step or the closing.
#[derive(Clone, Copy)]
pub struct Stage<'a> {
    pub code: &'a Block,
    /// What it calls the state that it is given.
    pub state: &'a [Var],
    pub time: Option<Operand>,
}

/// What is known of the state before a stage, without the noise.
#[derive(Clone, Default, PartialEq)]
pub struct Frame {
    pub known: Vec<Operand>,
    /// The size of each hidden part.
    pub sizes: Vec<Operand>,
}

/// The frames of all the steps, and how much noise each takes.
pub struct Schedule {
    pub first: Frame,
    pub last: Frame,
    /// The frame and the count as leaves, each an array over the steps unless it is a constant.
    pub leaves: Vec<(Operand, bool)>,
}

impl Frame {
    fn leaves(&self) -> Vec<Operand> {
        [&self.known[..], &self.sizes].concat()
    }

    fn with_leaves(&self, leaves: &[Operand]) -> Frame {
        let (known, sizes) = leaves[..self.leaves().len()].split_at(self.known.len());
        Frame { known: known.to_vec(), sizes: sizes.to_vec() }
    }
}

impl System {
    pub fn opening(&self) -> Stage<'_> {
        Stage { code: &self.opening, state: &[], time: None }
    }

    pub fn step(&self, time: Operand) -> Stage<'_> {
        Stage { code: &self.step, state: &self.state, time: Some(time) }
    }

    pub fn closing(&self) -> Stage<'_> {
        Stage { code: &self.closing, state: &self.last, time: None }
    }

    /// The hidden parts of a whole state. Before the opening and after the closing there is none.
    fn hidden_in(&self, state: &[Operand]) -> Vec<Operand> {
        self.hidden.iter().filter_map(|&at| state.get(at).copied()).collect()
    }
}

impl Simplifier {
    /// Binds the state of a stage. Its hidden parts are those of a vector from a position on, or zeros.
    pub(super) fn enter_stage(
        &mut self,
        system: &System,
        stage: Stage,
        frame: &Frame,
        hidden: Option<(Operand, Operand)>,
    ) -> Substitution {
        let (mut map, b) = (Substitution::default(), &mut self.builder);
        stage.time.into_iter().for_each(|time| map.bind(system.index, time));
        for &var in stage.state {
            map.bind(var, b.emit(Op::Undefined, [b.ty(var.into())])[0]);
        }
        system.known.iter().zip(&frame.known).for_each(|(&at, &x)| map.bind(stage.state[at], x));
        let mut first = hidden.map_or(nat(0), |(_, first)| first);
        for (&at, &size) in system.hidden.iter().zip(&frame.sizes) {
            let element = |b: &mut Builder, at: Operand| {
                let position = b.prim(Prim::Add, &[first, at]);
                hidden.map_or(real(0.0), |(vector, _)| b.index(vector, position))
            };
            let value = match b.ty(stage.state[at].into()) {
                Type::Real => element(b, nat(0)),
                _ => b.plate(size, |b, at| vec![element(b, at)])[0],
            };
            map.bind(stage.state[at], value);
            first = b.prim(Prim::Add, &[first, size]);
        }
        map
    }

    /// Writes the checks and the constant weights of a stage, and gives the frame after it.
    pub(super) fn stage_constants(
        &mut self,
        system: &System,
        stage: Stage,
        frame: &Frame,
    ) -> (Walked, Frame) {
        let map = self.enter_stage(system, stage, frame, None);
        let mut walk = Walk::new(&system.linearity, Purpose::Constants, map);
        let walked = walk.run(&mut self.builder, &stage.code.statements, None);
        let next = walk.map.operands(&stage.code.results);
        self.note_from(0);
        let size = |part: Operand| match self.facts.shapes.size(part) {
            _ if self.builder.ty(part) == Type::Real => nat(1),
            Some(size @ Operand::Literal(_)) => size,
            _ => self.builder.size(part),
        };
        let sizes = system.hidden_in(&next).into_iter().map(size).collect();
        let known = system.known.iter().filter_map(|&at| next.get(at).copied()).collect();
        (walked, Frame { known, sizes })
    }

    /// Runs the steps without their noise. Gives none if the state may grow from step to step.
    pub(super) fn schedule(&mut self, system: &System, first: Frame) -> Option<Schedule> {
        let step = |s: &mut Self, time: Operand, frame: &Frame| {
            let mut code = s.block(|s| {
                let (walked, next) = s.stage_constants(system, system.step(time), frame);
                [next.leaves(), vec![walked.count]].concat()
            });
            code.statements = code.statements.iter().map(|each| each.keeping(&|_| false)).collect();
            s.prune_block(&mut code, &mut Default::default());
            code
        };
        let time = self.builder.fresh(None, Type::Nat).into();
        let any = |&value: &Operand| self.builder.fresh(None, self.builder.ty(value)).into();
        let frame = Frame { known: first.known.iter().map(any).collect(), ..first.clone() };
        let trial = step(self, time, &frame).results;
        let is_steady = first.with_leaves(&trial).sizes == first.sizes;
        let moves = |at: usize| at < first.known.len() || !is_steady;
        let moving = |leaves: &[Operand]| -> Vec<Operand> {
            (0..first.leaves().len()).filter(|&at| moves(at)).map(|at| leaves[at]).collect()
        };
        let with = |values: &[Operand]| {
            first.with_leaves(&[values, &first.leaves()[values.len()..]].concat())
        };
        let (starts, mut grows) = (moving(&first.leaves()), false);
        let outs = chain(self, system.steps, &starts, |s, time, state| {
            let code = step(s, time, &with(state));
            let locals = Definitions::of(&code.statements);
            let changes = |var: Var| time == var.into() || state.contains(&var.into());
            grows = first.with_leaves(&code.results).sizes.iter().any(|&size| {
                locals.applied(size).is_some()
                    && size.var().is_some_and(|size| locals.any_source(size, &changes))
            });
            let next = s.builder.splice(code);
            [&moving(&next), state, &next[next.len() - 1..]].concat()
        });
        let (last, arrays) = outs.split_at(starts.len());
        let each = |(at, leaf)| if moves(at) { (arrays[at], true) } else { (leaf, false) };
        let mut leaves: Vec<_> = first.leaves().into_iter().enumerate().map(each).collect();
        leaves.push(match *trial.last()? {
            count @ Operand::Literal(_) if is_steady => (count, false),
            _ => (*arrays.last()?, true),
        });
        (!grows).then(|| Schedule { last: with(last), leaves, first: first.clone() })
    }

    /// The frame before a step, and how much noise the step takes.
    pub(super) fn frame_at(&mut self, schedule: &Schedule, time: Operand) -> (Frame, Operand) {
        let read = |&(leaf, is_array): &(Operand, bool)| match is_array {
            true => self.builder.index(leaf, time),
            false => leaf,
        };
        let leaves: Vec<Operand> = schedule.leaves.iter().map(read).collect();
        (schedule.first.with_leaves(&leaves), leaves[leaves.len() - 1])
    }

    /// The hidden parts of a state as one vector.
    pub(super) fn hidden_vector(&mut self, system: &System, state: &[Operand]) -> Operand {
        let parts = system.hidden_in(state);
        let is_real = |part: &Operand| self.builder.ty(*part) == Type::Real;
        let runs: Vec<_> = parts.chunk_by(|a, b| is_real(a) && is_real(b)).collect();
        let array = |run: &[Operand]| match self.builder.ty(run[0]) {
            Type::Real => self.builder.array(run.to_vec(), Type::Real),
            _ => run[0],
        };
        let arrays: Vec<Operand> = runs.into_iter().map(array).collect();
        match arrays.is_empty() {
            true => self.builder.array(Vec::new(), Type::Real),
            false => self.concatenate(arrays),
        }
    }
}
