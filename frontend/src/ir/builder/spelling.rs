//! A spelling of an operation that is the same whatever its bound variables are called.

use std::hash::{BuildHasher, Hash, Hasher};
use std::mem::{Discriminant, discriminant};

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::ir::{Fold, FunctionId, Note, Op, Operand, Var, Vars};
use crate::tables::{Matrix, Prim};
use crate::types::Type;

/// A longer operation is not looked up, so that nesting does not take quadratic time.
const MOST_WORDS: usize = 1_000;

#[derive(Clone, PartialEq, Eq, Hash)]
enum Word {
    Op(Discriminant<Op>),
    Prim(Prim),
    Matrix(Matrix),
    Fold(Fold),
    Note(Note),
    Function(FunctionId),
    Message(String),
    Free(Operand),
    /// A variable, by the order in which it was bound.
    Bound(usize),
    Binds(Type),
    /// The start of a block, or of its results.
    Break,
}

/// Words, with their hash, which is needed each time that they are looked up or forgotten.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Spelling(u64, Vec<Word>);

impl Hash for Spelling {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

struct Speller<'a> {
    vars: &'a Vars,
    bound: FxHashMap<Var, usize>,
    words: Vec<Word>,
}

/// The spelling of an operation that binds values of these types, unless it is long.
pub(super) fn spell(op: &Op, types: &[Type], vars: &Vars) -> Option<Spelling> {
    let mut words = Vec::with_capacity(32);
    words.extend(types.iter().cloned().map(Word::Binds));
    let mut speller = Speller { vars, bound: FxHashMap::default(), words };
    speller.op(op)?;
    Some(Spelling(FxBuildHasher.hash_one(&speller.words), speller.words))
}

impl Speller<'_> {
    fn read(&mut self, operand: Operand) {
        let bound = operand.var().and_then(|var| self.bound.get(&var));
        self.words.push(bound.map_or(Word::Free(operand), |&order| Word::Bound(order)));
    }

    fn bind(&mut self, var: Var) {
        self.bound.insert(var, self.bound.len());
        self.words.push(Word::Binds(self.vars[var].ty.clone()));
    }

    fn op(&mut self, op: &Op) -> Option<()> {
        self.words.push(Word::Op(discriminant(op)));
        match op {
            _ if self.words.len() > MOST_WORDS => return None,
            Op::Prim(prim, _) => self.words.push(Word::Prim(*prim)),
            Op::Matrix(op, _) => self.words.push(Word::Matrix(*op)),
            Op::Fold { fold, .. } => self.words.push(Word::Fold(*fold)),
            Op::Call(function, _) => self.words.push(Word::Function(*function)),
            Op::Alias(note, _) => self.words.push(Word::Note(*note)),
            Op::Fail(message, _) => self.words.push(Word::Message(message.clone())),
            Op::Expect(_) | Op::Lambda { .. } => return None,
            _ => {}
        }
        op.for_each_operand(|&operand| self.read(operand));
        op.binders().into_iter().for_each(|&var| self.bind(var));
        for block in op.blocks() {
            self.words.push(Word::Break);
            for statement in &block.statements {
                self.op(&statement.op)?;
                statement.outs.iter().for_each(|&out| self.bind(out));
            }
            self.words.push(Word::Break);
            block.results.iter().for_each(|&operand| self.read(operand));
        }
        Some(())
    }
}
