//! What the disintegrator says when it refuses, and what its programs say when they fail.

use crate::source::{Diagnostic, Span};
use crate::tables::Prim;
use crate::types::Name;

pub const WRONG_SIZE: &str =
    "the observed array has the wrong size: it has {0} elements, but the model gives {1}";
pub const OUT_OF_RANGE: &str =
    "an index is out of range: it is {0}, and the size of the array is {1}";
pub const FLAT: &str = "cannot condition: with these values the observed quantity does not depend on the draw \
                        that was solved for, as when that is multiplied by zero; add noise to the observation";
pub const EMPTY: &str =
    "cannot condition: the observed quantity comes from a loop that has no rounds";

pub const DEPENDENT: &str = "cannot condition: the observed values, {0} in all, are computed from a normal \
    vector of size {1}, and one of them is constant or is determined by other observations";
pub const SINGULAR: &str = "cannot condition: the observed array is a linear map of {0} draws, but the map \
    is singular, so one of its elements is determined by the others";
pub const NOT_SQUARE: &str = "cannot condition: the observed array has size {0}, but is a linear map of \
    {1} draws; the sizes may differ only if the draws are normal";

pub const SINGLE: &str = "cannot condition: the greatest and the least of one element are the same";

#[derive(Clone)]
pub enum Reason {
    NoInverse(Prim),
    /// This draw occurs several times, in a way that cannot be collected.
    Repeated(Option<Name>),
    /// The draw drops out, always or at times.
    Flat,
    /// The value is fixed by what has been observed already.
    Determined,
    /// The only continuous draws are common to all the elements of an array.
    Shared(Option<Name>),
    /// The elements of this array are not used one for each observed element.
    Misaligned(Option<Name>),
    /// The observed value is computed from the draw that would be solved for.
    Circular,
    /// A kind of expression that cannot be run backward.
    Opaque(&'static str),
    /// A point mass where only a density will do.
    PointMass,
    /// The value has both a density and point masses, and these cannot be listed.
    UnlistedPointMasses,
    /// Each term of a long sum or product may have a point mass.
    TermsWithPointMasses,
    /// An array is a draw of shares in only some cases.
    Simplex,
    NotData,
    TooLong,
}

const ADD_NOISE: &str = "add noise: draw `y <~ normal(…, 0.1)` around this value, and observe `y`";

fn called(name: &Option<Name>, otherwise: &str) -> String {
    name.as_ref().map_or(otherwise.into(), |name| format!("`{name}`"))
}

pub fn refusal(span: Span, reason: &Reason) -> Diagnostic {
    let (why, note, way_out): (String, &str, &str) = match reason {
        Reason::NoInverse(prim) => (
            format!("`{}` has no known inverse", prim.entry().name),
            "the observation has to be solved for a continuous draw, and every way to one leads through here",
            ADD_NOISE,
        ),
        Reason::Repeated(name) => (
            format!(
                "{} occurs more than once here, and cannot be solved for",
                called(name, "the same draw")
            ),
            "a repeated draw can be solved for in a ratio of quadratics, or in a function that is proved monotone",
            ADD_NOISE,
        ),
        Reason::Flat => (
            "the draw that would be solved for cancels here, or may be multiplied by zero".into(),
            "where that happens the observation has no density",
            ADD_NOISE,
        ),
        Reason::Determined => (
            "this value is already determined by other things that are observed".into(),
            "each continuous value that is observed needs a continuous draw of its own",
            "leave it out of the observation, or give it noise of its own",
        ),
        Reason::Shared(name) => (
            format!(
                "{} is common to all the rounds of this loop",
                called(name, "the only continuous draw")
            ),
            "each continuous value that is observed needs a continuous draw of its own",
            "draw noise for each element inside the loop",
        ),
        Reason::Misaligned(name) => (
            format!(
                "the elements of {} are not used one for each round of this loop",
                called(name, "the array")
            ),
            "an array of draws can be solved for when it is read at the loop's index, give or take a constant",
            "draw noise for each element inside the loop, or write the dependence as a `chain`",
        ),
        Reason::Circular => (
            "the value to observe is computed from the draw that would be solved for".into(),
            "a measure is observed at a value that is known beforehand",
            "move the random terms to one side, as in `observe(return a - b, 0)`",
        ),
        Reason::Opaque(what) => (
            format!("{what} cannot be run backward"),
            "the observation has to be solved for a continuous draw, and every way to one leads through here",
            ADD_NOISE,
        ),
        Reason::PointMass => (
            "a recursive function gives a value here that it has not drawn itself".into(),
            "the result of a recursion can be observed only if its last step draws it from a density",
            ADD_NOISE,
        ),
        Reason::UnlistedPointMasses => (
            "this value is sometimes discrete, and its possible values cannot be listed".into(),
            "where a density is mixed with points, the points must be known, because they outweigh the density",
            "observe which case holds as well, with `either`, or add noise",
        ),
        Reason::TermsWithPointMasses => (
            "every term here may be clamped or constant, so no one term can always be solved for"
                .into(),
            "this is worked out case by case only for a few terms whose number is written in the model",
            ADD_NOISE,
        ),
        Reason::Simplex => (
            "this array is sometimes a draw from `dirichlet` and sometimes not".into(),
            "shares that sum to one have no density that compares with that of other arrays",
            "observe which case holds as well, with `either`",
        ),
        Reason::NotData => (
            "a function or a measure cannot be observed".into(),
            "observations are numbers, booleans, and pairs, arrays and constructors of these",
            "observe a value that it gives",
        ),
        Reason::TooLong => (
            "the search for a draw to solve for went on too long".into(),
            "each branch on the way to a draw makes cases of its own",
            ADD_NOISE,
        ),
    };
    Diagnostic::new(span, format!("cannot condition: {why}")).with_note(note).with_note(way_out)
}
