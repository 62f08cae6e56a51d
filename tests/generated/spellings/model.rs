//! A model of one unknown and a column of data, apart from how it is spelled.
//!
//! Each row has a latent value, which is one draw or a summary of a few. Guards may bound it, and
//! what is seen of it goes through monotone steps.

/// The law of one draw, given the unknown.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    Normal,
    Logistic,
    Laplace,
    /// Of shape 2.
    Gamma,
    Exponential,
    Poisson,
    Geometric,
    /// Of [`TRIALS`] trials.
    Binomial,
}

pub const TRIALS: u32 = 6;
/// The chance that a switch is on.
pub const ON: f64 = 0.75;

/// What the unknown is to a family. Their priors are `normal(0, 1)`, `gamma(4, 0.5)` and `beta(2, 2)`.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Location,
    Scale,
    Chance,
}

impl Family {
    pub fn role(self) -> Role {
        match self {
            Family::Normal | Family::Logistic | Family::Laplace => Role::Location,
            Family::Gamma | Family::Exponential | Family::Poisson => Role::Scale,
            Family::Geometric | Family::Binomial => Role::Chance,
        }
    }

    pub fn is_count(self) -> bool {
        matches!(self, Family::Poisson | Family::Geometric | Family::Binomial)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Latent {
    Draw,
    /// A draw, times a switch that is 0 or 1.
    Switched,
    Total(u32),
    Greatest(u32),
    Least(u32),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    Shift(f64),
    Scale(f64),
    Exp,
    Sigmoid,
    /// `v + tanh(v)`, which has no inverse in closed form.
    Bend,
    AtMost(f64),
    AtLeast(f64),
    Between(f64, f64),
    Floor,
    Ceil,
    Round,
    Divide(f64),
    /// How many of some increasing thresholds the value has reached.
    Level(Vec<f64>),
}

impl Step {
    pub fn at(&self, v: f64) -> f64 {
        match *self {
            Step::Shift(by) => v + by,
            Step::Scale(by) => v * by,
            Step::Exp => v.exp(),
            Step::Sigmoid => 1.0 / (1.0 + (-v).exp()),
            Step::Bend => v + v.tanh(),
            Step::AtMost(limit) => v.min(limit),
            Step::AtLeast(limit) => v.max(limit),
            Step::Between(low, high) => v.clamp(low, high),
            Step::Floor => v.floor(),
            Step::Ceil => v.ceil(),
            Step::Round => v.round(),
            Step::Divide(by) => (v / by).floor(),
            Step::Level(ref cuts) => cuts.iter().filter(|&&cut| cut <= v).count() as f64,
        }
    }

    pub fn makes_whole(&self) -> bool {
        matches!(self, Step::Floor | Step::Ceil | Step::Round | Step::Divide(_) | Step::Level(_))
    }
}

/// What is known of each row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Seen {
    /// The value after the steps.
    Exactly,
    /// That, plus standard normal noise.
    WithNoise,
    /// Only that the latent lies within the row's own bounds.
    Within,
}

/// The values between two numbers. For a count, each is a whole number and a half.
pub type Bounds = [f64; 2];

pub struct Row {
    /// It is added to a location, and its exponential multiplies a scale.
    pub covariate: f64,
    pub bounds: Option<Bounds>,
    pub observed: f64,
}

pub struct Model {
    pub family: Family,
    pub latent: Latent,
    pub has_covariate: bool,
    /// The guards on the unknown.
    pub bounds: Option<Bounds>,
    pub steps: Vec<Step>,
    pub seen: Seen,
    /// Unless the rows are [`Seen::Within`], all have the same bounds.
    pub rows: Vec<Row>,
}

impl Model {
    /// What the steps make of a latent value, which is rounded first if it is a count.
    pub fn through_steps(&self, latent: f64) -> f64 {
        let latent = if self.family.is_count() { latent.round() } else { latent };
        self.steps.iter().fold(latent, |value, step| step.at(value))
    }
}
