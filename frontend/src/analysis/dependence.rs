//! Dependence: forward, from sources to all that is computed from them, and backward, from a use to
//! all that it needs.

use cranelift_entity::{EntitySet, SecondaryMap};
use rustc_hash::FxHashMap;

use crate::ir::{Block, Op, Operand, Statement, Var};

/// What the condition of a branch, or the size of a loop, is a source of.
#[derive(Clone, Copy, PartialEq)]
pub enum Control {
    /// The statement's results and binders.
    Results,
    /// Also everything inside it, which thus cannot be moved ahead of it.
    Contents,
}

/// A level for each variable: the greatest of those that it is computed from. The default level is
/// the least. A *source* function gives the level that an operation has of itself, as a draw does.
#[derive(Clone)]
pub struct Dependence<L: Clone> {
    levels: Levels<L>,
    control: Control,
}

#[derive(Clone)]
enum Levels<L: Clone> {
    Dense(SecondaryMap<Var, L>),
    Sparse(FxHashMap<Var, L>),
}

/// For a whole program. It takes room for every variable.
impl<L: Clone + Default> Default for Dependence<L> {
    fn default() -> Self {
        Self { levels: Levels::Dense(SecondaryMap::new()), control: Control::Results }
    }
}

impl<L: Copy + Ord + Default> Dependence<L> {
    /// For a few statements of a program that may be long.
    pub fn sparse(control: Control) -> Self {
        Self { levels: Levels::Sparse(FxHashMap::default()), control }
    }

    pub fn of(&self, operand: Operand) -> L {
        match (operand, &self.levels) {
            (Operand::Var(var), Levels::Dense(levels)) => levels[var],
            (Operand::Var(var), Levels::Sparse(levels)) => {
                levels.get(&var).copied().unwrap_or_default()
            }
            (Operand::Literal(_), _) => L::default(),
        }
    }

    fn level_mut(&mut self, var: Var) -> &mut L {
        match &mut self.levels {
            Levels::Dense(levels) => &mut levels[var],
            Levels::Sparse(levels) => levels.entry(var).or_default(),
        }
    }

    pub fn raise(&mut self, var: Var, level: L) {
        if level > L::default() {
            let known = self.level_mut(var);
            *known = level.max(*known);
        }
    }

    /// Gives a variable a level that may be lower than it had.
    pub fn reset(&mut self, var: Var, level: L) {
        *self.level_mut(var) = level;
    }

    /// The level of what an operation itself reads.
    pub fn of_operands(&self, op: &Op) -> L {
        let mut level = L::default();
        op.for_each_operand(|&operand| level = level.max(self.of(operand)));
        level
    }

    /// The level of all that an operation reads or does, at any depth.
    pub fn of_whole(&self, op: &Op, source: &dyn Fn(&Op) -> L) -> L {
        fn sources<L: Copy + Ord>(op: &Op, source: &dyn Fn(&Op) -> L) -> L {
            let inner = op.inner().filter(|_| op.is_transparent());
            inner.map(|inner| sources(&inner.op, source)).fold(source(op), L::max)
        }
        let mut level = sources(op, source);
        op.for_each_use(&mut |operand| level = level.max(self.of(operand)));
        level
    }

    /// Records the binders of `head`, whose blocks are or will be copies of those of `original`.
    pub fn enter(&mut self, head: &Op, original: &Op, outer: L, source: &dyn Fn(&Op) -> L) {
        let level = outer.max(self.of_operands(head));
        head.binders().into_iter().for_each(|&binder| self.raise(binder, level));
        // The state may carry anything in the body back to its start.
        if let Op::Chain { state, .. } = head {
            let carried = self.of_whole(original, source);
            state.iter().for_each(|&(var, _)| self.raise(var, carried));
        }
    }

    /// Records what a statement binds, given that its blocks are recorded.
    pub fn leave(&mut self, statement: &Statement, outer: L, source: &dyn Fn(&Op) -> L) {
        let op = &statement.op;
        let level = match op {
            Op::Chain { state, .. } => {
                state.iter().map(|&(var, _)| self.of(var.into())).fold(self.of_operands(op), L::max)
            }
            _ if op.is_transparent() => self.of_operands(op),
            _ => self.of_whole(op, source),
        };
        let level = level.max(outer).max(source(op));
        if op.blocks().is_empty() {
            return statement.outs.iter().for_each(|&out| self.raise(out, level));
        }
        for (position, &out) in statement.outs.iter().enumerate() {
            let results = op.results_for(position).into_iter().map(|result| self.of(result));
            self.raise(out, results.fold(level, L::max));
        }
    }

    /// Records a statement at every depth. `visit` is shown each operation with the level of what it reads.
    pub fn trace(
        &mut self,
        statement: &Statement,
        source: &dyn Fn(&Op) -> L,
        visit: &mut dyn FnMut(&Op, L),
    ) {
        self.trace_under(statement, L::default(), source, visit);
    }

    fn trace_under(
        &mut self,
        statement: &Statement,
        outer: L,
        source: &dyn Fn(&Op) -> L,
        visit: &mut dyn FnMut(&Op, L),
    ) {
        let op = &statement.op;
        let level = outer.max(self.of_operands(op));
        visit(op, level);
        if op.blocks().is_empty() {
            let level = level.max(source(op));
            return statement.outs.iter().for_each(|&out| self.raise(out, level));
        }
        if op.is_transparent() {
            self.enter(op, op, outer, source);
            let inside = if self.control == Control::Contents { level } else { outer };
            op.inner().for_each(|inner| self.trace_under(inner, inside, source, visit));
        }
        self.leave(statement, outer, source);
    }
}

impl Dependence<bool> {
    /// What depends, in some statements, on these variables or on an operation that `is_source`.
    pub fn within(statements: &[Statement], vars: &[Var], is_source: &dyn Fn(&Op) -> bool) -> Self {
        let mut found = Self::sparse(Control::Results);
        vars.iter().for_each(|&var| found.raise(var, true));
        statements.iter().for_each(|statement| found.trace(statement, is_source, &mut |_, _| {}));
        found
    }
}

/// The backward slice of a block: the variables that its `roots` need, and those that the operations
/// which `is_root` picks need, with the branches and loops around them.
pub fn needed(block: &Block, roots: &[Operand], is_root: &dyn Fn(&Op) -> bool) -> EntitySet<Var> {
    let mut found = EntitySet::new();
    found.extend(roots.iter().filter_map(|root| root.var()));
    need(&block.statements, is_root, &mut found);
    found
}

/// Adds what some statements need, and says whether any of them is needed.
fn need(
    statements: &[Statement],
    is_root: &dyn Fn(&Op) -> bool,
    found: &mut EntitySet<Var>,
) -> bool {
    let mut is_any = false;
    for Statement { outs, op, .. } in statements.iter().rev() {
        let mut is_needed = is_root(op);
        let state = if let Op::Chain { state, .. } = op { &state[..] } else { &[] };
        let is_read = |found: &EntitySet<Var>, position: usize| {
            found.contains(outs[position])
                || state.get(position).is_some_and(|s| found.contains(s.0))
        };
        // A chain's body is gone through again whenever it turns out to need more of the state.
        let mut read = None;
        loop {
            let now: Vec<usize> = (0..outs.len()).filter(|&at| is_read(found, at)).collect();
            if read.replace(now.len()) == Some(now.len()) {
                break;
            }
            is_needed |= !now.is_empty();
            for &position in &now {
                let results = match op {
                    Op::Chain { body, .. } => vec![body.results[position]],
                    _ => op.results_for(position),
                };
                let start = state.get(position).map(|&(_, start)| start);
                found.extend(results.into_iter().chain(start).filter_map(Operand::var));
            }
            for block in op.blocks() {
                is_needed |= need(&block.statements, is_root, found);
            }
        }
        if is_needed {
            let operands = op.operands();
            found.extend(operands[..operands.len() - state.len()].iter().filter_map(|x| x.var()));
        }
        is_any |= is_needed;
    }
    is_any
}
