//! What the checker says when it stops.

use super::MAX_TYPE_SIZE;
use crate::core::Expr;
use crate::source::{Diagnostic, Span};
use crate::syntax::MAX_NESTING;
use crate::syntax::ast::{self, Form, Word};
use crate::tables::FamilyEntry;
use crate::types::Type;

// Run-time errors.
pub const NO_ARM: &str = "no arm of this `match` fits the value";
pub const INFINITE_COUNT: &str =
    "`∞` is used as a count, but a plate or an array cannot be infinite";
pub const UNEQUAL_SIZES: &str = "these arrays must have the same size, but have sizes {0} and {1}";
pub const TOO_LARGE: &str = "this array needs more memory than the limit of 4 GB: it has size {0}";
pub const SLICE_PAST_END: &str =
    "this slice is out of range: it ends at {0}, in an array of size {1}";
pub const SLICE_BACKWARDS: &str = "this slice is out of range: it starts at {0} and ends at {1}";

// Places that need a measure.
pub const AFTER_A_DRAW: &str = "the result of a block that draws or has a `let` condition";
pub const DRAWN_FROM: &str = "what is drawn from";
pub const PLATE_BODY: &str = "the body of a `plate`";

/// A type, cut if it is long.
fn shown(ty: &Type) -> String {
    let mut text = ty.to_string();
    if text.len() > 200 {
        text.truncate(text.floor_char_boundary(200));
        text.push('…');
    }
    format!("`{text}`")
}

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Adds the nearest known name, if one is near enough to be a slip.
fn suggesting<'a>(
    error: Diagnostic,
    name: &str,
    known: impl Iterator<Item = &'a str>,
) -> Diagnostic {
    let (name, slack) = (name.to_lowercase(), name.chars().count() / 3);
    let comparable =
        known.filter(|known| name.len() <= 64 && known.len().abs_diff(name.len()) <= slack);
    let nearest =
        comparable.map(|known| (strsim::osa_distance(&name, &known.to_lowercase()), known)).min();
    match nearest.filter(|&(distance, _)| distance <= slack) {
        Some((_, nearest)) => error.with_note(format!("did you mean `{nearest}`?")),
        None => error,
    }
}

pub fn unknown_name<'a>(
    span: Span,
    name: &str,
    known: impl Iterator<Item = &'a str>,
) -> Diagnostic {
    let error = Diagnostic::new(span, format!("`{name}` is not defined"));
    match name {
        "pow" => error.with_note("a power is written `x ^ y`"),
        "ln" => error.with_note("`log` is the natural logarithm"),
        "len" | "length" => error.with_note("the length of an array is `size(a)`"),
        "std" => error.with_note("the standard deviation is `sd`"),
        "zeros" | "ones" | "rep_vector" | "rep_array" => {
            error.with_note("an array of n equal elements is `fill(n, x)`")
        }
        "for" => error.with_note("repeated draws are written `plate i of n: …`"),
        "inv_logit" | "expit" | "logistic" => {
            error.with_note("the inverse of `logit` is `sigmoid`")
        }
        _ => suggesting(error, name, known),
    }
}

pub fn in_definition(error: Diagnostic, name: &Word) -> Diagnostic {
    if error.message != format!("`{}` is not defined", name.name) {
        return error;
    }
    let note = format!("a plain `def` does not see itself; write `def rec {}(…) type:`", name.name);
    Diagnostic { notes: vec![note], ..error }
}

pub fn incomplete_recursion(name: &Word) -> Diagnostic {
    let message =
        format!("the recursive function `{}` needs a parameter and a result type", name.name);
    Diagnostic::new(name.span, message).with_note("for example, `def rec f(n nat) real: …`")
}

pub fn unknown_type<'a>(word: &Word, known: impl Iterator<Item = &'a str>) -> Diagnostic {
    let error = Diagnostic::new(word.span, format!("there is no type `{}`", word.name));
    match &*word.name {
        "float" | "double" => {
            error.with_note("a number is a `real`, or a `prob` if never negative")
        }
        "vector" | "list" => error.with_note("a list of numbers is an `array(real)`"),
        name => suggesting(error, name, known),
    }
}

pub fn type_arity(word: &Word, wanted: usize, given: usize) -> Diagnostic {
    let wanted = count(wanted, "argument");
    Diagnostic::new(word.span, format!("the type `{}` takes {wanted}, but has {given}", word.name))
}

pub fn type_too_large(span: Span) -> Diagnostic {
    Diagnostic::new(
        span,
        format!("the type of this is larger than the limit of {MAX_TYPE_SIZE} parts"),
    )
    .with_note("an array holds any number of values in a small type")
}

pub fn recursive_data(word: &Word) -> Diagnostic {
    Diagnostic::new(word.span, format!("the type `{}` cannot contain itself", word.name)).with_note(
        "`data` types are not recursive; keep the parts in an array, and refer to them by index",
    )
}

pub fn repeated(word: &Word) -> Diagnostic {
    Diagnostic::new(word.span, format!("the name `{}` is given twice here", word.name))
}

pub fn mismatch(span: Span, wanted: &Type, found: &Type) -> Diagnostic {
    let error =
        Diagnostic::new(span, format!("expected {}, but this is {}", shown(wanted), shown(found)));
    match (wanted, found) {
        (Type::Nat | Type::Int, Type::Prob | Type::Real) => {
            error.with_note("a whole number is needed; `floor(x)` rounds down")
        }
        (Type::Measure(_), Type::Measure(_)) | (Type::Function(..), _) => error,
        (Type::Measure(_), _) => error.with_note("`return x` is the measure that always gives `x`"),
        _ => advise(error, found),
    }
}

/// The usual advice when a plain value was needed.
fn advise(error: Diagnostic, found: &Type) -> Diagnostic {
    match found {
        Type::Measure(_) => {
            error.with_note("a measure is not a value; draw one first, as in `x <~ …`")
        }
        Type::Function(..) => error.with_note("it is a function that is still missing an argument"),
        Type::Bool => error.with_note("a boolean becomes a number by `if b: 1 else: 0`"),
        _ => error,
    }
}

pub fn in_parameter(
    error: Diagnostic,
    name: &str,
    parameter: &str,
    family: &FamilyEntry,
) -> Diagnostic {
    let parameters: Vec<_> =
        family.parameters.iter().map(|each| format!("{} {}", each.name, each.ty)).collect();
    let mut error = error;
    error.notes.insert(0, format!("this is `{parameter}` in `{name}({})`", parameters.join(", ")));
    error
}

pub fn must_be(found: &Expr, role: &str, wanted: &str) -> Diagnostic {
    Diagnostic::new(
        found.span,
        format!("{role} must be {wanted}, but this is {}", shown(&found.ty)),
    )
}

pub fn not_a_measure(found: &Expr, role: &str) -> Diagnostic {
    let error = must_be(found, role, "a measure");
    match role {
        _ if matches!(found.ty, Type::Function(..)) => advise(error, &found.ty),
        DRAWN_FROM => error.with_note("to name a value that is not random, write `x = …`"),
        PLATE_BODY => error.with_note("an array that is not random is written `array i of n: …`"),
        _ => error.with_note("write `return` before it"),
    }
}

pub fn not_a_number(span: Span, user: &str, found: &Type) -> Diagnostic {
    advise(
        Diagnostic::new(span, format!("`{user}` needs a number, but this is {}", shown(found))),
        found,
    )
}

pub fn no_common_type(span: Span, what: &str, before: &Type, found: &Type) -> Diagnostic {
    let (is_measure, was_measure) =
        (matches!(found, Type::Measure(_)), matches!(before, Type::Measure(_)));
    let (before, found) = (shown(before), shown(found));
    let error = Diagnostic::new(
        span,
        format!("{what} must have one type, but this is {found} after {before}"),
    );
    if is_measure == was_measure {
        return error;
    }
    error.with_note(
        "`return x` makes a measure of a value, and `x <~ m` draws a value from a measure",
    )
}

pub fn ambiguous(span: Span, ty: &Type) -> Diagnostic {
    Diagnostic::new(span, format!("nothing says what `?` is in the model's type, {}", shown(ty)))
        .with_note("annotate the expression, as in `left(1). either(nat, real)`")
}

pub fn too_many_arguments(head: &ast::Expr, taken: usize, extra: Span, ty: &Type) -> Diagnostic {
    let callee = match &head.form {
        Form::Name(name) => format!("`{name}`"),
        _ => "this".to_owned(),
    };
    if taken > 0 {
        return Diagnostic::new(extra, format!("{callee} takes only {}", count(taken, "argument")));
    }
    let error = Diagnostic::new(head.span, format!("{callee} is {}, not a function", shown(ty)));
    match ty {
        Type::Array(_) => error.with_note("an array is indexed with square brackets, as in `a[i]`"),
        Type::Nat | Type::Int | Type::Prob | Type::Real => {
            error.with_note("a product is written with `*`")
        }
        _ => error,
    }
}

pub fn incomparable(span: Span, ty: &Type) -> Diagnostic {
    advise(Diagnostic::new(span, format!("values of type {} cannot be compared", shown(ty))), ty)
}

pub fn unobservable(span: Span, ty: &Type) -> Diagnostic {
    Diagnostic::new(span, format!("values of type {} cannot be observed", shown(ty)))
}

pub fn absurd_exponent(span: Span) -> Diagnostic {
    Diagnostic::new(span, "this number's exponent is too large")
}

pub fn stray_text(span: Span) -> Diagnostic {
    Diagnostic::new(span, "text can only be the message of `error(\"…\")`")
        .with_note("labels are written as whole numbers, or as the constructors of a `data` type")
}

pub fn error_needs_text(span: Span) -> Diagnostic {
    Diagnostic::new(span, "`error` needs a message in quotes, as in `error(\"too large\")`")
}

pub fn not_shown(span: Span) -> Diagnostic {
    Diagnostic::new(span, "the message of `error` has no place for this")
        .with_note("it shows up to two numbers, as in `error(\"{0} is above {1}\", x, limit)`")
}

pub fn unused_plate(span: Span) -> Diagnostic {
    Diagnostic::new(span, "nothing uses the outcomes of this `plate`")
        .with_note("name them, as in `x <~ plate …`, or keep only the weight by `_ <~ plate …`")
        .with_note("a `plate` stands alone if its body ends in `observe`, `factor` or `return ()`")
}

pub fn negative_bound(span: Span) -> Diagnostic {
    Diagnostic::new(span, "the bound of a slice cannot be negative")
        .with_note("all but the last element is `xs[:size(xs) - 1]`")
}

pub fn varying_size(span: Span) -> Diagnostic {
    Diagnostic::new(span, "the number of bins of `r_index` cannot depend on the bucket's index")
}

pub fn tuple_pattern(span: Span, parts: usize, ty: &Type) -> Diagnostic {
    Diagnostic::new(span, format!("a tuple of {} cannot match {}", count(parts, "part"), shown(ty)))
}

pub fn foreign_constructor(word: &Word, ty: &Type) -> Diagnostic {
    let error = Diagnostic::new(
        word.span,
        format!("the pattern `{}` cannot match {}", word.name, shown(ty)),
    );
    match ty {
        Type::Sum(sum) => suggesting(error, &word.name, sum.constructors.iter().map(|c| &*c.name)),
        _ => error,
    }
}

pub fn pattern_arity(word: &Word, wanted: usize, given: usize) -> Diagnostic {
    let wanted = count(wanted, "field");
    Diagnostic::new(
        word.span,
        format!("`{}` has {wanted}, but this pattern has {given}", word.name),
    )
}

pub fn no_result(span: Span) -> Diagnostic {
    Diagnostic::new(span, "the model has no result")
        .with_note("its last line is an expression, such as `return x`")
}

pub fn unreadable(span: Span, path: &str, cause: &str) -> Diagnostic {
    Diagnostic::new(span, format!("cannot import `{path}`: {cause}"))
}

pub fn import_cycle(span: Span, files: &[String]) -> Diagnostic {
    Diagnostic::new(span, format!("the imports form a cycle: {} → {}", files.join(" → "), files[0]))
}

pub fn imports_too_deep(span: Span) -> Diagnostic {
    Diagnostic::new(span, format!("the imports are nested deeper than the limit of {MAX_NESTING}"))
}
