//! The syntax tree. Runs of statements and of operators are lists, so length is not depth.

use crate::source::Span;
use crate::types::Name;

#[derive(Clone, Debug, PartialEq)]
pub struct File {
    pub imports: Vec<Word>,
    pub statements: Vec<Statement>,
    /// A file that is only imported needs none.
    pub result: Option<Expr>,
    pub end: Span,
}

/// A name where it is written.
#[derive(Clone, Debug, PartialEq)]
pub struct Word {
    pub name: Name,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Expr {
    pub form: Form,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Form {
    Name(Name),
    /// As written, since it may be past the range of a double.
    Number(Name),
    Infinity,
    Text(String),
    /// None, or two or more.
    Tuple(Vec<Expr>),
    List(Vec<Expr>),
    Call(Box<Expr>, Vec<Expr>),
    /// One or more subscripts, for the depths of an array from the outside in.
    Index(Box<Expr>, Vec<Subscript<Expr>>),
    Negate(Box<Expr>),
    /// `+` before a literal, which gives it a signed type.
    Signed(Box<Expr>),
    /// Operators of one level. Powers and comparisons have just one.
    Operators(Box<Expr>, Vec<(Operator, Expr)>),
    Annotated(Box<Expr>, Box<TypeExpr>),
    Return(Box<Expr>),
    If(Box<[Expr; 3]>),
    Match(Box<Expr>, Vec<(Pattern, Expr)>),
    Function(Box<Parameter>, Box<Expr>),
    Block(Vec<Statement>, Box<Expr>),
    /// A binder, the expressions of its heading, and last the body that sees it.
    Loop(Loop, Word, Vec<Expr>),
    /// The state, a name for the round's index, and the start, the number of rounds and the body.
    Chain(Pattern, Option<Word>, Box<[Expr; 3]>),
    Bucket(Word, Box<[Expr; 2]>, Box<Reducer>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Subscript<E> {
    /// A position, or an array of them.
    At(E),
    /// `lo:hi`, of which either may be left out.
    Slice([Option<E>; 2]),
}

impl<E> Subscript<E> {
    pub fn parts(&self) -> impl Iterator<Item = &E> {
        let (first, second) = match self {
            Subscript::At(position) => (Some(position), None),
            Subscript::Slice([lo, hi]) => (lo.as_ref(), hi.as_ref()),
        };
        first.into_iter().chain(second)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Loop {
    Array,
    Plate,
    Summate,
    Product,
    Integrate,
    Expect,
}

impl Loop {
    /// The opening keyword, and the word before each expression of the heading.
    pub fn words(self) -> (&'static str, &'static [&'static str]) {
        match self {
            Loop::Array => ("array", &["of"]),
            Loop::Plate => ("plate", &["of"]),
            Loop::Summate => ("summate", &["from", "to"]),
            Loop::Product => ("product", &["from", "to"]),
            Loop::Integrate => ("integrate", &["from", "to"]),
            Loop::Expect => ("expect", &["<~"]),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operator {
    Plus,
    Or,
    And,
    Less,
    Greater,
    LessEqual,
    GreaterEqual,
    Equal,
    NotEqual,
    Add,
    Subtract,
    Multiply,
    Divide,
    MatrixProduct,
    NatPower,
    RealPower,
}

/// How tightly a form binds, loosest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    Plus,
    Or,
    And,
    Comparison,
    Annotation,
    Sum,
    Product,
    Power,
    Call,
}

impl Operator {
    pub fn symbol(self) -> &'static str {
        match self {
            Operator::Plus => "<|>",
            Operator::Or => "||",
            Operator::And => "&&",
            Operator::Less => "<",
            Operator::Greater => ">",
            Operator::LessEqual => "<=",
            Operator::GreaterEqual => ">=",
            Operator::Equal => "==",
            Operator::NotEqual => "/=",
            Operator::Add => "+",
            Operator::Subtract => "-",
            Operator::Multiply => "*",
            Operator::Divide => "/",
            Operator::MatrixProduct => "@",
            Operator::NatPower => "^",
            Operator::RealPower => "**",
        }
    }

    /// The operator's own level, and the loosest that its right operand may have.
    pub fn levels(self) -> (Level, Level) {
        match self {
            Operator::Plus => (Level::Plus, Level::Or),
            Operator::Or => (Level::Or, Level::And),
            Operator::And => (Level::And, Level::Comparison),
            Operator::Add | Operator::Subtract => (Level::Sum, Level::Product),
            Operator::Multiply | Operator::Divide | Operator::MatrixProduct => {
                (Level::Product, Level::Power)
            }
            Operator::NatPower | Operator::RealPower => (Level::Power, Level::Power),
            _ => (Level::Comparison, Level::Annotation),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Statement {
    Let(Pattern, Expr),
    /// A measure on its own is a draw to `_`.
    Draw(Pattern, Expr),
    /// A `plate` on its own line, which must do no more than weigh.
    Plate(Expr),
    Def(Box<Def>),
    Data(Box<Data>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Def {
    pub name: Word,
    pub is_recursive: bool,
    pub parameters: Vec<Parameter>,
    pub result: Option<TypeExpr>,
    pub body: Expr,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Parameter {
    pub name: Word,
    pub ty: TypeExpr,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Data {
    pub name: Word,
    pub parameters: Vec<Word>,
    pub constructors: Vec<(Word, Vec<TypeExpr>)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Pattern {
    /// The left side of `x = e` or `x <~ m`, which binds even a constructor's name.
    Binder(Word),
    /// `_`, a variable, or a constructor without fields.
    Name(Word),
    Tuple(Vec<Pattern>, Span),
    Constructor(Word, Vec<Pattern>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum TypeExpr {
    Named(Word, Vec<TypeExpr>),
    Function(Box<TypeExpr>, Box<TypeExpr>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Reducer {
    Add(Expr),
    /// `r_index bin = a of b: each`.
    Index(Word, [Expr; 2], Box<Reducer>),
    Split(Expr, Box<Reducer>, Box<Reducer>),
    Fanout(Box<Reducer>, Box<Reducer>),
    Nop,
}
