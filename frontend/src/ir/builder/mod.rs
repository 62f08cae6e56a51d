//! State-based let-insertion: the one way in which passes write residual code.
//!
//! The builder is online. It remembers how each variable in scope was defined, so that it can fold
//! constants, apply identities and share equal terms as they are written.

mod constants;
mod identities;
mod spelling;
mod statements;

use std::rc::Rc;

use cranelift_entity::{EntityRef, SecondaryMap};
use rustc_hash::FxHashMap;

pub(crate) use constants::fold_constants;
pub(crate) use statements::OUT_OF_RANGE;

use super::{Block, Literal, Op, Operand, Statement, Var, VarInfo, Vars};
use crate::source::Span;
use crate::tables::{Prim, Support};
use crate::types::{Name, Type};

/// The terms for which there is room from the start, so that a small program regrows no table.
const ROOM: usize = 24;

/// A stack of open blocks, of which the innermost takes each new statement.
#[derive(Clone)]
pub struct Builder {
    pub vars: Vars,
    /// The span that new statements get.
    pub span: Span,
    open: Vec<Scope>,
    definitions: SecondaryMap<Var, Option<Rc<Term>>>,
    shared: FxHashMap<Rc<Term>, Var>,
    /// For the first variable of a shared branch, loop or call, its spelling and all its variables.
    compounds: FxHashMap<Var, (Rc<Term>, Vec<Operand>)>,
    truths: FxHashMap<Var, bool>,
    insertions: usize,
}

/// A block that is being written.
#[derive(Clone, Default)]
pub(crate) struct Scope {
    pub statements: Vec<Statement>,
    /// Variables numbered below this were made before the block was opened.
    first_var: usize,
    assumed: Vec<(Var, bool)>,
    /// For the body of a function, the shared terms outside it, which it cannot see.
    hidden: Option<FxHashMap<Rc<Term>, Var>>,
}

/// A point to which a builder can go back.
#[derive(Clone, Copy)]
pub(crate) struct Mark {
    depth: usize,
    statements: usize,
    assumed: usize,
}

/// What is remembered of a variable's definition.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Term {
    Prim(Prim, Operands),
    Array(Vec<Operand>),
    Index(Operand, Operand),
    Size(Operand),
    /// A branch, a loop or a call without effects.
    Pure(spelling::Spelling),
    /// An array of this size.
    Sized(Operand),
    /// A draw that is at most 1.
    Share,
}

/// The operands of a primitive, held in place so that looking a term up allocates nothing.
#[derive(Clone, Copy)]
struct Operands([Operand; Prim::MOST_OPERANDS], u8);

impl Operands {
    fn new(operands: &[Operand]) -> Self {
        let mut all = [operands[0]; Prim::MOST_OPERANDS];
        all[..operands.len()].copy_from_slice(operands);
        Self(all, operands.len() as u8)
    }

    fn all(&self) -> &[Operand] {
        &self.0[..usize::from(self.1)]
    }
}

impl PartialEq for Operands {
    fn eq(&self, other: &Self) -> bool {
        self.all() == other.all()
    }
}

impl Eq for Operands {}

impl std::hash::Hash for Operands {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.all().iter().for_each(|operand| operand.hash(state));
    }
}

impl Builder {
    /// Starts with one open block, and adds variables to `vars`.
    pub fn new(mut vars: Vars, span: Span) -> Self {
        vars.reserve(ROOM);
        Self {
            vars,
            span,
            open: vec![Scope::default()],
            definitions: SecondaryMap::with_capacity(ROOM),
            shared: FxHashMap::with_capacity_and_hasher(ROOM, Default::default()),
            compounds: FxHashMap::default(),
            truths: FxHashMap::default(),
            insertions: 0,
        }
    }

    pub fn fresh(&mut self, name: Option<Name>, ty: Type) -> Var {
        self.vars.push(VarInfo { name, ty })
    }

    pub fn ty(&self, operand: Operand) -> Type {
        operand.ty(&self.vars)
    }

    /// How many statements have been written, whether or not they were kept.
    pub fn insertions(&self) -> usize {
        self.insertions
    }

    /// Appends a statement as it is.
    pub fn push(&mut self, statement: Statement) {
        self.insertions += 1;
        self.learn(&statement);
        self.innermost().statements.push(statement);
    }

    /// Appends a statement that binds fresh variables of the given types.
    pub fn emit(&mut self, op: Op, types: impl IntoIterator<Item = Type>) -> Vec<Operand> {
        let outs: Vec<Var> = types.into_iter().map(|ty| self.fresh(None, ty)).collect();
        let operands = outs.iter().copied().map(Operand::Var).collect();
        self.push(Statement { outs, op, span: self.span });
        operands
    }

    fn emit_one(&mut self, op: Op, ty: Type) -> Operand {
        let out = self.fresh(None, ty);
        self.push(Statement { outs: vec![out], op, span: self.span });
        out.into()
    }

    /// As [`emit`](Self::emit), for an operation without effects, which is shared if it is in scope already.
    pub fn emit_pure(&mut self, op: Op, types: Vec<Type>) -> Vec<Operand> {
        let is_compound = !types.is_empty() && !matches!(op, Op::Undefined | Op::Fail(..));
        let Some(words) = spelling::spell(&op, &types, &self.vars).filter(|_| is_compound) else {
            return self.emit(op, types);
        };
        let term = Rc::new(Term::Pure(words));
        if let Some(first) = self.shared.get(&term) {
            return self.compounds[first].1.clone();
        }
        let outs = self.emit(op, types);
        let first = outs[0].var().expect("a statement binds variables");
        self.shared.insert(term.clone(), first);
        self.compounds.insert(first, (term, outs.clone()));
        outs
    }

    /// Applies a primitive. The result may be a constant, or a variable that is already in scope.
    pub fn prim(&mut self, prim: Prim, operands: &[Operand]) -> Operand {
        if let Some(constant) = fold_constants(prim, operands) {
            return constant.into();
        }
        if let Some(simpler) = self.identity(prim, operands) {
            return simpler;
        }
        let mut known = self.shared.get(&Term::Prim(prim, Operands::new(operands)));
        if let (None, Prim::Add | Prim::Mul | Prim::Equal | Prim::And | Prim::Or) = (known, prim) {
            known = self.shared.get(&Term::Prim(prim, Operands::new(&[operands[1], operands[0]])));
        }
        known.copied().map(Operand::Var).unwrap_or_else(|| {
            let ty = prim.result(&self.ty(operands[0]));
            self.emit_one(Op::Prim(prim, operands.to_vec()), ty)
        })
    }

    /// An element of an array.
    pub fn index(&mut self, array: Operand, position: Operand) -> Operand {
        if let (Some(Term::Array(elements)), Some(Literal::Nat(position))) =
            (self.definition(array), position.literal())
            && let Some(&element) = elements.get(position as usize)
        {
            return element;
        }
        let ty = self.ty(array).element().expect("only arrays are indexed").clone();
        self.share(&Term::Index(array, position), Op::Index(array, position), ty)
    }

    /// The size of an array.
    pub fn size(&mut self, array: Operand) -> Operand {
        match self.definition(array) {
            Some(Term::Array(elements)) => Literal::Nat(elements.len() as i64).into(),
            Some(&Term::Sized(size)) => size,
            _ => self.share(&Term::Size(array), Op::Size(array), Type::Nat),
        }
    }

    /// The elements of an array that is written out.
    pub fn elements(&self, array: Operand) -> Option<&[Operand]> {
        match self.definition(array)? {
            Term::Array(elements) => Some(elements),
            _ => None,
        }
    }

    /// An array of these elements.
    pub fn array(&mut self, elements: Vec<Operand>, element: Type) -> Operand {
        self.share(&Term::Array(elements.clone()), Op::ArrayLiteral(elements), Type::array(element))
    }

    /// The primitive and the operands that define a variable in scope.
    pub fn applied(&self, operand: Operand) -> Option<(Prim, &[Operand])> {
        match self.definition(operand)? {
            Term::Prim(prim, operands) => Some((*prim, operands.all())),
            _ => None,
        }
    }

    /// Opens a block inside the current one.
    pub fn open(&mut self) {
        self.open.push(Scope { first_var: self.vars.len(), ..Scope::default() });
    }

    /// Opens the body of a function, which shares nothing with the blocks around it.
    pub fn open_function(&mut self) {
        self.open();
        self.innermost().hidden = Some(std::mem::take(&mut self.shared));
    }

    /// Closes the innermost block.
    pub fn close(&mut self, results: Vec<Operand>) -> Block {
        Block { statements: self.suspend().statements, results }
    }

    /// The statements of the innermost block.
    pub(crate) fn written(&self) -> &[Statement] {
        &self.open.last().expect("a block is open").statements
    }

    /// Takes back the last statement of the innermost block.
    pub(crate) fn pop(&mut self) -> Option<Statement> {
        let statement = self.innermost().statements.pop()?;
        self.forget(std::slice::from_ref(&statement), &[]);
        Some(statement)
    }

    /// Sets the innermost block aside.
    pub(crate) fn suspend(&mut self) -> Scope {
        let mut scope = self.open.pop().expect("a block is open");
        if scope.hidden.is_some() || self.open.is_empty() {
            // All the terms are the block's own, so they need not be looked up one by one.
            self.shared = FxHashMap::default();
        }
        self.forget(&scope.statements, &scope.assumed);
        if let Some(hidden) = scope.hidden.take() {
            self.shared = hidden;
        }
        scope
    }

    /// Goes on with a block that was set aside.
    pub(crate) fn resume(&mut self, scope: Scope) {
        scope.statements.iter().for_each(|statement| self.learn(statement));
        self.truths.extend(scope.assumed.iter().copied());
        self.open.push(scope);
    }

    pub(crate) fn mark(&mut self) -> Mark {
        let depth = self.open.len();
        let scope = self.innermost();
        Mark { depth, statements: scope.statements.len(), assumed: scope.assumed.len() }
    }

    /// Discards all that was written and opened since a mark.
    pub(crate) fn rewind(&mut self, mark: Mark) {
        while self.open.len() > mark.depth {
            self.suspend();
        }
        let statements = self.innermost().statements.split_off(mark.statements);
        let assumed = self.innermost().assumed.split_off(mark.assumed);
        self.forget(&statements, &assumed);
    }

    /// Moves the latest statement, if it defines `operand`, out of the blocks that were opened after
    /// its operands were made. It must be one that cannot fail, and those blocks' binders must have
    /// been made after they were opened.
    pub(crate) fn float(&mut self, operand: Operand) {
        let defines = |statement: &mut Statement| statement.outs.first().copied() == operand.var();
        let Some(statement) = self.innermost().statements.pop_if(defines) else { return };
        let operands = statement.op.operands().into_iter();
        let newest = operands.filter_map(|operand| operand.var()).map(Var::index).max();
        let is_home = |scope: &Scope| scope.hidden.is_some() || newest >= Some(scope.first_var);
        let home = self.open.iter().rposition(is_home).unwrap_or(0);
        self.open[home].statements.push(statement);
    }

    /// Records the value that a boolean has in the rest of the innermost block.
    pub(crate) fn assume(&mut self, condition: Operand, truth: bool) {
        if let (Operand::Var(var), None) = (condition, self.truth(condition)) {
            self.truths.insert(var, truth);
            self.innermost().assumed.push((var, truth));
        }
    }

    /// The value of a boolean, if it is constant or assumed.
    pub(crate) fn truth(&self, condition: Operand) -> Option<bool> {
        match condition {
            Operand::Var(var) => self.truths.get(&var).copied(),
            Operand::Literal(literal) => Some(literal == Literal::Bool(true)),
        }
    }

    fn innermost(&mut self) -> &mut Scope {
        self.open.last_mut().expect("a block is open")
    }

    fn definition(&self, operand: Operand) -> Option<&Term> {
        self.definitions[operand.var()?].as_deref()
    }

    fn share(&mut self, term: &Term, op: Op, ty: Type) -> Operand {
        match self.shared.get(term) {
            // Empty arrays differ only in type.
            Some(&var) if self.vars[var].ty == ty => var.into(),
            _ => self.emit_one(op, ty),
        }
    }

    fn learn(&mut self, statement: &Statement) {
        let (term, outs) = match &statement.op {
            Op::Prim(prim, operands) => {
                (Term::Prim(*prim, Operands::new(operands)), &statement.outs[..])
            }
            Op::ArrayLiteral(elements) => (Term::Array(elements.clone()), &statement.outs[..]),
            Op::Index(array, position) => (Term::Index(*array, *position), &statement.outs[..]),
            Op::Size(array) => (Term::Size(*array), &statement.outs[..]),
            Op::Plate { size, .. } | Op::Tally { bins: size, .. } => {
                (Term::Sized(*size), &statement.outs[..])
            }
            Op::Chain { steps, state, .. } => (Term::Sized(*steps), &statement.outs[state.len()..]),
            Op::Sort(array) => match self.definition(*array) {
                Some(Term::Array(all)) => (Term::Sized(super::nat(all.len())), &statement.outs[..]),
                Some(&Term::Sized(size)) => (Term::Sized(size), &statement.outs[..]),
                _ => return,
            },
            Op::Draw(family, parameters) => match family.support() {
                Support::UnitInterval => (Term::Share, &statement.outs[..]),
                Support::Correlation(n) | Support::CorrelationFactor(n) => {
                    (Term::Sized(parameters[n]), &statement.outs[..])
                }
                support if let Some(like) = support.sized_like() => match self
                    .definition(parameters[like])
                {
                    Some(Term::Array(all)) => {
                        (Term::Sized(Literal::Nat(all.len() as i64).into()), &statement.outs[..])
                    }
                    Some(&Term::Sized(size)) => (Term::Sized(size), &statement.outs[..]),
                    _ => return,
                },
                _ => return,
            },
            _ => return,
        };
        let term = Rc::new(term);
        if !matches!(*term, Term::Sized(_) | Term::Share) {
            self.shared.entry(term.clone()).or_insert(outs[0]);
        }
        outs.iter().for_each(|&out| self.definitions[out] = Some(term.clone()));
    }

    fn forget(&mut self, statements: &[Statement], assumed: &[(Var, bool)]) {
        for out in statements.iter().flat_map(|statement| &statement.outs) {
            let compound = self.compounds.remove(out).map(|(term, _)| term);
            for term in self.definitions[*out].take().into_iter().chain(compound) {
                // Nearly always the term is this variable's, so one look-up does.
                if !self.shared.is_empty()
                    && let Some(other) = self.shared.remove(&term).filter(|other| other != out)
                {
                    self.shared.insert(term, other);
                }
            }
        }
        for (var, _) in assumed {
            self.truths.remove(var);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_real() -> (Builder, Operand) {
        let mut builder = Builder::new(Vars::new(), Span::default());
        let x = builder.fresh(None, Type::Real).into();
        (builder, x)
    }

    #[test]
    fn terms_are_shared_only_in_scope() {
        let (mut builder, x) = with_real();
        let outer = builder.prim(Prim::Sin, &[x]);
        builder.open();
        assert_eq!(builder.prim(Prim::Sin, &[x]), outer);
        let inner = builder.prim(Prim::Cos, &[x]);
        builder.close(vec![inner]);
        assert_ne!(builder.prim(Prim::Cos, &[x]), inner);
    }

    #[test]
    fn log_undoes_exp() {
        let (mut builder, x) = with_real();
        let exp = builder.prim(Prim::Exp, &[x]);
        assert_eq!(builder.prim(Prim::Log, &[exp]), x);
    }

    #[test]
    fn what_would_fail_or_underflow_is_left_to_run_time() {
        let (mut builder, _) = with_real();
        let mut folds = |prim, operands: &[Literal]| {
            let operands: Vec<Operand> = operands.iter().copied().map(Operand::from).collect();
            builder.prim(prim, &operands).literal()
        };
        assert_eq!(folds(Prim::Add, &[Literal::Nat(2), Literal::Nat(3)]), Some(Literal::Nat(5)));
        assert_eq!(folds(Prim::Add, &[Literal::Nat(i64::MAX), Literal::Nat(1)]), None);
        assert_eq!(folds(Prim::ToProb, &[Literal::Real(-1.0)]), None);
        assert_eq!(folds(Prim::Div, &[Literal::Real(0.0), Literal::Real(0.0)]), None);
        assert_eq!(folds(Prim::Exp, &[Literal::Real(-800.0)]), None);
        assert_eq!(folds(Prim::Mul, &[Literal::Prob(1e200), Literal::Prob(1e200)]), None);
    }
}
