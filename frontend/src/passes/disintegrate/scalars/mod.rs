//! Solving one equation between scalars.
//!
//! | module | solves |
//! | --- | --- |
//! | [`inverses`] | a primitive that reads the unknown once, by the table of inverses |
//! | [`rational`] | a slice that reads it several times, as a ratio of quadratics |
//! | [`monotone`], [`iteration`] | any such slice that is proved monotone, numerically |
//! | [`roots`] | an equation with several solutions, by a sum over them |
//! | [`counts`] | a discrete value, with no Jacobian |
//! | [`calls`] | the result of a recursive function, by a specialised clone |

pub mod calls;
pub mod counts;
pub mod inverses;
pub mod iteration;
pub mod monotone;
pub mod rational;
pub mod roots;
