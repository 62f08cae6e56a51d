//! Balancing long else-if ladders, so that their branches nest only logarithmically deep.
//!
//! Solving inside an arm copies the arm, and the draws that it demands. Level by level, that is
//! quadratic in the depth. So a ladder is cut in the middle: one branch asks whether the second half
//! is reached, and each of its arms holds a half. The conditions are then computed more than once,
//! so a ladder ends at any effect that comes before a condition.
//!
//! ```text
//! if a: p else: if b: q else: if c: r else: s
//!     ⇒    if a || b: (if a: p else: q) else: (if c: r else: s)
//! ```

use crate::ir::builder::Builder;
use crate::ir::{
    Block, Folding, Functions, Literal, Op, Operand, Program, Rewrite, Statement, Substitution,
    count_statements, remove_dead,
};
use crate::types::Type;

/// A ladder that is longer than the first is cut into pieces that are no longer than the second.
const LONGEST: (usize, usize) = (32, 8);
/// The most statements that an arm may hold beside the next branch. They go into both halves.
const MOST_REPEATED: usize = 64;

/// A branch, and where the next branch of its ladder is.
struct Rung<'a> {
    branch: &'a Statement,
    condition: Operand,
    /// The value of the condition that leads on.
    truth: bool,
    onward: &'a Block,
    /// The position of the next branch in that arm.
    next: usize,
    aside: &'a Block,
}

/// Gives a program that has the same effects and results, and no long ladder.
pub fn balance(mut program: Program) -> Program {
    let builder = Builder::new(std::mem::take(&mut program.vars), program.span);
    let mut balancer = Balancer { builder, functions: program.functions.clone(), cuts: 0 };
    program.blocks_mut().for_each(|block| balancer.block(block, LONGEST.0));
    program.vars = balancer.builder.vars;
    if balancer.cuts > 0 {
        remove_dead(&mut program);
    }
    program
}

struct Balancer {
    builder: Builder,
    functions: Functions,
    cuts: usize,
}

impl Balancer {
    fn block(&mut self, block: &mut Block, longest: usize) {
        if block.statements.iter().all(|statement| statement.op.blocks().is_empty()) {
            return;
        }
        for mut statement in std::mem::take(&mut block.statements) {
            let mut ladder = self.ladder(&statement);
            let is_long = ladder.len() >= longest;
            if is_long {
                ladder.reverse();
                self.builder.open();
                let op = self.cut(&ladder[..ladder.len().div_ceil(2)]);
                block.statements.extend(self.builder.close(Vec::new()).statements);
                statement.op = op;
            }
            for inner in statement.op.blocks_mut() {
                self.block(inner, if is_long { LONGEST.1 } else { longest });
            }
            block.statements.push(statement);
        }
    }

    /// The longest ladder that starts at a statement, from the inside out.
    fn ladder<'a>(&self, branch: &'a Statement) -> Vec<Rung<'a>> {
        let Op::If { condition, ref then, ref otherwise } = branch.op else { return Vec::new() };
        let mut longest = Vec::new();
        for (truth, onward, aside) in [(true, then, otherwise), (false, otherwise, then)] {
            let all = &onward.statements;
            for (next, inner) in all.iter().enumerate().filter(|_| all.len() <= MOST_REPEATED) {
                if next > 0 && all[next - 1].op.has_effects(&self.functions) {
                    break;
                }
                let others = all[..next].iter().chain(&all[next + 1..]);
                let inside = others
                    .flat_map(|other| other.op.blocks())
                    .map(|it| count_statements(&it.statements));
                if matches!(inner.op, Op::If { .. })
                    && all.len() + inside.sum::<usize>() <= MOST_REPEATED
                {
                    let mut ladder = self.ladder(inner);
                    ladder.push(Rung { branch, condition, truth, onward, next, aside });
                    longest = if ladder.len() > longest.len() { ladder } else { longest };
                }
            }
        }
        longest
    }

    /// A branch on whether all these rungs are passed. Its condition is written to the open block.
    fn cut(&mut self, rungs: &[Rung]) -> Op {
        self.cuts += 1;
        let mut writer = Writer { builder: &mut self.builder, map: Substitution::default() };
        let test = writer.passes(rungs);
        let onward = writer.block(|writer| writer.beyond(rungs));
        branch(test, onward, writer.block(|writer| writer.short_of(rungs)))
    }
}

/// A branch that goes onward if a condition has a value.
fn branch((condition, truth): (Operand, bool), onward: Block, aside: Block) -> Op {
    let (then, otherwise) = if truth { (onward, aside) } else { (aside, onward) };
    Op::If { condition, then, otherwise }
}

struct Writer<'a> {
    builder: &'a mut Builder,
    map: Substitution,
}

impl Writer<'_> {
    fn block(&mut self, body: impl FnOnce(&mut Self) -> Vec<Operand>) -> Block {
        self.builder.open();
        let results = body(self);
        self.builder.close(results)
    }

    fn copy(&mut self, statements: &[Statement]) {
        statements
            .iter()
            .for_each(|statement| Folding(self.builder).copy(&mut self.map, statement));
    }

    /// Copies what comes before the next branch.
    fn enter(&mut self, rung: &Rung) {
        self.copy(&rung.onward.statements[..rung.next]);
    }

    /// Copies what comes after the next branch, given its values, and gives those of this one.
    fn leave(&mut self, rung: &Rung, values: Vec<Operand>) -> Vec<Operand> {
        self.map.bind_all(&rung.onward.statements[rung.next].outs, &values);
        self.copy(&rung.onward.statements[rung.next + 1..]);
        self.map.operands(&rung.onward.results)
    }

    /// A boolean, and the value that it has just when all the rungs are passed. A condition is
    /// computed only where the ladder computed it.
    fn passes(&mut self, rungs: &[Rung]) -> (Operand, bool) {
        if let [rung] = rungs {
            return (self.map.operand(rung.condition), rung.truth);
        }
        let (first, second) = rungs.split_at(rungs.len() / 2);
        let test = self.passes(first);
        self.builder.open();
        first.iter().for_each(|rung| self.enter(rung));
        let (rest, truth) = self.passes(second);
        let onward = self.builder.close(vec![rest]);
        let aside = self.block(|_| vec![Literal::Bool(!truth).into()]);
        self.builder.span = first[0].branch.span;
        (self.builder.emit(branch(test, onward, aside), [Type::Bool])[0], truth)
    }

    /// The values of the ladder where all the rungs are passed.
    fn beyond(&mut self, rungs: &[Rung]) -> Vec<Operand> {
        let (last, earlier) = rungs.split_last().expect("a half has a rung");
        earlier.iter().for_each(|rung| self.enter(rung));
        let values = Folding(self.builder).inline(&mut self.map, last.onward);
        earlier.iter().rfold(values, |values, rung| self.leave(rung, values))
    }

    /// The values of the ladder where some rung is not passed.
    fn short_of(&mut self, rungs: &[Rung]) -> Vec<Operand> {
        let (rung, later) = rungs.split_first().expect("a half has a rung");
        if later.is_empty() {
            return Folding(self.builder).inline(&mut self.map, rung.aside);
        }
        let condition = self.map.operand(rung.condition);
        let aside = Folding(self.builder).copy_block(&mut self.map, rung.aside);
        let onward = self.block(|this| {
            this.enter(rung);
            let values = this.short_of(later);
            this.leave(rung, values)
        });
        let types: Vec<Type> =
            onward.results.iter().map(|&result| self.builder.ty(result)).collect();
        self.builder.span = rung.branch.span;
        self.builder.emit(branch((condition, rung.truth), onward, aside), types)
    }
}
