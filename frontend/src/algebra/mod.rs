//! The algebra of terms, which all passes share.
//!
//! A rule [expands](Algebra::expand) a value of the program into a [`Sum`] of coefficients times
//! functions of its unknowns, and works on that. The coefficients are [`Term`]s, which cost nothing
//! until the rule commits and a [`Writer`] turns them into code.
//!
//! | module | gives |
//! | --- | --- |
//! | [`term`], [`sum`], [`writer`] | the two forms, and their code |
//! | [`expand`] | a value, its log or its square as a sum, and sums over loops |
//! | [`squares`], [`deviances`] | sums over loops in forms where nothing large cancels |
//! | [`rational`] | a value as a ratio of polynomials in one unknown |
//! | [`products`] | a value as a list of factors |
//! | [`derivatives`] | the derivative of some statements in one variable |
//! | [`affine`] | an index as a function of its loop's iteration |
//! | [`linear`] | an affine function of an array, and its matrix |
//! | [`bounds`] | an inequality solved for one unknown |

pub mod affine;
pub mod bounds;
pub mod derivatives;
pub mod deviances;
pub mod expand;
pub mod linear;
pub mod products;
pub mod rational;
pub mod squares;
pub mod sum;
pub mod term;
pub mod writer;

pub use expand::{Algebra, Form, Role};
pub use linear::Linear;
pub use sum::{Factor, Monomial, Sum};
pub use term::{Indices, Term};
pub use writer::Writer;
