//! The variables that code takes from outside.

use rustc_hash::FxHashSet;

use super::{Block, Op, Operand, Statement, Var};

impl Op {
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
