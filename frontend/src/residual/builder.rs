//! State-based let-insertion: the one way in which passes write residual code.

use super::{Atom, Block, Op, Statement, Var, VarInfo, Vars};
use crate::source::Span;
use crate::tables::Prim;
use crate::types::{Name, Type};

/// A stack of open blocks, of which the innermost takes each new statement.
pub struct Builder {
    pub vars: Vars,
    /// The span that new statements get.
    pub span: Span,
    open: Vec<Vec<Statement>>,
}

impl Builder {
    /// Starts with one open block, and adds variables to `vars`.
    pub fn new(vars: Vars, span: Span) -> Self {
        Self { vars, span, open: vec![Vec::new()] }
    }

    pub fn fresh(&mut self, name: Option<Name>, ty: Type) -> Var {
        self.vars.push(VarInfo { name, ty })
    }

    pub fn ty(&self, atom: Atom) -> Type {
        atom.ty(&self.vars)
    }

    /// Appends a statement as it is.
    pub fn push(&mut self, statement: Statement) {
        self.open.last_mut().expect("a block is open").push(statement);
    }

    /// Appends a statement that binds fresh variables of the given types.
    pub fn emit(&mut self, op: Op, types: impl IntoIterator<Item = Type>) -> Vec<Atom> {
        let outs: Vec<Var> = types.into_iter().map(|ty| self.fresh(None, ty)).collect();
        let atoms = outs.iter().copied().map(Atom::Var).collect();
        self.push(Statement { outs, op, span: self.span });
        atoms
    }

    /// Applies a primitive.
    pub fn prim(&mut self, prim: Prim, operands: &[Atom]) -> Atom {
        let ty = prim.result(&self.ty(operands[0]));
        self.emit(Op::Prim(prim, operands.to_vec()), [ty])[0]
    }

    /// Opens a block inside the current one.
    pub fn open(&mut self) {
        self.open.push(Vec::new());
    }

    /// Closes the innermost block.
    pub fn close(&mut self, results: Vec<Atom>) -> Block {
        Block { statements: self.open.pop().expect("a block is open"), results }
    }
}
