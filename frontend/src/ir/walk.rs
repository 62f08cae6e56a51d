//! The parts of a statement, for passes that treat all statements alike.

use super::{Block, Op, Operand, Program, Statement, Var};

/// Writes a function once for shared and for unique references.
macro_rules! parts {
    ($each:ident, $operands:ident, $blocks:ident, $binders:ident, $iter:ident, $($mut:tt)?) => {
        /// Visits the operands that the statement itself reads, without those of its blocks.
        pub fn $each<'a>(&'a $($mut)? self, mut visit: impl FnMut(&'a $($mut)? Operand)) {
            match self {
                Op::Prim(_, operands)
                | Op::ArrayLiteral(operands)
                | Op::Matrix(_, operands)
                | Op::Draw(_, operands)
                | Op::Call(_, operands)
                | Op::Fail(_, operands)
                | Op::Observe { target: operands, .. } => operands.$iter().for_each(visit),
                Op::Score { parameters: operands, value: operand, .. } => {
                    operands.$iter().chain([operand]).for_each(visit)
                }
                Op::Check { holds: operand, shown: operands, .. } | Op::Apply(operand, operands) => {
                    [operand].into_iter().chain(operands).for_each(visit)
                }
                Op::Size(operand)
                | Op::Sort(operand)
                | Op::Alias(_, operand)
                | Op::Factor(operand)
                | Op::Guard(operand)
                | Op::Run(operand)
                | Op::If { condition: operand, .. }
                | Op::Plate { size: operand, .. } => visit(operand),
                Op::Index(a, b) | Op::Fold { lo: a, hi: b, .. } | Op::Integral { lo: a, hi: b, .. } => {
                    [a, b].into_iter().for_each(visit)
                }
                Op::Tally { bins, lo, hi, .. } => [bins, lo, hi].into_iter().for_each(visit),
                Op::Chain { steps, state, .. } => {
                    visit(steps);
                    state.$iter().for_each(|(_, start)| visit(start))
                }
                Op::Undefined | Op::Plus(_) | Op::Expect(_) | Op::Lambda { .. } => {}
            }
        }

        /// Those operands as a list.
        pub fn $operands(&$($mut)? self) -> Vec<&$($mut)? Operand> {
            let mut operands = Vec::new();
            self.$each(|operand| operands.push(operand));
            operands
        }

        /// The blocks directly inside the statement.
        pub fn $blocks(&$($mut)? self) -> Vec<&$($mut)? Block> {
            match self {
                Op::If { then, otherwise, .. } => vec![then, otherwise],
                Op::Plus(arms) => arms.$iter().collect(),
                Op::Plate { body, .. }
                | Op::Chain { body, .. }
                | Op::Fold { body, .. }
                | Op::Tally { body, .. }
                | Op::Integral { body, .. }
                | Op::Observe { body, .. }
                | Op::Lambda { body, .. }
                | Op::Expect(body) => vec![body],
                _ => Vec::new(),
            }
        }

        /// The variables that the statement binds for its own blocks.
        pub fn $binders(&$($mut)? self) -> Vec<&$($mut)? Var> {
            match self {
                Op::Plate { index, .. }
                | Op::Fold { index, .. }
                | Op::Tally { index, .. }
                | Op::Integral { variable: index, .. } => vec![index],
                Op::Chain { index, state, .. } => {
                    [index].into_iter().chain(state.$iter().map(|(var, _)| var)).collect()
                }
                Op::Lambda { parameters, .. } => parameters.$iter().collect(),
                _ => Vec::new(),
            }
        }
    };
}

impl Op {
    parts!(for_each_operand, operands, blocks, binders, iter,);
    parts!(for_each_operand_mut, operands_mut, blocks_mut, binders_mut, iter_mut, mut);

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

    /// The results of its blocks from which the statement's variable at a position is made.
    pub fn results_for(&self, position: usize) -> Vec<Operand> {
        let results = self.blocks().into_iter().flat_map(|block| match self {
            Op::If { .. } | Op::Plus(_) | Op::Plate { .. } => &block.results[position..=position],
            _ => &block.results[..],
        });
        results.copied().collect()
    }

    /// The index of a loop, and what it stays below.
    pub fn index_and_end(&self) -> Option<(Var, Operand)> {
        match *self {
            Op::Plate { size: end, index, .. }
            | Op::Chain { steps: end, index, .. }
            | Op::Fold { hi: end, index, .. }
            | Op::Tally { hi: end, index, .. } => Some((index, end)),
            _ => None,
        }
    }

    /// Calls `visit` on every operand that the statement or anything inside it reads.
    pub fn for_each_use(&self, visit: &mut impl FnMut(Operand)) {
        self.for_each_operand(|operand| visit(*operand));
        self.blocks().into_iter().for_each(|block| block.for_each_use(visit));
    }
}

impl Statement {
    /// The position of a variable among those that the statement binds.
    pub fn position_of(&self, out: Operand) -> usize {
        self.outs.iter().position(|&bound| out == bound.into()).expect("the statement binds it")
    }
}

impl Block {
    /// Calls `visit` on every statement, at any depth, from the outside in.
    pub fn for_each_statement<'a>(&'a self, visit: &mut impl FnMut(&'a Statement)) {
        for statement in &self.statements {
            visit(statement);
            statement.op.blocks().into_iter().for_each(|inner| inner.for_each_statement(visit));
        }
    }

    /// Calls `visit` on every operand that the block reads or gives.
    pub fn for_each_use(&self, visit: &mut impl FnMut(Operand)) {
        self.statements.iter().for_each(|statement| statement.op.for_each_use(visit));
        self.results.iter().copied().for_each(visit);
    }
}

impl Program {
    /// The bodies of the functions, and then that of the program.
    pub fn blocks(&self) -> impl Iterator<Item = &Block> {
        self.functions.values().map(|function| &function.body).chain(Some(&self.body))
    }

    pub fn blocks_mut(&mut self) -> impl Iterator<Item = &mut Block> {
        self.functions.values_mut().map(|function| &mut function.body).chain(Some(&mut self.body))
    }
}

/// The number of statements, at any depth.
pub fn count_statements<'a>(statements: impl IntoIterator<Item = &'a Statement>) -> usize {
    let inside = |op: &Op| {
        op.blocks().iter().map(|block| count_statements(&block.statements)).sum::<usize>()
    };
    statements.into_iter().map(|statement| 1 + inside(&statement.op)).sum()
}

/// The message of a `Check` without the clauses that show values.
pub fn message_alone(message: &str) -> &str {
    let before = message.find("{0}").map(|shown| &message[..shown]);
    before.and_then(|before| before.rfind([':', ','])).map_or(message, |end| &message[..end])
}
