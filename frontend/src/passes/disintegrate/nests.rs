//! Regrouping long else-if chains, so that their branches nest only logarithmically deep.
//!
//! Solving inside an arm copies the arm, and the draws that it wants. Level by level, that is
//! quadratic in the depth. So a chain is cut in the middle: one branch asks whether the second half
//! is reached, and each of its arms holds a half. The conditions are then computed more than once,
//! so a chain ends at any effect that comes before a condition.

use super::copy::Copier;
use super::facts::Functions;
use super::solver::size;
use crate::ir::builder::Builder;
use crate::ir::{Block, Literal, Op, Operand, Program, Statement, remove_dead};
use crate::types::Type;

/// A chain that is longer than the first is cut into pieces that are no longer than the second.
const LONGEST: (usize, usize) = (32, 8);
/// The most statements that an arm may hold beside the next branch. They go into both halves.
const MOST_REPEATED: usize = 64;

/// A branch, and the way to the next branch of its chain.
struct Link<'a> {
    branch: &'a Statement,
    condition: Operand,
    /// The value of the condition that leads on.
    truth: bool,
    onward: &'a Block,
    /// The position of the next branch in that arm.
    next: usize,
    aside: &'a Block,
}

/// Gives a program that has the same effects and results, and no long chain.
pub fn regroup(mut program: Program) -> Program {
    let builder = Builder::new(std::mem::take(&mut program.vars), program.span);
    let mut regrouper = Regrouper { builder, functions: program.functions.clone(), cuts: 0 };
    program.blocks_mut().for_each(|block| regrouper.block(block, LONGEST.0));
    program.vars = regrouper.builder.vars;
    if regrouper.cuts > 0 {
        remove_dead(&mut program);
    }
    program
}

struct Regrouper {
    builder: Builder,
    functions: Functions,
    cuts: usize,
}

impl Regrouper {
    fn block(&mut self, block: &mut Block, longest: usize) {
        if block.statements.iter().all(|statement| statement.op.blocks().is_empty()) {
            return;
        }
        for mut statement in std::mem::take(&mut block.statements) {
            let mut chain = self.chain(&statement);
            let is_long = chain.len() >= longest;
            if is_long {
                chain.reverse();
                self.builder.open();
                let op = self.cut(&chain[..chain.len().div_ceil(2)]);
                block.statements.extend(self.builder.close(Vec::new()).statements);
                statement.op = op;
            }
            for inner in statement.op.blocks_mut() {
                self.block(inner, if is_long { LONGEST.1 } else { longest });
            }
            block.statements.push(statement);
        }
    }

    /// The longest chain that starts at a statement, from the inside out.
    fn chain<'a>(&self, branch: &'a Statement) -> Vec<Link<'a>> {
        let Op::If { condition, ref then, ref otherwise } = branch.op else { return Vec::new() };
        let mut longest = Vec::new();
        for (truth, onward, aside) in [(true, then, otherwise), (false, otherwise, then)] {
            let all = &onward.statements;
            for (next, inner) in all.iter().enumerate().filter(|_| all.len() <= MOST_REPEATED) {
                if next > 0 && all[next - 1].op.has_effects(&self.functions) {
                    break;
                }
                let others = all[..next].iter().chain(&all[next + 1..]);
                let inside = others.flat_map(|other| other.op.blocks()).map(size);
                if matches!(inner.op, Op::If { .. })
                    && all.len() + inside.sum::<usize>() <= MOST_REPEATED
                {
                    let mut chain = self.chain(inner);
                    chain.push(Link { branch, condition, truth, onward, next, aside });
                    longest = if chain.len() > longest.len() { chain } else { longest };
                }
            }
        }
        longest
    }

    /// A branch on whether all these links are passed. Its condition is written to the open block.
    fn cut(&mut self, links: &[Link]) -> Op {
        self.cuts += 1;
        let mut writer = Writer { builder: &mut self.builder, copier: Copier::default() };
        let test = writer.passes(links);
        let onward = writer.block(|writer| writer.beyond(links));
        branch(test, onward, writer.block(|writer| writer.short_of(links)))
    }
}

/// A branch that goes onward if a condition has a value.
fn branch((condition, truth): (Operand, bool), onward: Block, aside: Block) -> Op {
    let (then, otherwise) = if truth { (onward, aside) } else { (aside, onward) };
    Op::If { condition, then, otherwise }
}

struct Writer<'a> {
    builder: &'a mut Builder,
    copier: Copier,
}

impl Writer<'_> {
    fn block(&mut self, body: impl FnOnce(&mut Self) -> Vec<Operand>) -> Block {
        self.builder.open();
        let results = body(self);
        self.builder.close(results)
    }

    fn copy(&mut self, statements: &[Statement]) {
        statements.iter().for_each(|statement| self.copier.statement(self.builder, statement));
    }

    /// Copies what comes before the next branch.
    fn enter(&mut self, link: &Link) {
        self.copy(&link.onward.statements[..link.next]);
    }

    /// Copies what comes after the next branch, given its values, and gives those of this one.
    fn leave(&mut self, link: &Link, values: Vec<Operand>) -> Vec<Operand> {
        self.copier.substitution.bind_all(&link.onward.statements[link.next].outs, &values);
        self.copy(&link.onward.statements[link.next + 1..]);
        self.copier.substitution.operands(&link.onward.results)
    }

    /// A boolean, and the value that it has just when all the links are passed. A condition is
    /// computed only where the source computes it.
    fn passes(&mut self, links: &[Link]) -> (Operand, bool) {
        if let [link] = links {
            return (self.copier.substitution.operand(link.condition), link.truth);
        }
        let (first, second) = links.split_at(links.len() / 2);
        let test = self.passes(first);
        self.builder.open();
        first.iter().for_each(|link| self.enter(link));
        let (rest, truth) = self.passes(second);
        let onward = self.builder.close(vec![rest]);
        let aside = self.block(|_| vec![Literal::Bool(!truth).into()]);
        self.builder.span = first[0].branch.span;
        (self.builder.emit(branch(test, onward, aside), [Type::Bool])[0], truth)
    }

    /// The values of the chain where all the links are passed.
    fn beyond(&mut self, links: &[Link]) -> Vec<Operand> {
        let (last, earlier) = links.split_last().expect("a half has a link");
        earlier.iter().for_each(|link| self.enter(link));
        let values = self.copier.inline(self.builder, last.onward);
        earlier.iter().rfold(values, |values, link| self.leave(link, values))
    }

    /// The values of the chain where some link is not passed.
    fn short_of(&mut self, links: &[Link]) -> Vec<Operand> {
        let (link, later) = links.split_first().expect("a half has a link");
        if later.is_empty() {
            return self.copier.inline(self.builder, link.aside);
        }
        let condition = self.copier.substitution.operand(link.condition);
        let aside = self.copier.block(self.builder, link.aside);
        let onward = self.block(|this| {
            this.enter(link);
            let values = this.short_of(later);
            this.leave(link, values)
        });
        let types: Vec<Type> =
            onward.results.iter().map(|&result| self.builder.ty(result)).collect();
        self.builder.span = link.branch.span;
        self.builder.emit(branch((condition, link.truth), onward, aside), types)
    }
}
