//! Copying code with fresh variables, and finding the variables that it takes from outside.

use rustc_hash::{FxHashMap, FxHashSet};

use super::builder::Builder;
use super::{Block, Op, Operand, Statement, Var};
use crate::tables::Prim;

/// What each variable stands for in a copy. A variable that it does not list stands for itself.
#[derive(Clone, Debug, Default)]
pub struct Substitution(FxHashMap<Var, Operand>);

impl Substitution {
    pub fn bind(&mut self, var: Var, operand: Operand) {
        self.0.insert(var, operand);
    }

    pub fn bind_all(&mut self, vars: &[Var], operands: &[Operand]) {
        self.0.extend(vars.iter().copied().zip(operands.iter().copied()));
    }

    pub fn operand(&self, operand: Operand) -> Operand {
        operand.var().and_then(|var| self.0.get(&var).copied()).unwrap_or(operand)
    }

    pub fn operands(&self, operands: &[Operand]) -> Vec<Operand> {
        operands.iter().map(|&operand| self.operand(operand)).collect()
    }

    /// Lets `var` stand for a fresh variable of the same name and type.
    pub fn rename(&mut self, builder: &mut Builder, var: Var) -> Var {
        let info = builder.vars[var].clone();
        let fresh = builder.fresh(info.name, info.ty);
        self.bind(var, fresh.into());
        fresh
    }

    /// Copies a block's statements into the open block, and gives its results.
    pub fn inline(&mut self, builder: &mut Builder, block: &Block) -> Vec<Operand> {
        block.statements.iter().for_each(|statement| self.statement(builder, statement));
        self.operands(&block.results)
    }

    /// Copies a block.
    pub fn block(&mut self, builder: &mut Builder, block: &Block) -> Block {
        builder.open();
        let results = self.inline(builder, block);
        builder.close(results)
    }

    /// Copies a statement into the open block, and lets what it binds stand for the copy's values.
    pub fn statement(&mut self, builder: &mut Builder, statement: &Statement) {
        self.statement_with(builder, statement, |this, builder, block| this.block(builder, block));
    }

    /// As [`statement`](Self::statement), with `copy` to make each of the statement's blocks.
    pub fn statement_with(
        &mut self,
        builder: &mut Builder,
        statement: &Statement,
        mut copy: impl FnMut(&mut Self, &mut Builder, &Block) -> Block,
    ) {
        let span = std::mem::replace(&mut builder.span, statement.span);
        if let Op::Prim(prim, operands) = &statement.op {
            let mut copies = [operands[0]; Prim::MOST_OPERANDS];
            copies
                .iter_mut()
                .zip(operands)
                .for_each(|(copy, &operand)| *copy = self.operand(operand));
            let value = builder.prim(*prim, &copies[..operands.len()]);
            if let Some(var) = value.var().filter(|&var| builder.vars[var].name.is_none()) {
                builder.vars[var].name = builder.vars[statement.outs[0]].name.clone();
            }
            self.bind(statement.outs[0], value);
        } else {
            let mut op = statement.op.without_blocks();
            op.for_each_operand_mut(|operand| *operand = self.operand(*operand));
            op.binders_mut().into_iter().for_each(|var| *var = self.rename(builder, *var));
            for (new, old) in op.blocks_mut().into_iter().zip(statement.op.blocks()) {
                *new = copy(self, builder, old);
            }
            let outs = statement.outs.iter().map(|&out| self.rename(builder, out)).collect();
            builder.push(Statement { outs, op, span: statement.span });
        }
        builder.span = span;
    }
}

impl Op {
    /// The same operation with empty blocks.
    pub fn without_blocks(&self) -> Op {
        let body = Block::default();
        match *self {
            Op::Plus(ref arms) => Op::Plus(vec![body; arms.len()]),
            Op::If { condition, .. } => Op::If { condition, then: body.clone(), otherwise: body },
            Op::Plate { size, index, .. } => Op::Plate { size, index, body },
            Op::Chain { steps, index, ref state, .. } => {
                Op::Chain { steps, index, state: state.clone(), body }
            }
            Op::Fold { fold, lo, hi, index, .. } => Op::Fold { fold, lo, hi, index, body },
            Op::Tally { bins, lo, hi, index, .. } => Op::Tally { bins, lo, hi, index, body },
            Op::Integral { lo, hi, variable, .. } => Op::Integral { lo, hi, variable, body },
            Op::Observe { ref ty, ref target, reaches_out, .. } => {
                Op::Observe { ty: ty.clone(), target: target.clone(), body, reaches_out }
            }
            Op::Expect(_) => Op::Expect(body),
            Op::Lambda { ref parameters, .. } => {
                Op::Lambda { parameters: parameters.clone(), body }
            }
            _ => self.clone(),
        }
    }

    /// The variables that the operation reads and does not bind, once each, in order of use.
    pub fn free_vars(&self) -> Vec<Var> {
        let mut found = Vec::new();
        self.add_free_vars(&mut found);
        found
    }

    /// Appends them to a list.
    pub fn add_free_vars(&self, list: &mut Vec<Var>) {
        let mut free = Free { found: std::mem::take(list), ..Free::default() };
        free.op(self);
        *list = free.found;
    }
}

impl Block {
    /// The variables that the block reads or gives and does not bind, once each, in order of use.
    pub fn free_vars(&self) -> Vec<Var> {
        let mut free = Free::default();
        free.block(self);
        free.found
    }

    /// Replaces every variable, both where it is bound and where it is read.
    pub fn renumber(&mut self, new: &mut impl FnMut(Var) -> Var) {
        fn read(operand: &mut Operand, new: &mut impl FnMut(Var) -> Var) {
            *operand = operand.var().map_or(*operand, |var| new(var).into());
        }
        for Statement { outs, op, .. } in &mut self.statements {
            op.for_each_operand_mut(|operand| read(operand, new));
            op.binders_mut().into_iter().for_each(|var| *var = new(*var));
            op.blocks_mut().into_iter().for_each(|inner| inner.renumber(new));
            outs.iter_mut().for_each(|out| *out = new(*out));
        }
        self.results.iter_mut().for_each(|operand| read(operand, new));
    }

    /// Calls `visit` on every statement, at any depth, from the outside in.
    pub fn for_each_statement<'a>(&'a self, visit: &mut impl FnMut(&'a Statement)) {
        for statement in &self.statements {
            visit(statement);
            statement.op.blocks().into_iter().for_each(|inner| inner.for_each_statement(visit));
        }
    }
}

#[derive(Default)]
struct Free {
    /// Each variable is bound once, so one set serves all scopes.
    seen: FxHashSet<Var>,
    /// The first few that were seen. Most statements have no more, and so need no set.
    first: [Option<Var>; 8],
    found: Vec<Var>,
}

impl Free {
    /// Notes a variable, and says whether it is new.
    fn see(&mut self, var: Var) -> bool {
        match self.first.iter_mut().find(|slot| slot.is_none_or(|seen| seen == var)) {
            Some(slot) => slot.replace(var).is_none(),
            None => self.seen.insert(var),
        }
    }

    fn bind(&mut self, var: Var) {
        self.see(var);
    }

    fn read(&mut self, operand: Operand) {
        if let Some(var) = operand.var().filter(|&var| self.see(var)) {
            self.found.push(var);
        }
    }

    fn op(&mut self, op: &Op) {
        op.for_each_operand(|&operand| self.read(operand));
        op.binders().into_iter().for_each(|&var| self.bind(var));
        op.blocks().into_iter().for_each(|block| self.block(block));
    }

    fn block(&mut self, block: &Block) {
        for statement in &block.statements {
            self.op(&statement.op);
            statement.outs.iter().for_each(|&out| self.bind(out));
        }
        block.results.iter().for_each(|&operand| self.read(operand));
    }
}
