//! From text to a syntax tree.

pub(crate) mod ast;
mod expressions;
mod lexer;
mod messages;
mod parser;
mod statements;
pub(crate) mod write;

pub(crate) use lexer::is_name;
pub(crate) use parser::{parse_file, parse_formula};

/// How deep expressions, patterns, types and imports may nest. Passes recurse that deep.
pub const MAX_NESTING: usize = 4000;

/// The size of the largest model file, in bytes.
pub const MAX_BYTES: usize = 64 << 20;
