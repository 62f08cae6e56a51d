//! What a user chooses about a run: the method, the number of samples, the seed and the threads.

use serde::{Deserialize, Serialize};

/// How a posterior is explored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Method {
    /// Whichever suits the model and the data
    #[default]
    Auto,
    /// Independent weighted samples
    Importance,
    /// Sequential Monte Carlo
    Smc,
    /// The No-U-Turn sampler
    Nuts,
}

/// How to sample. What is not set has the default of the command line.
///
/// ```
/// use hkc_sampler::{Method, Options};
///
/// let options = Options::new().method(Method::Importance).samples(1_000_000).seed(1);
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    pub(crate) method: Method,
    pub(crate) samples: Option<u64>,
    pub(crate) seed: Option<u64>,
    pub(crate) threads: Option<usize>,
}

impl Options {
    /// The defaults.
    pub fn new() -> Options {
        Options::default()
    }

    /// The inference method.
    pub fn method(self, method: Method) -> Options {
        Options { method, ..self }
    }

    /// The number of samples; 0 means the method's default.
    pub fn samples(self, samples: u64) -> Options {
        Options { samples: (samples > 0).then_some(samples), ..self }
    }

    /// The seed, which with the model and the data fixes the result.
    pub fn seed(self, seed: u64) -> Options {
        Options { seed: Some(seed), ..self }
    }

    /// The number of threads; 0 means all cores. It never changes the result.
    pub fn threads(self, threads: usize) -> Options {
        Options { threads: (threads > 0).then_some(threads), ..self }
    }
}
