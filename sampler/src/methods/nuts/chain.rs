//! One chain of `nuts-rs` on a gradient kernel.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;

use hkc_runtime::Machine;
use nuts_rs::rand::SeedableRng;
use nuts_rs::rand::rngs::ChaCha8Rng;
use nuts_rs::{
    Chain, CpuLogpFunc, CpuMath, CpuMathError, DiagNutsSettings, HasDims, LogpError,
    LowRankNutsSettings, NutsSettings, Settings,
};

use super::density::{Density, Rejection, has_mass_at_edge};
use super::scaling::Scaling;
use crate::Error;

/// Stan's names for what [`Step::statistics`] holds.
pub(super) const STATISTICS: [&str; 7] = [
    "lp__",
    "accept_stat__",
    "stepsize__",
    "treedepth__",
    "n_leapfrog__",
    "divergent__",
    "energy__",
];

/// A trajectory is cut short after this many doublings.
pub(super) const GREATEST_DEPTH: u64 = 10;

#[derive(Clone, Copy)]
pub(super) struct Tuning {
    pub warm_up: u64,
    pub target_acceptance: f64,
    pub mass_matrix: MassMatrix,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum MassMatrix {
    /// From the variances of the draws and of their gradients.
    Diagonal,
    /// The same, and it also follows the strongest correlations.
    LowRank,
    /// From the draws alone, for a log density so straight that its gradient does not vary.
    OfDraws,
}

/// One draw after the warm-up.
#[derive(Default)]
pub(super) struct Step<'a> {
    pub position: &'a [f64],
    pub statistics: [f64; STATISTICS.len()],
    pub gradients: u64,
    /// Meeting the edge of the support is no divergence: the trajectory just ends there.
    pub has_diverged: bool,
    /// The model's own failure, if that ended the trajectory.
    pub failure: Option<Rejection>,
    /// Whether the posterior has mass right up to that failure.
    pub is_failure_real: bool,
}

struct Target<'a, 'm> {
    machine: &'a RefCell<&'m mut Machine>,
    scaling: &'a Scaling,
    /// The latest, and its position.
    rejection: &'a Cell<Option<(Rejection, Vec<f64>)>>,
}

impl LogpError for Rejection {
    fn is_recoverable(&self) -> bool {
        true
    }
}

impl HasDims for Target<'_, '_> {
    fn dim_sizes(&self) -> HashMap<String, u64> {
        HashMap::from([("unconstrained_parameter".to_owned(), self.dim() as u64)])
    }
}

impl CpuLogpFunc for Target<'_, '_> {
    type LogpError = Rejection;
    type FlowParameters = ();
    type ExpandedVector = Vec<f64>;

    fn dim(&self) -> usize {
        self.machine.borrow().dimension()
    }

    fn logp(&mut self, coordinates: &[f64], gradient: &mut [f64]) -> Result<f64, Rejection> {
        let position = self.scaling.position(coordinates);
        let found = self.machine.borrow_mut().log_density(&position, gradient);
        self.scaling.pull_back(gradient);
        // The library will not start where a slope is exactly zero.
        gradient.iter_mut().filter(|slope| **slope == 0.0).for_each(|slope| *slope = 1e-100);
        found.inspect_err(|rejection| {
            self.rejection.set(Some((rejection.clone(), position.into_owned())))
        })
    }

    fn expand_vector<R: nuts_rs::rand::Rng + ?Sized>(
        &mut self,
        _: &mut R,
        _: &[f64],
    ) -> Result<Vec<f64>, CpuMathError> {
        Ok(Vec::new())
    }
}

/// Warms a chain up from `start`, calling `tick` for each draw of that, and then hands draws to
/// `take` for as long as it answers true.
pub(super) fn run(
    machine: &mut Machine,
    tuning: Tuning,
    seed: u64,
    start: &[f64],
    tick: &dyn Fn() -> Result<(), Error>,
    take: &mut dyn FnMut(Step) -> Result<bool, Error>,
) -> Result<(), Error> {
    let scaling = Scaling::around(machine, start);
    let (machine, rejection) = (RefCell::new(machine), Cell::new(None));
    let math = CpuMath::new(Target { machine: &machine, scaling: &scaling, rejection: &rejection });
    let failed = |error| Error::new(format!("NUTS could not go on: {error}; try `--method smc`"));
    // The two kinds of chain have the same fields, but no trait gives access to them.
    macro_rules! run_with {
        ($settings:expr) => {{
            let mut settings =
                NutsSettings { num_tune: tuning.warm_up, maxdepth: GREATEST_DEPTH, ..$settings };
            settings.adapt_options.step_size_settings.target_accept = tuning.target_acceptance;
            let mut chain = settings
                .new_chain(0, math, &mut ChaCha8Rng::seed_from_u64(seed))
                .map_err(failed)?;
            chain.set_position(&scaling.coordinates(start)).map_err(failed)?;
            for _ in 0..tuning.warm_up {
                chain.draw().map_err(failed)?;
                tick()?;
            }
            loop {
                rejection.take();
                let (coordinates, _, stats, progress) = chain.expanded_draw().map_err(failed)?;
                let (position, rejection) = (scaling.position(&coordinates), rejection.take());
                let has_diverged =
                    progress.diverging && !matches!(rejection, Some((Rejection::Outside, _)));
                let statistics = [
                    stats.point.logp,
                    stats.adapt.step_size.mean_tree_accept,
                    progress.step_size,
                    stats.depth as f64,
                    progress.num_steps as f64,
                    f64::from(has_diverged),
                    stats.point.energy,
                ];
                let failure = rejection.filter(|(rejection, _)| rejection.is_failure());
                let is_failure_real = failure.as_ref().is_some_and(|(_, failing)| {
                    has_mass_at_edge(&mut machine.borrow_mut(), &position, failing)
                });
                if !take(Step {
                    position: &position,
                    statistics,
                    gradients: progress.num_steps,
                    has_diverged,
                    failure: failure.map(|(rejection, _)| rejection),
                    is_failure_real,
                })? {
                    return Ok(());
                }
            }
        }};
    }
    if tuning.mass_matrix == MassMatrix::LowRank {
        run_with!(LowRankNutsSettings::default())
    } else {
        let mut diagonal = DiagNutsSettings::default();
        diagonal.adapt_options.mass_matrix_options.use_grad_based_estimate =
            tuning.mass_matrix == MassMatrix::Diagonal;
        run_with!(diagonal)
    }
}
