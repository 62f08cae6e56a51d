//! The log density of a residual program, and its gradient.
//!
//! [`unconstrain`] rewrites the program as a function of a position on the whole real line. After
//! lowering, [`reverse`] differentiates its SSA in reverse mode.

mod coordinates;
mod dense;
mod dependence;
mod limits;
mod reverse;
mod rules;
mod scopes;
mod signatures;
mod support;
mod trail;
mod unconstrain;
mod vectors;

use hkc_frontend::source::{Diagnostic, Span};

pub use reverse::differentiate;
pub use unconstrain::{Purpose, unconstrain};

fn no_gradient(span: Span, why: impl std::fmt::Display) -> Diagnostic {
    Diagnostic::new(span, format!("the model has no gradient, because {why}"))
        .with_note("`--method smc` needs none")
}
