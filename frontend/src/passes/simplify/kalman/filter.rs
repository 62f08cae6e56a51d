//! The filter.
//!
//! With `z` the noise of step `t` and `s` the state before it, the mass of the steps from `t` on is
//!
//! ```text
//! βₜ(s) = ∫ N(z) exp(-|residuals(z, s)|² / 2) βₜ₊₁(next(z, s)) dz.
//! ```
//!
//! The integrand is a [triangle](super::triangle) in `(z, s)`. Its first rows, the *gains*, are the
//! law of `z` given `s`, and the others are `βₜ`. As for a [hidden Markov chain](super::super::markov),
//! the filter runs from the far end. So it needs no law for the first state, and the path is drawn by
//! the model's own step, whatever part of that is deterministic.

use super::noise::{Purpose, Walk, Walked};
use super::stages::{Frame, Schedule, Stage};
use super::system::System;
use super::triangle::{MOST_WRITTEN, Triangle, chain, from_leaves, leaves};
use super::unroll::{formula, unrolled};
use crate::algebra::Linear;
use crate::ir::{Emit, Literal, Op, Operand, nat, real};
use crate::passes::simplify::Simplifier;
use crate::tables::Prim;
use crate::types::Type;

/// The standard normal weight on each of the first `k` unknowns, unless it is flat.
const PRIOR: &str = "array i of n: array j of n + 1: if i == j && i < k: +1.0 else: +0.0";
const FLATTENED: &str = "array i of n: array j of n + 1: if lo <= i && i < hi: +0.0 else: u[i][j]";
const LATER: &str = "array i of d: u[i][d] + summate j from i to d: u[i][j] * next[j]";
/// How many flat unknowns have no more information of their own than rounding leaves.
const UNBOUNDED: &str = "0 == summate j from lo to hi: \
    if 1e-12 * (summate i from 0 to j: abs(u[i][j])) < abs(u[j][j]): 0 else: 1";

/// What the filter leaves for the draws.
pub struct Filter {
    pub schedule: Schedule,
    /// The numbers of rows and columns in a step's gains, if all is written out.
    pub written: Option<[usize; 2]>,
    pub opening_gains: Operand,
    /// The leaves of the steps' gains, last step first, each with its value if that is a constant.
    gains: Vec<(Operand, Option<Literal>)>,
    pub closing_gains: Operand,
}

impl Simplifier {
    /// Writes a system's checks and its mass.
    pub(super) fn write_filter(&mut self, system: &System) -> Option<Filter> {
        system.tables.iter().for_each(|each| self.builder.push(each.clone()));
        let (steps, none) = (system.steps, Frame::default());
        let (opened, first) = self.stage_constants(system, system.opening(), &none);
        let schedule = self.schedule(system, first)?;
        self.plate(steps, |s, time| {
            let (frame, _) = s.frame_at(&schedule, time);
            s.stage_constants(system, system.step(time), &frame);
            Vec::new()
        });
        let (closed, _) = self.stage_constants(system, system.closing(), &schedule.last);

        let fixed = |&(leaf, is_array): &(Operand, bool)| leaf.count().filter(|_| !is_array);
        let counts: Option<Vec<usize>> =
            schedule.leaves[system.known.len()..].iter().map(fixed).collect();
        let written = counts.and_then(|mut sizes| {
            let (noise, state) = (sizes.pop()?, sizes.iter().sum::<usize>());
            let most = opened.count.count()?.max(state + noise.max(closed.count.count()?));
            (most <= MOST_WRITTEN).then_some([noise, noise + state + 1])
        });

        let rows = self.builder.array(Vec::new(), Type::array(Type::Real));
        let nothing =
            Triangle { rows, size: nat(0), log_mass: real(0.0), is_written: written.is_some() };
        let (after, closing_gains) =
            self.eliminate_noise(system, system.closing(), &schedule.last, &closed, nothing)?;
        let (starts, mut is_linear) = (after.leaves(&self.builder), true);
        let mut constant_gains = Vec::new();
        let mut outs = chain(self, steps, &starts, |s, back, state| {
            let time = s.reversed(steps, back);
            let (frame, count) = s.frame_at(&schedule, time);
            let later = s.carried_triangle(after, state);
            let noise = Walked { count, residuals: Vec::new(), flats: Vec::new() };
            let Some((earlier, gains)) =
                s.eliminate_noise(system, system.step(time), &frame, &noise, later)
            else {
                is_linear = false;
                return state.to_vec();
            };
            let gains = leaves(&s.builder, gains, after.is_written);
            constant_gains = gains.iter().map(|gain| gain.literal()).collect();
            [earlier.leaves(&s.builder), gains].concat()
        });
        is_linear.then_some(())?;
        let gains = outs.split_off(starts.len());
        let later = self.carried_triangle(after, &outs);
        let (all, opening_gains) =
            self.eliminate_noise(system, system.opening(), &none, &opened, later)?;
        let mass = self.builder.prim(Prim::Exp, &[all.log_mass]);
        self.builder.emit(Op::Factor(mass), []);

        let gains = gains.into_iter().zip(constant_gains).collect();
        Some(Filter { schedule, written, opening_gains, gains, closing_gains })
    }

    /// The gains of a step.
    pub(super) fn gains_at(&mut self, filter: &Filter, steps: Operand, time: Operand) -> Operand {
        let back = self.reversed(steps, time);
        let each = |&(all, constant): &(Operand, Option<Literal>)| {
            constant.map_or_else(|| self.builder.index(all, back), Operand::Literal)
        };
        let leaves: Vec<Operand> = filter.gains.iter().map(each).collect();
        from_leaves(&mut self.builder, filter.written, &leaves)
    }

    pub(super) fn carried_triangle(&mut self, like: Triangle, leaves: &[Operand]) -> Triangle {
        let triangle = like.with_leaves(&mut self.builder, leaves);
        Triangle { size: self.builder.size(triangle.rows), ..triangle }
    }

    /// `β` before a stage, from that after it, and the stage's gains.
    fn eliminate_noise(
        &mut self,
        system: &System,
        stage: Stage,
        frame: &Frame,
        noise: &Walked,
        later: Triangle,
    ) -> Option<(Triangle, Operand)> {
        let unknowns = self.builder.fresh(None, Type::array(Type::Real));
        let code = self.block(|s| {
            let map = s.enter_stage(system, stage, frame, Some((unknowns.into(), noise.count)));
            let mut walk = Walk::new(&system.linearity, Purpose::Residuals, map);
            let walked = walk.run(&mut s.builder, &stage.code.statements, Some(unknowns.into()));
            let next = s.hidden_vector(system, &walk.map.operands(&stage.code.results));
            let named = [("u", later.rows), ("d", later.size), ("next", next)];
            [s.builder.formula(LATER, &named, None), walked.residuals].concat()
        });
        let residuals = Linear::of_each(&mut self.builder, &self.functions, unknowns, code)?;

        let b = &mut self.builder;
        let state = frame.sizes.iter().fold(nat(0), |all, &size| b.prim(Prim::Add, &[all, size]));
        let size = b.prim(Prim::Add, &[noise.count, state]);
        let mut rows = formula(b, PRIOR, &[("n", size), ("k", noise.count)]);
        for &[lo, hi] in &noise.flats {
            rows = formula(b, FLATTENED, &[("u", rows), ("n", size), ("lo", lo), ("hi", hi)]);
        }
        let offsets = unrolled(b, |b| {
            let zeros = b.plate(size, |_, _| vec![real(0.0)])[0];
            residuals.each_at(b, zeros)
        });
        let slopes = unrolled(b, |b| {
            b.plate(size, |b, k| {
                let text = "array i of n: if i == k: +1.0 else: +0.0";
                let direction = b.formula(text, &[("n", size), ("k", k)], None)[0];
                residuals.along(b, direction)
            })
        });
        let mut triangle = Triangle { rows, size, ..later };
        for (slopes, offset) in slopes.into_iter().zip(offsets) {
            triangle = triangle.weighed(b, slopes, offset);
        }
        for &[lo, hi] in &noise.flats {
            let named = [("u", triangle.rows), ("lo", lo), ("hi", hi)];
            let holds = formula(&mut self.builder, UNBOUNDED, &named);
            self.check_proper(holds);
        }
        Some(triangle.integrated(&mut self.builder, noise.count, state))
    }
}
