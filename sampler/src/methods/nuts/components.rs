//! Finds the modes of mixture components that are negligible at the known modes.
//!
//! In `log(exp(a) + exp(b))`, a term `b` that is far below `a` adds nothing to the gradient, so no
//! climb leads to a narrow peak of `b`. This climbs the density with `b` in place of the whole sum,
//! and then the true density from where that ends.

use hkc_runtime::{Machine, Mixtures, Stream};

use super::climb::{Climb, climb, has_valley};
use super::density::{Density, Point, Rejection, random_start};
use crate::methods::mixtures::{Component, HIDDEN, hidden_components};

const MOST_DIMENSIONS: usize = 200;
const MOST_MODES: usize = 8;
/// No new climb begins after this many evaluations. Each mode that is found allows as many again.
const BUDGET: usize = 800;
const STEPS: usize = 60;
/// A component is climbed from the best of these points and one beside the mode.
const RANDOM_STARTS: usize = 18;
const RADII: [f64; 3] = [2.0, 2.0, 6.0];
/// A component that has one mode is climbed from this many more points, since it may have others.
const RESTARTS: usize = 12;
/// Modes whose log densities differ by this much are distinct even with no valley
/// between them: one is a spike on the other's flank.
const SPIKE: f64 = 3.0;
/// A mode is dropped if its mass is this far below another's, in logs.
const NEGLIGIBLE: f64 = 7.0;
/// An axis is narrow if it is this much shorter than at the first mode, in logs.
const NARROW: f64 = 6.0;

/// The density with one component in place of its whole mixture.
struct Forced<'a> {
    machine: &'a mut Machine,
    component: Component,
    /// The axes that the mixture depends on. Their slopes are taken by central differences.
    axes: &'a [usize],
    evaluations: &'a mut usize,
}

impl Forced<'_> {
    fn value(&mut self, position: &[f64], gradient: &mut [f64]) -> Result<f64, Rejection> {
        *self.evaluations += 1;
        let (log_density, mixtures) =
            self.machine.mixtures(position, gradient).map_err(Rejection::Fault)?;
        let log_share = self.component.log_share(&mixtures);
        Some(log_density + log_share)
            .filter(|log_density| log_density.is_finite())
            .ok_or(Rejection::Outside)
    }
}

impl Density for Forced<'_> {
    fn log_density(&mut self, position: &[f64], gradient: &mut [f64]) -> Result<f64, Rejection> {
        let log_density = self.value(position, gradient)?;
        let (mut moved, mut unused) = (position.to_vec(), gradient.to_vec());
        for &axis in self.axes {
            let step = 1e-7 * position[axis].abs().max(1.0);
            let [below, above] = [-step, step].map(|step| {
                moved[axis] = position[axis] + step;
                (moved[axis], self.value(&moved, &mut unused))
            });
            moved[axis] = position[axis];
            gradient[axis] = (above.1? - below.1?) / (above.0 - below.0);
        }
        gradient
            .iter()
            .all(|slope| slope.is_finite())
            .then_some(log_density)
            .ok_or(Rejection::Overflow)
    }
}

/// The log of a mode's mass, going by its extent along each axis.
#[derive(Clone, Copy)]
struct Mass {
    least: f64,
    /// A peak that is narrow along several axes may be a ridge that runs across them. This is its
    /// mass if it is as long as the first mode is wide.
    most: f64,
}

struct Search<'a> {
    machine: &'a mut Machine,
    basins: &'a mut Vec<Vec<Climb>>,
    /// One for each mode, once any component has led somewhere new.
    masses: Vec<Mass>,
    first_log_extents: Vec<f64>,
    evaluations: usize,
    budget: usize,
}

/// Adds to `basins`, each of which is the climbs that reached one mode, and leaves the highest first.
/// If a new mode may be a ridge, which no fitted normal could weigh, this gives the log of the mass
/// that it may have.
pub(super) fn add_hidden_modes(
    machine: &mut Machine,
    stream: &mut Stream,
    basins: &mut Vec<Vec<Climb>>,
) -> Option<f64> {
    (1..=MOST_DIMENSIONS).contains(&machine.dimension()).then_some(())?;
    let known = basins.len();
    let (masses, first_log_extents) = Default::default();
    let mut search =
        Search { machine, basins, masses, first_log_extents, evaluations: 0, budget: BUDGET };
    let mut next = 0;
    while next < search.basins.len() && !search.is_spent() {
        search.explore(next, stream);
        next += 1;
    }
    (search.basins.len() > known).then_some(())?;
    let (floor, masses) = (search.least_mass_that_matters(), search.masses);
    let mut matters = masses.iter().map(|mass| mass.most > floor);
    basins.retain(|_| matters.next() == Some(true));
    basins.sort_by(|a, b| b[0].mode.log_density.total_cmp(&a[0].mode.log_density));
    let ridges = masses.iter().filter(|mass| mass.most > mass.least.max(floor));
    ridges.map(|mass| mass.most).reduce(f64::max)
}

impl Search<'_> {
    fn is_spent(&self) -> bool {
        self.evaluations > self.budget || self.basins.len() >= MOST_MODES
    }

    /// The true log density, and the mixtures in it.
    fn evaluate(&mut self, position: &[f64]) -> (f64, Mixtures) {
        self.evaluations += 1;
        let found = self.machine.mixtures(position, &mut position.to_vec());
        found.unwrap_or_else(|_| (f64::NEG_INFINITY, Mixtures::default()))
    }

    fn mixtures(&mut self, position: &[f64]) -> Mixtures {
        self.evaluate(position).1
    }

    /// The axes that a component's mixture depends on.
    fn axes_of(&mut self, component: Component, position: &[f64]) -> Vec<usize> {
        let own = component.operands(&self.mixtures(position));
        let moves_it = |&axis: &usize| {
            let mut moved = position.to_vec();
            moved[axis] += 1e-3;
            component.operands(&self.mixtures(&moved)) != own
        };
        (0..position.len()).filter(moves_it).collect()
    }

    /// Follows the components that are hidden at one mode.
    fn explore(&mut self, basin: usize, stream: &mut Stream) {
        let mode = self.basins[basin][0].mode.position.clone();
        let components = hidden_components(&self.mixtures(&mode));
        if components.is_empty() {
            return;
        }
        // At the mode itself, a symmetry may leave a component without a slope.
        let near = self.basins[basin][0].chain_start.iter().map(|x| x + 1e-3 * stream.normal());
        let mut starts = vec![Vec::from_iter(near)];
        for radius in RADII.into_iter().cycle().take(RANDOM_STARTS) {
            starts.push(mode.iter().map(|_| radius * (2.0 * stream.uniform() - 1.0)).collect());
        }
        let at_starts = Vec::from_iter(starts.iter().map(|start| self.evaluate(start)));
        for component in components {
            let forced = |(log_density, mixtures): &(f64, Mixtures)| {
                Some(log_density + component.log_share(mixtures)).filter(|log| log.is_finite())
            };
            let values =
                starts.iter().zip(&at_starts).filter_map(|(start, at)| Some((forced(at)?, start)));
            let best = values.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|_| !self.is_spent());
            let Some((_, start)) = best else { continue };
            let axes = self.axes_of(component, start);
            if axes.is_empty() || !self.follow(component, &axes, start.clone()) {
                continue;
            }
            for radius in RADII.into_iter().cycle().take(RESTARTS) {
                if self.basins.len() < MOST_MODES
                    && let Ok(point) = random_start(self.machine, stream, radius, &mut false)
                {
                    self.follow(component, &axes, point.position);
                }
            }
            self.budget = self.evaluations + BUDGET;
        }
    }

    /// Gives whether that led to a new mode.
    fn follow(&mut self, component: Component, axes: &[usize], start: Vec<f64>) -> bool {
        let Search { machine, evaluations, .. } = self;
        let mut forced = Forced { machine, component, axes, evaluations };
        let Ok(start) = Point::at(&mut forced, start) else { return false };
        let peak = climb(&mut forced, start, STEPS).mode.position;
        let log_share =
            |search: &mut Self, position: &[f64]| component.log_share(&search.mixtures(position));
        let is_term = matches!(component, Component::Term { .. });
        if is_term && log_share(self, &peak) < -HIDDEN {
            return false;
        }
        let Ok(peak) = Point::at(self.machine, peak) else { return false };
        let found = climb(self.machine, peak, STEPS);
        if is_term && log_share(self, &found.mode.position) < -1.0 || !self.is_new(&found) {
            return false;
        }
        for known in self.masses.len()..self.basins.len() {
            let least = self.mass(&self.basins[known][0].mode.clone()).least;
            self.masses.push(Mass { least, most: least });
        }
        let mass = self.mass(&found.mode);
        let matters = mass.most > self.least_mass_that_matters();
        if matters {
            self.masses.push(mass);
            self.basins.push(vec![found]);
        }
        matters
    }

    fn is_new(&mut self, found: &Climb) -> bool {
        self.basins.iter().all(|basin| {
            let rise = found.mode.log_density - basin[0].mode.log_density;
            rise > SPIKE
                || found.has_converged
                    && (rise < -SPIKE || has_valley(self.machine, &basin[0].mode, &found.mode))
        })
    }

    fn mass(&mut self, mode: &Point) -> Mass {
        let log_extents = mode.log_extents(self.machine);
        let least = mode.log_density + log_extents.iter().sum::<f64>();
        if self.first_log_extents.is_empty() {
            self.first_log_extents.clone_from(&log_extents);
        }
        let shortfalls = self.first_log_extents.iter().zip(log_extents).map(|(a, b)| a - b);
        let mut narrow = Vec::from_iter(shortfalls.filter(|&shortfall| shortfall > NARROW));
        narrow.sort_by(f64::total_cmp);
        narrow.pop();
        Mass { least, most: least + narrow.iter().sum::<f64>() }
    }

    fn least_mass_that_matters(&self) -> f64 {
        self.masses.iter().map(|mass| mass.least).fold(f64::NEG_INFINITY, f64::max) - NEGLIGIBLE
    }
}
