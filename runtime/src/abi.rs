//! The contract between generated code and the runtime.
//!
//! A kernel is two functions of one [`Context`]. `setup` runs once for a context and does the work
//! that depends on the data alone. `run` then runs any number of times. Generated code reaches the
//! runtime only through the context's [`Routines`], so an object file has no undefined symbols, and
//! the CPU's widest maths is chosen by filling in a table.
//!
//! # Words
//!
//! Every value is a 64-bit word: `real` and `prob` are doubles; `nat`, `int`, `bool` (0 or 1) and
//! constructor tags are signed integers. An array is the address of its first element. Its length
//! is the word before that, and [`PADDING`] readable words follow its last element.
//!
//! **Inputs** are flattened to *leaves*, input after input, with the observation last. A scalar is
//! one leaf, `unit` has none, and a pair has the leaves of both parts. A sum has its tag, then the
//! leaves of every constructor's fields; those of inactive constructors are 0 or the empty array.
//! `array(t)` has one array for each leaf of `t`, or one array of zeros if `t` has no leaves.
//!
//! **Results** are serialised, one column of words for each lane: a pair is its parts in order, an
//! array is its length and then its elements, and a sum is its tag and then the fields of every
//! constructor, of which the inactive ones mean nothing. Lanes of weight zero hold junk, and when
//! every lane has weight zero the results may be missing or cut short.
//!
//! # Faults
//!
//! A check that fails for one sample is recorded in [`LaneFaults`], and the block goes on. That lane
//! keeps computing, so its log weight tells whether the failure matters. A check that fails for every
//! live sample alike stops the kernel, as does any in `setup` or in a gradient kernel.

/// The most lanes in a block. A block's lane count is a multiple of [`LANE_STEP`].
pub const MAX_LANES: usize = 256;
/// The doubles in the widest vector register.
pub const LANE_STEP: usize = 8;
/// Readable words after an array, so that a vector load may start at any element.
pub const PADDING: usize = LANE_STEP;
/// Bytes from one lane buffer to the next. The extra cache line keeps them out of each other's sets.
pub const BUFFER_STRIDE: usize = MAX_LANES * 8 + 64;

/// A kernel function. It returns 0, or 1 after it has filled in [`Context::fault`] or reached
/// [`LaneFaults::MOST`].
pub type Entry = unsafe extern "C" fn(*mut Context) -> u64;

/// Why a kernel stopped, or a sample failed.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub struct Fault {
    /// An index into the kernel's list of fault sites.
    pub site: u64,
    /// The words that the site's message shows.
    pub values: [u64; 2],
}

/// The first [`Fault`] of each lane.
#[repr(C, align(64))]
pub struct LaneFaults {
    /// [`LaneFaults::NONE`] for a lane that has not failed.
    pub sites: [u64; MAX_LANES],
    pub values: [[u64; MAX_LANES]; 2],
    /// How often a check has failed in this run.
    pub count: u64,
}

impl LaneFaults {
    pub const NONE: u64 = u64::MAX;
    /// The kernel stops at this count, since a failed check may be all that ends an absurdly long loop.
    pub const MOST: u64 = 1 << 28;
}

/// Draws of a noise without parameters, made ahead for scalar code.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Prefetched {
    /// Code takes the last of this many draws. If there is none, it calls [`Routines::noise`].
    pub left: u64,
    pub draws: [f64; 128],
}

/// One thread's state, as generated code sees it. The runtime keeps its own state behind this.
#[repr(C)]
pub struct Context {
    /// Samples in this block. It may change between runs without another `setup`.
    pub lanes: u64,
    /// The leaves of the inputs and the observation.
    pub inputs: *const u64,
    /// Words that `setup` writes and `run` reads.
    pub uniforms: *mut u64,
    /// Lane buffers, [`BUFFER_STRIDE`] apart and aligned to 64 bytes.
    pub buffers: *mut u8,
    /// Where `run` puts each lane's log weight, which is never NaN unless the lane failed. A gradient
    /// kernel puts the log density in the first word; that may be NaN or infinite far out in the tails.
    pub log_weights: *mut f64,
    /// An array of length zero, followed by [`MAX_LANES`] readable words.
    pub empty: *const u64,
    /// Recursive functions fault when the stack pointer is below this.
    pub stack_limit: u64,
    /// Gradient and expand kernels: the number of unconstrained coordinates, written by `setup`.
    pub dimension: u64,
    /// Gradient and expand kernels: the coordinates, followed by [`PADDING`] readable words.
    pub position: *const f64,
    /// Gradient kernels add to these `dimension` words, which [`PADDING`] writable words follow.
    pub gradient: *mut f64,
    /// Gradient and expand kernels: bit `k` keeps the `k`-th hierarchical draw centred.
    pub centred: u64,
    pub fault: Fault,
    pub routines: Routines,
    /// For each [`Noise`] without parameters.
    pub prefetched: [Prefetched; 4],
    /// `run` sets this when it reaches code that runs lane by lane.
    pub has_diverged: u64,
    pub lane_faults: LaneFaults,
}

/// The address of a function whose signature is given where it is listed.
pub type Address = *const ();

/// The runtime's functions. None of them unwinds, and each returns promptly for any argument,
/// because lanes that are masked off or have weight zero pass junk.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Routines {
    /// `fn(f64, ..) -> f64`, with [`Math::arity`] arguments.
    pub math: [Address; Math::ALL.len()],
    /// `fn(count: usize, out: *mut f64, *const f64, ..)`, with [`Math::arity`] sources. `count` is
    /// a multiple of [`LANE_STEP`], nothing need be aligned, and `out` may be one of the sources.
    pub wide_math: [Address; Math::ALL.len()],
    /// `fn(*mut Context, site: u64, lane: u64, f64, ..) -> f64`, with [`Noise::arity`] parameters.
    /// `site` numbers the kernel's draws from 0.
    pub noise: [Address; Noise::ALL.len()],
    /// `fn(*mut Context, site: u64, mask: *const u64, out: *mut f64, *const f64, ..)`, for all the
    /// block's lanes. Lanes whose mask word is 0 are not really drawing; a null mask means that
    /// all are. `out` is none of the other buffers.
    pub wide_noise: [Address; Noise::ALL.len()],
    /// `fn(*mut Context, length: u64, words_each: u64) -> *mut u64`: a new array with its length
    /// and padding in place, aligned to 64 bytes if `words_each` is over 1; or null past the memory
    /// limit. What `setup` allocates lasts as long as the context, and what `run` allocates lasts
    /// until the next `run`.
    pub allocate: Address,
    /// `fn(*mut Context) -> u64`: a mark for `release`.
    pub mark: Address,
    /// `fn(*mut Context, mark: u64)`: frees what was allocated since the mark.
    pub release: Address,
    /// `fn(*mut Context, from: *const u64) -> *mut u64`: room for the next result word of every
    /// lane, valid until the next call; or null past the memory limit. It is filled with the lanes
    /// at `from`, unless that is null.
    pub emit_row: Address,
    /// `fn(*mut Context, lane: u64, word: u64) -> u64`: appends one lane's next result word, and
    /// returns 0 past the memory limit. A run uses this or `emit_row`, never both.
    pub emit_word: Address,
    /// `fn(*mut Context, Domain, lo: f64, hi: f64)`: starts an integral, or a sum over the integers
    /// from `lo` up to but excluding `hi`. Bounds may be infinite. Integrals nest.
    pub integral_begin: Address,
    /// `fn(*mut Context) -> f64`: where the innermost integral wants its integrand next, or NaN
    /// when it wants no more.
    pub integral_next: Address,
    /// `fn(*mut Context, log_weight: f64) -> u64`: the product of the integrand's factors that are
    /// smooth and cannot fail, at that point. It comes before anything that can. Gives 1 if the point
    /// is so remote that the integrand may fail there in place of running a loop of unknown length.
    pub integral_weigh: Address,
    /// `fn(*mut Context, key: u64, value: f64)`: an [`Indicator`] at that point.
    pub integral_watch: Address,
    /// `fn(*mut Context, sign: f64, log_magnitude: f64)`: the integrand at that point.
    pub integral_feed: Address,
    /// `fn(*mut Context) -> u64`: the integrand failed at that point. Gives 0 if the integral goes on,
    /// or 1 if it has ended and the fault stands.
    pub integral_fail: Address,
    /// `fn(*mut Context) -> f64`: the sign of the innermost integral, once it wants no more.
    pub integral_sign: Address,
    /// `fn(*mut Context) -> f64`: ends the innermost integral and gives the log of its magnitude,
    /// or NaN if it did not converge. A sign of 0 then says that it reached a limit on its work.
    pub integral_end: Address,
    /// `fn(*mut Context, operation: u64, a: *const u64, rank: u64, b: *const u64, rank: u64) -> *mut u64`:
    /// a new array, or null past the memory limit. The operation is a [`Dense::number`](crate::Dense::number),
    /// and one of a single operand is given it twice. A vector has rank 1, and a matrix 2.
    pub dense: Address,
}

/// What the variable of an integral ranges over.
#[repr(u64)]
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Domain {
    Reals,
    /// The integers, of which the terms are a piecewise smooth function.
    SmoothTerms,
    /// The integers, with terms that may be periodic or follow no pattern.
    IrregularTerms,
}

/// The most irregular terms that one sum adds up.
pub const MOST_IRREGULAR_TERMS: u64 = 100_000_000;

/// A value inside an integrand that shows where that may have a narrow feature. It makes the low
/// three bits of a key, whose high 60 tell the values of one evaluation apart.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Indicator {
    /// The log of a term or a factor, which has a spike where this peaks.
    Log,
    /// There is a spike where this is nearest to zero.
    Divisor,
    /// The difference of two values that are compared. There is a jump or a kink where it is zero.
    Difference,
    /// The argument of a function that rises smoothly around zero, over a distance of about 1.
    Step,
    /// The log of a distribution function, which rises around its median.
    LogCdf,
    /// The argument of `floor` or of a trigonometric function.
    Phase,
}

impl Indicator {
    /// The bit of a key which says that the value may oscillate without end.
    pub const PERIODIC: u64 = 8;

    pub(crate) fn of_key(key: u64) -> Indicator {
        use Indicator::*;
        [Log, Divisor, Difference, Step, LogCdf, Phase][(key & 7).min(5) as usize]
    }
}

macro_rules! routine_list {
    ($(#[$doc:meta])* $list:ident { $($(#[$about:meta])* $item:ident $name:literal $arity:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum $list { $($(#[$about])* $item,)* }

        impl $list {
            pub const ALL: &[$list] = &[$($list::$item,)*];

            pub fn name(self) -> &'static str {
                match self { $($list::$item => $name,)* }
            }

            pub fn arity(self) -> usize {
                match self { $($list::$item => $arity,)* }
            }
        }
    };
}

routine_list! {
    /// Functions of doubles. Outside its domain a function gives NaN.
    Math {
        Exp "exp" 1,
        Log "log" 1,
        Log1p "log1p" 1,
        Expm1 "expm1" 1,
        Sigmoid "sigmoid" 1,
        LogSigmoid "log_sigmoid" 1,
        /// `log(exp(a) + exp(b))`, which is -∞ when both are.
        LogAddExp "log_add_exp" 2,
        /// `a * (1 + exp(-|b|))`: one more factor of a product whose log is taken later.
        Inflate "inflate" 2,
        /// `log(1 - exp(a))`.
        Log1mExp "log1m_exp" 1,
        Pow "pow" 2,
        Log2 "log2" 1,
        Log10 "log10" 1,
        /// The exact remainder, with the divisor's sign.
        Mod "mod" 2,
        Sin "sin" 1,
        Cos "cos" 1,
        Tan "tan" 1,
        Asin "asin" 1,
        Acos "acos" 1,
        Atan "atan" 1,
        Atan2 "atan2" 2,
        Sinh "sinh" 1,
        Cosh "cosh" 1,
        Tanh "tanh" 1,
        Asinh "asinh" 1,
        Acosh "acosh" 1,
        Atanh "atanh" 1,
        Erf "erf" 1,
        Erfc "erfc" 1,
        Gamma "gamma" 1,
        /// The log of the magnitude of the gamma function.
        Lgamma "lgamma" 1,
        Digamma "digamma" 1,
        /// `log Φ(x)`, accurate in both tails.
        LogNormalCdf "log_normal_cdf" 1,
        /// The inverse of `LogNormalCdf`.
        NormalQuantileOfLog "normal_quantile_of_log" 1,
        /// Of (shape, t): the log of the mass of `gamma(shape, 1)` below `shape * exp(t)`.
        LogGammaCdf "log_gamma_cdf" 2,
        /// The same of the mass above it.
        LogGammaTail "log_gamma_tail" 2,
        /// Of (a, b, t): the log of the mass of `beta(a, b)` below the odds `a / b * exp(t)`.
        LogBetaCdf "log_beta_cdf" 3,
        /// The derivatives of those three in `t`.
        GammaCdfSlope "gamma_cdf_slope" 2,
        GammaTailSlope "gamma_tail_slope" 2,
        BetaCdfSlope "beta_cdf_slope" 3,
        /// The `t` at which `LogGammaCdf` of (shape, t) has the given value.
        GammaQuantileOfLog "gamma_quantile_of_log" 2,
        /// The `t` at which `LogGammaTail` of (shape, t) has the given value.
        GammaTailQuantileOfLog "gamma_tail_quantile_of_log" 2,
        /// The `t` at which `LogBetaCdf` of (a, b, t) has the given value.
        BetaQuantileOfLog "beta_quantile_of_log" 3,
        /// `log(I₀(x)) - x`, and its derivative.
        LogI0e "log_i0e" 1,
        LogI0eSlope "log_i0e_slope" 1,
        /// Of (concentration, x): the log of the mass below `x`, its derivative in each, and its inverse.
        VonMisesLogCdf "von_mises_log_cdf" 2,
        VonMisesShapeSlope "von_mises_shape_slope" 2,
        VonMisesCdfSlope "von_mises_cdf_slope" 2,
        VonMisesQuantileOfLog "von_mises_quantile_of_log" 2,
        /// The same four of (alpha, x), for the standard skew normal.
        SkewNormalLogCdf "skew_normal_log_cdf" 2,
        SkewNormalShapeSlope "skew_normal_shape_slope" 2,
        SkewNormalCdfSlope "skew_normal_cdf_slope" 2,
        SkewNormalQuantileOfLog "skew_normal_quantile_of_log" 2,
    }
}

routine_list! {
    /// The standard draws from which the compiler builds every distribution. Counts are doubles.
    Noise {
        /// Strictly between 0 and 1.
        Uniform "uniform" 0,
        Normal "normal" 0,
        /// Strictly positive.
        Exponential "exponential" 0,
        Cauchy "cauchy" 0,
        /// Of a shape that is at least 1, and scale 1.
        Gamma "gamma" 1,
        /// Of a mean.
        Poisson "poisson" 1,
        /// Of a number of trials and a probability.
        Binomial "binomial" 2,
        /// Of a concentration: the tangent of half the angle from the mean.
        VonMises "von_mises" 1,
    }
}
