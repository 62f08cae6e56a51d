//! Seeded statistical models of one or two unknowns, with their data.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::likelihood::Outcome;
use super::model::{Model, Plate};
use super::priors::Unknown;
use super::special::LOG_ZERO;
use super::term::{Point, Positive, Real, Row, Share, Term, literal, rounded};

pub struct Generator {
    rng: StdRng,
    pub unknowns: Vec<Unknown>,
    /// The most unknowns that this model may have.
    room: usize,
    /// How many more parameters of the present likelihood may be unknown.
    pub slots: usize,
    /// The unknowns of each kind, for a later statement to use again.
    pub reals: Vec<Real>,
    pub logs: Vec<Real>,
    pub positives: Vec<Positive>,
    pub shares: Vec<Share>,
    /// Every positive parameter.
    pub magnitudes: Vec<Positive>,
    pub locations: Vec<Real>,
    pub has_latents: bool,
    pub can_reject: bool,
}

pub fn model(seed: u64) -> Model {
    let mut rng = StdRng::seed_from_u64(seed);
    let room = if rng.random_bool(0.5) { 2 } else { 1 };
    loop {
        let (unknowns, reals, logs, positives, shares, magnitudes) = Default::default();
        let generator = Generator {
            rng: StdRng::from_rng(&mut rng),
            unknowns,
            room,
            slots: room,
            reals,
            logs,
            positives,
            shares,
            magnitudes,
            locations: Vec::new(),
            has_latents: false,
            can_reject: false,
        };
        if let Some(model) = generator.model() {
            return model;
        }
    }
}

impl Generator {
    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices.choose(&mut self.rng).expect("there is a choice").clone()
    }

    pub fn below(&mut self, count: usize) -> usize {
        self.rng.random_range(0..count)
    }

    pub fn sometimes(&mut self, chance: f64) -> bool {
        self.rng.random_bool(chance)
    }

    /// Roughly a standard normal, but never so near 0 that data would sit on a location.
    pub fn deviate(&mut self) -> f64 {
        let sum: f64 = (0..3).map(|_| self.rng.random_range(-1.0..1.0)).sum();
        sum + 0.02 * sum.signum()
    }

    pub fn has_room(&self) -> bool {
        self.unknowns.len() < self.room
    }

    fn truth(&self) -> Point {
        let coordinate = |index: usize| self.unknowns.get(index).map_or(0.0, |each| each.truth);
        Point { unknowns: [coordinate(0), coordinate(1)], row: Row::default() }
    }

    /// `None` if the choices do not make a model that has a posterior.
    fn model(mut self) -> Option<Model> {
        let mut plates = vec![self.plate(true)?];
        let mut weights = Vec::new();
        self.slots = 1;
        match self.below(10) {
            0 | 1 => plates.push(self.plate(false)?),
            2 => weights.push(self.guard()?),
            3 => weights.push(self.factor()?),
            _ => {}
        }
        let prediction = plates[0].likelihood.cumulants.clone().filter(|_| self.sometimes(0.35));
        let (truth, Generator { unknowns, magnitudes, locations, can_reject, .. }) =
            (self.truth(), self);
        let model =
            Model { unknowns, plates, weights, prediction, magnitudes, locations, can_reject };
        // The oracle's sums would be rounding noise at a log density that is much larger.
        (model.log_likelihood(truth.unknowns).abs() < 1e7).then_some(model)
    }

    fn plate(&mut self, is_first: bool) -> Option<Plate> {
        let slots = self.slots;
        let likelihood = self.likelihood();
        let unknowns = slots - self.slots;
        let distinct = match unknowns {
            0 => return None,
            1 if !is_first => 1,
            1 => self.pick(&[1, 1, 2, 3, 4, 5, 7, 9]),
            _ => self.pick(&[4, 5, 6]),
        };
        let outlier = self.sometimes(0.25).then(|| self.pick(&[-30.0, -8.0, 5.0, 8.0, 30.0]));
        let rows = Vec::from_iter((0..distinct).map(|index| {
            let mut point = self.truth();
            point.row.covariate = if index == 1 { 0.0 } else { rounded(self.deviate(), 10.0) };
            let deviate = outlier.filter(|_| index == 0).unwrap_or_else(|| self.deviate());
            likelihood.invent_row(point, [deviate, self.deviate()])
        }));
        let is_exact = |row: &&Row| row.observed != row.limit;
        // By the rules of conditioning, a value within one part in 10¹² of a limit is at it.
        let is_clear = |row: &Row| (row.observed - row.limit).abs() > 2e-12 * row.limit.abs();
        let is_usable = match likelihood.outcome {
            // With fewer, a location and a scale have mass in a spike narrower than a double's step.
            Outcome::Continuous => {
                let exact = || rows.iter().filter(is_exact);
                (unknowns == 1 || exact().count() >= 3) && exact().all(is_clear)
            }
            _ => rows.iter().all(|row| row.observed.abs() < 9e15),
        };
        let is_moderate = |number: f64| number == 0.0 || (1e-100..1e100).contains(&number.abs());
        let is_moderate =
            rows.iter().all(|row| is_moderate(row.observed) && is_moderate(row.limit));
        let copies = match distinct > 3 && !self.has_latents {
            true => self.pick(&[1, 1, 1, 1, 1, 1, 1, 1, 2, 3, 3, 7]),
            false => 1,
        };
        let is_inline = !is_first || distinct == 1 && self.sometimes(0.6);
        (is_usable && is_moderate).then_some(Plate { likelihood, rows, copies, is_inline })
    }

    /// A bound on an unknown, which the truth obeys.
    fn guard(&mut self) -> Option<Term<f64>> {
        let positive = self.positives.first().map(|log| log.clone().map("@", f64::exp));
        let value = self.reals.first().or(self.logs.first()).cloned().or(positive)?;
        let (truth, (relation, side)) =
            (value.at(&self.truth()), self.pick(&[(">", 1.0), ("<", -1.0)]));
        self.can_reject = true;
        let margin = truth.abs() * self.pick(&[0.01, 0.1, 0.5]);
        let bound = rounded(truth - side * margin, margin);
        let form = format!("let true = @ {relation} {}", literal(bound));
        Some(value.map(&form, move |x| if side * x > side * bound { 0.0 } else { LOG_ZERO }))
    }

    /// A chance as a weight.
    fn factor(&mut self) -> Option<Term<f64>> {
        let share = self.share();
        let form = self.pick(&["factor(@)", "observe(bernoulli(@), true)"]);
        let is_of_a_row = share.to_string().contains("[i]");
        (self.slots == 0 && !is_of_a_row).then(|| share.map(form, |share| share.yes))
    }
}
