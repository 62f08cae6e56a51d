//! The core: Figure 7 of Chung-chieh Shan's "Conditional probability by lazy partial evaluation".
//!
//! [`backward`] holds `bwdEval` and `bwdExec`, and [`forward`] holds `fwdEval` and `fwdExec`. The
//! figure does not number its rules, so each is marked with its equation, without the continuation
//! `c` and the heap `h`. Numbers in parentheses are those of the paper's other equations.
//!
//! The figure works on terms, and this pass on let-normal blocks, which changes four things.
//!
//! - A block is a [heap] already: every subterm is bound to a variable. The rules that push a
//!   binding, for `do {g; e}`, are all applied at once when the block is loaded.
//! - The specialiser has dissolved pairs and sums into scalars. So there are no rules for `fst` and
//!   `snd`, and `let inl x = e` is a guard, which binds no variable.
//! - There are no continuations. A rule changes the heap in place, and a failure undoes the change.
//! - The choices at `⊔` are made together and beforehand, by naming the draw to end at, the *pivot*.
//!   The [dependence path](path) from the pivot then says which operand to take at each step.

pub mod backward;
pub mod forward;
pub mod heap;
pub mod path;
pub mod schedule;
