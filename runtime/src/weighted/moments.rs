//! Weighted means and variances that merge without losing precision.

use serde::{Deserialize, Serialize};

/// Doubles are saved as their bits, so that infinities survive and nothing is rounded.
pub(super) mod bits {
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(value: &f64, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u64(value.to_bits())
    }

    pub fn deserialize<'a, D: Deserializer<'a>>(deserializer: D) -> Result<f64, D::Error> {
        u64::deserialize(deserializer).map(f64::from_bits)
    }
}

/// `Σ v`, `Σ v d` and `Σ v d²`, for weights `v` and distances `d` from a centre.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Sums(
    #[serde(with = "bits")] pub f64,
    #[serde(with = "bits")] pub f64,
    #[serde(with = "bits")] pub f64,
);

impl Sums {
    /// The sums about a centre that is `step` higher.
    fn moved(self, step: f64) -> Self {
        let first = self.1 - step * self.0;
        Self(self.0, first, self.2 - step * (self.1 + first))
    }

    fn times(self, factor: f64) -> Self {
        Self(self.0 * factor, self.1 * factor, self.2 * factor)
    }

    fn plus(self, other: Self) -> Self {
        Self(self.0 + other.0, self.1 + other.1, self.2 + other.2)
    }
}

/// One quantity's sums, over the samples in which it is present.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct CentredSums {
    #[serde(with = "bits")]
    pub centre: f64,
    pub by_weight: Sums,
    /// These give the standard error of the mean.
    pub by_squared_weight: Sums,
}

impl CentredSums {
    fn mean(self) -> f64 {
        self.centre + self.by_weight.1 / self.by_weight.0
    }

    fn about(self, centre: f64) -> Self {
        let step = centre - self.centre;
        Self {
            centre,
            by_weight: self.by_weight.moved(step),
            by_squared_weight: self.by_squared_weight.moved(step),
        }
    }

    fn times(self, factor: f64) -> Self {
        if factor == 0.0 {
            return Self::default();
        }
        let by_squared_weight = self.by_squared_weight.times(factor * factor);
        Self { centre: self.centre, by_weight: self.by_weight.times(factor), by_squared_weight }
    }

    /// Both are first moved to their joint mean, so that no later subtraction cancels.
    fn plus(self, other: Self) -> Self {
        if other.by_weight.0 == 0.0 {
            return self;
        } else if self.by_weight.0 == 0.0 {
            return other;
        }
        let (heavy, light) =
            if self.by_weight.0 < other.by_weight.0 { (other, self) } else { (self, other) };
        let share = light.by_weight.0 / (heavy.by_weight.0 + light.by_weight.0);
        let mean = heavy.mean() + (light.mean() - heavy.mean()) * share;
        let centre = if mean.is_finite() { mean } else { heavy.centre };
        let (a, b) = (heavy.about(centre), light.about(centre));
        Self {
            centre,
            by_weight: a.by_weight.plus(b.by_weight),
            by_squared_weight: a.by_squared_weight.plus(b.by_squared_weight),
        }
    }

    fn estimate(self, total_weight: f64) -> Estimate {
        let (weight, mean) = (self.by_weight.0, self.mean());
        let centred = self.about(mean);
        let root = |sum: f64| {
            if sum.is_nan() && weight > 0.0 { f64::INFINITY } else { sum.max(0.0).sqrt() }
        };
        Estimate {
            presence: if weight > 0.0 { (weight / total_weight).min(1.0) } else { 0.0 },
            mean,
            sd: root(centred.by_weight.2) / weight.sqrt(),
            mcse: root(centred.by_squared_weight.2) / weight,
        }
    }
}

/// One quantity, given that it is present. If it never is, all but `presence` are NaN. If it is
/// ever infinite, none of them is finite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    /// The share of the weight that has this quantity.
    pub presence: f64,
    pub mean: f64,
    pub sd: f64,
    /// The standard error of the mean, `√(Σ w² (x - mean)²) / Σ w`.
    pub mcse: f64,
}

/// All the sums over some samples. Weights are in units of `exp(scale)`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Moments {
    pub samples: u64,
    pub nonzero: u64,
    #[serde(with = "bits")]
    pub scale: f64,
    #[serde(with = "bits")]
    pub weight: f64,
    #[serde(with = "bits")]
    pub squared_weight: f64,
    pub quantities: Vec<CentredSums>,
}

impl Moments {
    pub fn new(quantities: usize) -> Self {
        let quantities = vec![CentredSums::default(); quantities];
        Self {
            samples: 0,
            nonzero: 0,
            scale: f64::NEG_INFINITY,
            weight: 0.0,
            squared_weight: 0.0,
            quantities,
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.samples += other.samples;
        self.nonzero += other.nonzero;
        if other.weight == 0.0 {
            return;
        }
        let scale = self.scale.max(other.scale);
        // The library's own `exp`, so that parts merge alike on every machine.
        let (own, theirs) = (libm::exp(self.scale - scale), libm::exp(other.scale - scale));
        self.scale = scale;
        self.weight = self.weight * own + other.weight * theirs;
        self.squared_weight =
            self.squared_weight * own * own + other.squared_weight * theirs * theirs;
        for (sums, addend) in self.quantities.iter_mut().zip(&other.quantities) {
            *sums = sums.times(own).plus(addend.times(theirs));
        }
    }

    /// Kish's effective sample size.
    pub fn ess(&self) -> f64 {
        if self.weight == 0.0 {
            0.0
        } else {
            (self.weight / self.squared_weight * self.weight).min(self.nonzero as f64)
        }
    }

    pub fn log_evidence(&self) -> f64 {
        self.scale + (self.weight / self.samples.max(1) as f64).ln()
    }

    /// The standard error of the mean weight, relative to it.
    pub fn log_evidence_se(&self) -> f64 {
        let samples = self.samples as f64;
        ((samples / self.ess() - 1.0).max(0.0) / (samples - 1.0).max(1.0)).sqrt()
    }

    pub fn estimates(&self) -> Vec<Estimate> {
        self.quantities.iter().map(|sums| sums.estimate(self.weight)).collect()
    }
}
