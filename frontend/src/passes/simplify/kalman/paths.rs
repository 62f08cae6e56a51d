//! Draws from the posterior of a filtered system: its whole path, or its last state alone.
//!
//! The gains make each state an affine function of the one before and of fresh standard noise. If they
//! come from the data, the mean and a factor of the covariance can be carried to the end once, and a
//! sample's cost does not depend on the number of steps.

use super::filter::Filter;
use super::noise::{Purpose, Walk};
use super::stages::{Frame, Stage};
use super::system::System;
use super::triangle::{MOST_WRITTEN, Triangle, chain, solve};
use super::unroll::{formula, unrolled};
use crate::algebra::Linear;
use crate::ir::{Emit, Operand, Substitution, Var, nat, real};
use crate::passes::simplify::Simplifier;
use crate::tables::{Family, Prim};
use crate::types::Type;

const AT_MEAN: &str = "array i of k + d: if i < k: +0.0 else: mean[abs(i - k)]";
/// The directions that a standard draw moves: each part of the noise, and each row of the factor.
const DIRECTION: &str = "array i of k + d: \
    if i < k || j < k: (if i == j: +1.0 else: +0.0) else: u[abs(j - k)][abs(i - k)]";

/// The law of `mean + Uᵀ e`, for a standard `e`.
#[derive(Clone, Copy)]
struct Law {
    mean: Operand,
    factor: Triangle,
}

impl Simplifier {
    /// Gives the new values of what the system's members bind.
    pub(super) fn draw_path(&mut self, system: &System, filter: &Filter) -> Substitution {
        let (mut map, starts) =
            self.draw_stage(system, system.opening(), &[], filter.opening_gains);
        let outs = chain(self, system.steps, &starts, |s, time, state| {
            let gains = s.gains_at(filter, system.steps, time);
            s.draw_stage(system, system.step(time), state, gains).1
        });
        let (last, outputs) = outs.split_at(starts.len());
        let (closing, _) = self.draw_stage(system, system.closing(), last, filter.closing_gains);
        let own = system.closing.statements.iter().flat_map(|each| &each.outs);
        own.for_each(|&out| map.bind(out, closing.operand(out.into())));
        for (&var, &value) in system.last.iter().zip(last) {
            map.bind(var, map.get(var).unwrap_or(value));
        }
        for (&out, &all) in system.outputs.iter().zip(outputs) {
            let first = |&size| self.plate(size, |s, at| vec![s.builder.index(all, at)])[0];
            map.bind(out, system.shorter.get(&out).map_or(all, first));
        }
        map
    }

    fn standard_draws(&mut self, count: Operand) -> Operand {
        let draw = |s: &mut Self| s.valid_draw(Family::Normal, vec![real(0.0), Operand::ONE]);
        match count.count() {
            Some(count) if count <= MOST_WRITTEN => {
                let each = (0..count).map(|_| draw(self)).collect();
                self.builder.array(each, Type::Real)
            }
            _ => self.plate(count, |s, _| vec![draw(s)])[0],
        }
    }

    /// Draws a stage from its posterior. Gives the values of its variables, and its results.
    fn draw_stage(
        &mut self,
        system: &System,
        stage: Stage,
        state: &[Operand],
        gains: Operand,
    ) -> (Substitution, Vec<Operand>) {
        let count = self.builder.size(gains);
        let standard = self.standard_draws(count);
        let given = self.hidden_vector(system, state);
        let noise = solve(&mut self.builder, gains, given, standard);
        let mut map = Substitution::default();
        stage.time.into_iter().for_each(|time| map.bind(system.index, time));
        map.bind_all(stage.state, state);
        let own = match stage.time {
            Some(_) => &stage.code.statements[..system.own],
            None => &stage.code.statements,
        };
        let mut walk = Walk::new(&system.linearity, Purpose::Path, map);
        walk.run(&mut self.builder, own, Some(noise));
        let results = walk.map.operands(&stage.code.results);
        (walk.map, results)
    }

    /// Gives the values of the `used` variables, if the last state holds them all and is cheap to draw.
    pub(super) fn draw_last_state(
        &mut self,
        system: &System,
        filter: &Filter,
        used: &[Var],
    ) -> Option<Substitution> {
        let held: Vec<Var> =
            system.hidden.iter().chain(&system.known).map(|&at| system.last[at]).collect();
        if !system.is_fixed || used.is_empty() || !used.iter().all(|var| held.contains(var)) {
            return None;
        }
        // No other draw or check may wait for the path.
        let own = &system.step.statements[..system.own];
        let left = self.builder.block(|b| {
            for code in [&system.opening.statements[..], own, &system.closing.statements] {
                let (mut walk, noise) = (
                    Walk::new(&system.linearity, Purpose::Path, Substitution::default()),
                    b.fresh(None, Type::array(Type::Real)),
                );
                walk.run(b, code, Some(noise.into()));
            }
            Vec::new()
        });
        if left.has_effects(&self.functions) {
            return None;
        }

        let (schedule, is_written) = (&filter.schedule, filter.written.is_some());
        let (mean, rows) = (
            self.builder.array(Vec::new(), Type::Real),
            self.builder.array(Vec::new(), Type::array(Type::Real)),
        );
        let none =
            Law { mean, factor: Triangle { rows, size: nat(0), log_mass: real(0.0), is_written } };
        let first = self.law_after(
            system,
            system.opening(),
            &Frame::default(),
            filter.opening_gains,
            none,
        )?;
        let (starts, mut is_linear) = (self.leaves_of(first), true);
        let last = chain(self, system.steps, &starts, |s, time, state| {
            let (law, (frame, _)) = (s.law_of(first, state), s.frame_at(schedule, time));
            let gains = s.gains_at(filter, system.steps, time);
            let next = s.law_after(system, system.step(time), &frame, gains, law);
            is_linear = next.is_some();
            next.map_or_else(|| state.to_vec(), |next| s.leaves_of(next))
        });
        is_linear.then_some(())?;
        let Law { mean, factor } = self.law_of(first, &last);
        let e = self.standard_draws(factor.size);
        let text = "array j of size(e): mean[j] + summate i from 0 to j + 1: u[i][j] * e[i]";
        let drawn =
            formula(&mut self.builder, text, &[("mean", mean), ("u", factor.rows), ("e", e)]);
        Some(self.enter_stage(system, system.closing(), &schedule.last, Some((drawn, nat(0)))))
    }

    fn leaves_of(&mut self, Law { mean, factor }: Law) -> Vec<Operand> {
        let mean = match factor.size.count().filter(|_| factor.is_written) {
            Some(size) => (0..size).map(|at| self.builder.index(mean, nat(at))).collect(),
            None => vec![mean],
        };
        [mean, factor.leaves(&self.builder)].concat()
    }

    fn law_of(&mut self, like: Law, leaves: &[Operand]) -> Law {
        let (mean, rest) = match like.factor.size.count().filter(|_| like.factor.is_written) {
            Some(size) => {
                (self.builder.array(leaves[..size].to_vec(), Type::Real), &leaves[size..])
            }
            None => (leaves[0], &leaves[1..]),
        };
        Law { mean, factor: self.carried_triangle(like.factor, rest) }
    }

    /// The posterior law of the hidden state after a stage, from that before it.
    fn law_after(
        &mut self,
        system: &System,
        stage: Stage,
        frame: &Frame,
        gains: Operand,
        before: Law,
    ) -> Option<Law> {
        let (count, source) =
            (self.builder.size(gains), self.builder.fresh(None, Type::array(Type::Real)));
        let mut named = vec![("k", count), ("d", before.factor.size)];
        let code = self.block(|s| {
            let [standard, given] = ["array i of k: v[i]", "array i of d: v[k + i]"].map(|text| {
                formula(&mut s.builder, text, &[named[0], named[1], ("v", source.into())])
            });
            let unknowns = solve(&mut s.builder, gains, given, standard);
            let map = s.enter_stage(system, stage, frame, Some((unknowns, count)));
            let mut walk = Walk::new(&system.linearity, Purpose::Residuals, map);
            walk.run(&mut s.builder, &stage.code.statements, Some(unknowns));
            vec![s.hidden_vector(system, &walk.map.operands(&stage.code.results))]
        });
        let next = Linear::of_each(&mut self.builder, &self.functions, source, code)?;

        let b = &mut self.builder;
        named.extend([("mean", before.mean), ("u", before.factor.rows)]);
        let mean = unrolled(b, |b| {
            let point = b.formula(AT_MEAN, &named, None)[0];
            next.each_at(b, point)
        })[0];
        let sources = b.prim(Prim::Add, &[count, before.factor.size]);
        let moves = unrolled(b, |b| {
            b.plate(sources, |b, j| {
                let direction = b.formula(DIRECTION, &[&named[..], &[("j", j)]].concat(), None)[0];
                next.along(b, direction)
            })
        })[0];
        let size = b.size(mean);
        if before.factor.is_written && size.count().is_none() {
            return None;
        }
        // The covariance is the sum of the moves' outer products, as a triangle's precision is of its rows'.
        let [rows, slopes, offsets] = [
            "array _ of n: array _ of n + 1: +0.0",
            "array k of n: array j of m: moves[j][k]",
            "array _ of m: +0.0",
        ]
        .map(|text| formula(b, text, &[("n", size), ("m", sources), ("moves", moves)]));
        Some(Law {
            mean,
            factor: Triangle { rows, size, ..before.factor }.weighed(b, slopes, offsets),
        })
    }
}
