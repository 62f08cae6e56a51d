//! The residual IR: first-order, let-normal programs, which every pass after the specialiser reads
//! and writes.
//!
//! A program is one run of an importance sampler, in direct style: draws and weights are effects of
//! statements. Pairs and sums have been dissolved into [leaves](Type::leaves), so a variable is a
//! scalar or a nested array of scalars, and a statement may bind several. Each variable is bound
//! once in the whole program, and is visible to later statements of its block and inside them.
//!
//! Statements with no effect are dropped when nothing uses them, even if they could fail.

pub mod builder;
mod dead;
mod effects;
mod emit;
mod free;
mod loops;
mod rewrite;
mod substitution;
mod verify;
mod walk;

pub use dead::{remove_dead, remove_dead_from};
pub use emit::Emit;
pub use loops::Loop;
pub use rewrite::loops::{copy_iteration, fuse, unroll};
pub use rewrite::{Folding, Rewrite};
pub use substitution::{Elements, Substitution};
pub use verify::verify;
pub(crate) use walk::{count_statements, message_alone};

use cranelift_entity::{PrimaryMap, entity_impl};

use crate::source::Span;
use crate::tables::{Family, Matrix, Prim};
use crate::types::{Name, Type};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Var(u32);
entity_impl!(Var, "x");

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FunctionId(u32);
entity_impl!(FunctionId, "f");

#[derive(Clone, Debug)]
pub struct VarInfo {
    /// The source variable that this holds, if any. Names need not be distinct.
    pub name: Option<Name>,
    /// A leaf type.
    pub ty: Type,
}

pub type Vars = PrimaryMap<Var, VarInfo>;

/// A constant. Doubles are never NaN, and a prob that a double cannot hold is not a literal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Literal {
    Bool(bool),
    Nat(i64),
    Int(i64),
    Prob(f64),
    Real(f64),
}

impl Eq for Literal {}

impl std::hash::Hash for Literal {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        // Adding zero turns -0 into 0, which it equals.
        (self.as_f64() + 0.0).to_bits().hash(state);
    }
}

impl Literal {
    pub fn ty(self) -> Type {
        match self {
            Literal::Bool(_) => Type::Bool,
            Literal::Nat(_) => Type::Nat,
            Literal::Int(_) => Type::Int,
            Literal::Prob(_) => Type::Prob,
            Literal::Real(_) => Type::Real,
        }
    }

    pub fn as_f64(self) -> f64 {
        match self {
            Literal::Bool(truth) => f64::from(truth),
            Literal::Nat(whole) | Literal::Int(whole) => whole as f64,
            Literal::Prob(number) | Literal::Real(number) => number,
        }
    }
}

/// What a statement reads: a variable or a constant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operand {
    Var(Var),
    Literal(Literal),
}

impl Operand {
    pub const TRUE: Operand = Operand::Literal(Literal::Bool(true));
    pub const FALSE: Operand = Operand::Literal(Literal::Bool(false));
    /// The probs 0 and 1.
    pub const ZERO: Operand = Operand::Literal(Literal::Prob(0.0));
    pub const ONE: Operand = Operand::Literal(Literal::Prob(1.0));

    pub fn var(self) -> Option<Var> {
        match self {
            Operand::Var(var) => Some(var),
            Operand::Literal(_) => None,
        }
    }

    pub fn literal(self) -> Option<Literal> {
        match self {
            Operand::Var(_) => None,
            Operand::Literal(literal) => Some(literal),
        }
    }

    /// The value of a constant nat.
    pub fn nat(self) -> Option<i64> {
        if let Operand::Literal(Literal::Nat(number)) = self { Some(number) } else { None }
    }

    /// The same, as a count.
    pub fn count(self) -> Option<usize> {
        self.nat().map(|count| count as usize)
    }

    pub fn ty(self, vars: &Vars) -> Type {
        match self {
            Operand::Var(var) => vars[var].ty.clone(),
            Operand::Literal(literal) => literal.ty(),
        }
    }
}

pub fn nat(number: usize) -> Operand {
    Literal::Nat(number as i64).into()
}

pub fn real(number: f64) -> Operand {
    Literal::Real(number).into()
}

impl From<Var> for Operand {
    fn from(var: Var) -> Operand {
        Operand::Var(var)
    }
}

impl From<Literal> for Operand {
    fn from(literal: Literal) -> Operand {
        Operand::Literal(literal)
    }
}

#[derive(Clone, Debug)]
pub struct Program {
    pub vars: Vars,
    /// The parameters of the outermost functions. A conditioned program's observation is the last.
    pub inputs: Vec<Input>,
    /// Recursive functions. They are closed: all they need comes through their parameters.
    pub functions: Functions,
    /// Its results are the leaves of `result`.
    pub body: Block,
    /// The type of an outcome, or of the value if the program is not a measure.
    pub result: Type,
    pub is_measure: bool,
    /// A name for each part of `result` that is not a pair, from left to right.
    pub names: Vec<String>,
    /// The expression that gives the result.
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Input {
    pub name: Name,
    pub ty: Type,
    pub leaves: Vec<Var>,
}

#[derive(Clone, Debug)]
pub struct Function {
    pub name: Name,
    pub parameters: Vec<Var>,
    pub results: Vec<Type>,
    /// Whether the body may have effects.
    pub is_measure: bool,
    pub body: Block,
}

pub type Functions = PrimaryMap<FunctionId, Function>;

#[derive(Clone, Debug, Default)]
pub struct Block {
    pub statements: Vec<Statement>,
    pub results: Vec<Operand>,
}

#[derive(Clone, Debug)]
pub struct Statement {
    pub outs: Vec<Var>,
    pub op: Op,
    /// Always in the user's files: statements from a formula take the span of what used it.
    pub span: Span,
}

/// How a loop combines its terms. With no terms it gives 0, 1, or the type's least or greatest value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Fold {
    Sum,
    Product,
    Max,
    Min,
}

impl Prim {
    /// The most operands that any primitive has.
    pub(crate) const MOST_OPERANDS: usize = 3;
}

/// What an [`Op::Alias`] says of its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Note {
    /// Nothing: it is just another name.
    Same,
    /// It is continuous and has been observed. So it is known, but it is not a point mass.
    Pinned,
    /// It is a factor that is not zero, or the upper bound of a loop that is not empty.
    Nonzero,
    /// It is what the other iterations of a loop give, once one has been taken out to be solved for.
    Remainder,
    /// It is the target of an observation that is made against Lebesgue measure, and so is refused if
    /// the observed value has point masses.
    Diffuse,
}

impl Note {
    pub fn on(self, value: Operand) -> Op {
        Op::Alias(self, value)
    }

    pub fn of(op: &Op) -> Option<(Note, Operand)> {
        if let Op::Alias(note, value) = *op { Some((note, value)) } else { None }
    }
}

#[derive(Clone, Debug)]
pub enum Op {
    Prim(Prim, Vec<Operand>),
    ArrayLiteral(Vec<Operand>),
    /// An array and a nat. Fails when out of range.
    Index(Operand, Operand),
    Size(Operand),
    /// An array of numbers in increasing order.
    Sort(Operand),
    Matrix(Matrix, Vec<Operand>),
    /// Values that are never used: the fields of an inactive constructor, or what follows a
    /// rejection. They are 0, false or empty when a program is run or printed.
    Undefined,
    /// A run-time error in place of some values. It shows scalars as a [`Check`](Op::Check) does.
    Fail(String, Vec<Operand>),
    /// Another name for a value. A pass may use it to redefine a variable that has readers already,
    /// and removes it before it ends.
    Alias(Note, Operand),

    /// Effect: one draw from a primitive measure. Fails on invalid parameters.
    Draw(Family, Vec<Operand>),
    /// Effect: weights by a primitive measure's density at `value`, which has the family's outcome
    /// type and may be outside its support. Fails on invalid parameters.
    Score {
        family: Family,
        parameters: Vec<Operand>,
        value: Operand,
    },
    /// Effect: weights by a prob.
    Factor(Operand),
    /// Effect: zero weight unless the boolean holds. Nothing fails once the weight is zero.
    Guard(Operand),
    /// Effect: a run-time error unless the boolean holds. `{0}` and `{1}` in the message stand for
    /// the scalars in `shown`.
    Check {
        holds: Operand,
        message: String,
        shown: Vec<Operand>,
    },
    /// Effect: the unnormalised sum of two or more measures. Binds the results of an arm.
    Plus(Vec<Block>),

    /// Binds the results of an arm, and so is a join point.
    If {
        condition: Operand,
        then: Block,
        otherwise: Block,
    },
    /// `array` or `plate`: binds one array for each result of the body. `index` is a nat.
    Plate {
        size: Operand,
        index: Var,
        body: Block,
    },
    /// A loop with state. The body gives the next state and then its outputs; the statement binds
    /// the last state and then one array for each output. `index` is a nat that counts the steps.
    Chain {
        steps: Operand,
        index: Var,
        state: Vec<(Var, Operand)>,
        body: Block,
    },
    /// Combines the one result of a body without effects, for `lo <= index < hi`.
    Fold {
        fold: Fold,
        lo: Operand,
        hi: Operand,
        index: Var,
        body: Block,
    },
    /// An array of `bins` sums. For `lo <= index < hi`, a body without effects gives a nat and an
    /// amount to add to that bin. Fails when the bin is out of range.
    Tally {
        bins: Operand,
        lo: Operand,
        hi: Operand,
        index: Var,
        body: Block,
    },
    /// The integral between two reals, or for a nat or int variable the sum over `lo <= variable <
    /// hi`, of a body without effects that gives a prob or a real. Fails if it does not converge.
    Integral {
        lo: Operand,
        hi: Operand,
        variable: Var,
        body: Block,
    },
    Call(FunctionId, Vec<Operand>),

    /// Effect: runs `body`, whose first results are the leaves of a value of type `ty`, conditions
    /// that value on being `target`, and binds the remaining results. Disintegration removes it. It
    /// solves for the body's own draws, or if `reaches_out`, failing that, for earlier ones.
    Observe {
        ty: Type,
        target: Vec<Operand>,
        body: Block,
        reaches_out: bool,
    },
    /// The integral of the body's one result, a prob or a real, against the body's effects, which
    /// stay inside. The transformations turn it into sums and integrals.
    Expect(Block),

    /// A function, or with no parameter a measure, that has to be a value because it is part of the
    /// program's result or an argument of an unknown function. It is printed but not compiled.
    Lambda {
        parameters: Vec<Var>,
        body: Block,
    },
    /// Applies an unknown function to the leaves of its argument.
    Apply(Operand, Vec<Operand>),
    /// Effect: draws from an unknown measure.
    Run(Operand),
}
