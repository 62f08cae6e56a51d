//! The core language: what the type checker gives the specialiser.
//!
//! Names are resolved, conversions are explicit, built-ins are applied to all their arguments, and
//! patterns are nested no deeper than one constructor. Statements stay in flat lists, so a long
//! model is not a deep tree.

use cranelift_entity::{PrimaryMap, entity_impl};

use crate::ir::{Fold, Literal};
use crate::source::Span;
use crate::tables::{Family, Matrix, Prim};
use crate::types::{Name, Type};

/// A variable. Each is bound in one place.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Local(u32);
entity_impl!(Local, "local");

#[derive(Clone, Debug)]
pub struct Binding {
    /// `None` for `_` and for variables that the checker made up.
    pub name: Option<Name>,
    pub ty: Type,
}

#[derive(Clone, Debug)]
pub struct Program {
    pub locals: PrimaryMap<Local, Binding>,
    pub body: Expr,
}

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: Kind,
    pub ty: Type,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum Kind {
    Local(Local),
    Literal(Literal),
    Unit,
    Prim(Prim, Vec<Expr>),
    Pair(Box<Expr>, Box<Expr>),
    First(Box<Expr>),
    Second(Box<Expr>),
    /// A constructor of a sum type, by tag, with its fields.
    Construct(usize, Vec<Expr>),
    /// One arm for each constructor, in order, binding its fields.
    Case(Box<Expr>, Vec<(Vec<Local>, Expr)>),
    /// Also stands for `&&` and `||`, whose right side is evaluated only when it matters.
    If(Box<Expr>, Box<Expr>, Box<Expr>),
    Lambda(Local, Box<Expr>),
    Apply(Box<Expr>, Box<Expr>),
    /// Statements, then a result. The block is a measure if any statement draws.
    Block(Vec<Statement>, Box<Expr>),
    /// A run-time error of any type: `error("…")`, or a `match` with no arm for the value. `{0}` and
    /// `{1}` in the message stand for the numbers.
    Fail(String, Vec<Expr>),
    /// A stage of a solver's trial step, in which a negative number that is used as a prob is NaN.
    Trial(Box<Expr>),

    ArrayLiteral(Vec<Expr>),
    Array {
        index: Local,
        size: Box<Expr>,
        element: Box<Expr>,
    },
    Index(Box<Expr>, Box<Expr>),
    Size(Box<Expr>),
    /// An array of numbers in increasing order.
    Sort(Box<Expr>),
    Matrix(Matrix, Vec<Expr>),
    /// Folds from the left. The elements need not have the type of `zero`.
    Reduce {
        combine: Box<Expr>,
        zero: Box<Expr>,
        array: Box<Expr>,
    },
    /// `summate` and `product` between finite bounds.
    Fold {
        fold: Fold,
        index: Local,
        lo: Box<Expr>,
        hi: Box<Expr>,
        term: Box<Expr>,
    },
    /// `integrate`, or with a `nat` or `int` variable, `summate` with an infinite bound. The bounds
    /// are reals, and the integrand is a prob or a real.
    Integral {
        variable: Local,
        lo: Box<Expr>,
        hi: Box<Expr>,
        integrand: Box<Expr>,
    },
    Bucket {
        index: Local,
        lo: Box<Expr>,
        hi: Box<Expr>,
        reducer: Box<Reducer>,
    },

    Return(Box<Expr>),
    /// A primitive measure with its parameters.
    Distribution(Family, Vec<Expr>),
    /// A `measure(unit)` whose mass is the given prob.
    Factor(Box<Expr>),
    Reject,
    Plus(Vec<Expr>),
    Plate {
        index: Local,
        size: Box<Expr>,
        body: Box<Expr>,
    },
    /// A measure if its body is one, and otherwise a scan.
    Chain {
        state: Local,
        index: Local,
        start: Box<Expr>,
        steps: Box<Expr>,
        body: Box<Expr>,
    },
    /// `observe(measure, value)`.
    Observe(Box<Expr>, Box<Expr>),
    /// `disint(measure)(value)`.
    Disintegrate(Box<Expr>, Box<Expr>),
    /// The integral of a prob or a real against a measure.
    Expect {
        variable: Local,
        measure: Box<Expr>,
        integrand: Box<Expr>,
    },
}

#[derive(Clone, Debug)]
pub enum Statement {
    Let(Local, Expr),
    /// `def rec`: the expression is a lambda that sees the variable.
    Recursive(Local, Expr),
    Draw(Local, Expr),
    /// Zero measure unless the boolean holds. A refutable `let` pattern becomes a guard followed by
    /// a `Case` whose other arms are never reached.
    Guard(Expr),
}

/// What a `bucket` does with each index.
#[derive(Clone, Debug)]
pub enum Reducer {
    Add(Expr),
    /// An array of `size` reducers, of which the one at `position` takes the index. `bin` is the
    /// reducer's own position.
    Index {
        bin: Local,
        position: Expr,
        size: Expr,
        each: Box<Reducer>,
    },
    Split(Expr, Box<Reducer>, Box<Reducer>),
    Fanout(Box<Reducer>, Box<Reducer>),
    Nop,
}
