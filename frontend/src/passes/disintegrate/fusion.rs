//! Fusing a loop with the loop that draws the array that it reads, so that each round holds the
//! draw that it is to solve for.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::copy::Elements;
use super::figure7::forward::fwd_eval;
use super::figure7::heap::NodeId;
use super::loops::{Loop, is_output, loop_op, recurrences};
use super::messages::Reason;
use super::solver::{Emit, Solver, Step, blocked};
use crate::ir::builder::Builder;
use crate::ir::{Literal, Note, Op, Operand, Statement, Var};
use crate::tables::Prim;
use crate::types::Type;

/// How deep an index expression is looked into.
const DEEPEST_INDEX: usize = 8;

/// The indices in one loop, as functions of its round.
pub struct Indices<'a> {
    pub shape: Loop<'a>,
    definitions: FxHashMap<Var, &'a Op>,
    /// The variables that the loop and the loops in it bind for their bodies.
    binders: FxHashSet<Var>,
}

impl<'a> Indices<'a> {
    pub fn of(op: &'a Op) -> Option<Self> {
        let shape = Loop::of(op)?;
        let (mut definitions, mut binders) = (FxHashMap::default(), FxHashSet::default());
        binders.extend(op.binders());
        shape.body.for_each_statement(&mut |statement| {
            definitions.extend(statement.outs.iter().map(|&out| (out, &statement.op)));
            binders.extend(statement.op.binders());
        });
        Some(Self { shape, definitions, binders })
    }

    /// The start of a part of the state that goes up by one in each round.
    fn counter(&self, var: Var) -> Option<Operand> {
        let position = self.shape.state.iter().position(|&(state, _)| state == var)?;
        let Op::Prim(Prim::Add, terms) =
            self.definitions.get(&self.shape.body.results[position].var()?)?
        else {
            return None;
        };
        let is_one =
            |term: &Operand| matches!(term.literal(), Some(Literal::Nat(1) | Literal::Int(1)));
        (terms.contains(&var.into()) && terms.iter().any(is_one))
            .then_some(self.shape.state[position].1)
    }

    /// Whether the loop binds a variable for its body, or in it.
    pub fn binds(&self, var: Var) -> bool {
        self.binders.contains(&var) || self.definitions.contains_key(&var)
    }

    /// Writes the value of an index in the first round, as an int, and gives what each round adds.
    pub fn line(
        &self,
        builder: &mut Builder,
        index: Operand,
        depth: usize,
    ) -> Option<(Operand, i64)> {
        let signed = |builder: &mut Builder, whole| match builder.ty(whole) {
            Type::Nat => Some(builder.prim(Prim::ToInt, &[whole])),
            ty => (ty == Type::Int).then_some(whole),
        };
        let var = match index {
            Operand::Var(var) if var == self.shape.index => {
                return Some((Literal::Int(0).into(), 1));
            }
            Operand::Var(var) if self.binders.contains(&var) => {
                return Some((signed(builder, self.counter(var)?)?, 1));
            }
            Operand::Var(var) if self.binds(var) => var,
            _ => return Some((signed(builder, index)?, 0)),
        };
        let (prim, operands) = match self.definitions[&var] {
            Op::Size(array) if array.var().is_some_and(|array| !self.binds(array)) => {
                let size = builder.size(*array);
                return Some((signed(builder, size)?, 0));
            }
            Op::Prim(prim, operands) if depth < DEEPEST_INDEX => (*prim, operands),
            _ => return None,
        };
        let lines = operands.iter().map(|&operand| self.line(builder, operand, depth + 1));
        let (starts, steps): (Vec<Operand>, Vec<i64>) =
            lines.collect::<Option<Vec<_>>>()?.into_iter().unzip();
        let step = match (prim, &steps[..]) {
            (Prim::ToNat | Prim::ToInt, &[step]) => return Some((starts[0], step)),
            (Prim::Neg, &[step]) => -step,
            (Prim::Add, &[first, second]) => first + second,
            (Prim::Sub, &[first, second]) => first - second,
            (Prim::Mul | Prim::Min | Prim::Max, [0, 0]) => 0,
            _ => return None,
        };
        Some((builder.prim(prim, &starts), step))
    }

    /// The same without writing anything, for a start that is of use only if it is a constant.
    pub fn peek(&self, builder: &mut Builder, index: Operand) -> Option<(Operand, i64)> {
        builder.open();
        let line = self.line(builder, index, 0);
        builder.close(Vec::new());
        line
    }
}

/// The distinct indices at which an operation reads some arrays, if it uses them in no other way
/// but for their size.
pub fn indices_into(op: &Op, arrays: &FxHashSet<Var>) -> Option<Vec<Operand>> {
    let is_array = |atom: &Operand| atom.var().is_some_and(|var| arrays.contains(&var));
    let mut found = Vec::new();
    match op {
        Op::Index(array, index) if is_array(array) => found.push(*index),
        Op::Size(_) => {}
        _ if op.operands().into_iter().any(is_array) => return None,
        _ => {}
    }
    for block in op.blocks() {
        if block.results.iter().any(is_array) {
            return None;
        }
        for statement in &block.statements {
            let inner = indices_into(&statement.op, arrays)?;
            found.extend(
                inner.into_iter().filter(|index| !found.contains(index)).collect::<Vec<_>>(),
            );
        }
    }
    Some(found)
}

impl Solver {
    /// Makes one loop of two and those between them, or takes a step toward that.
    pub fn fuse(&mut self, source: NodeId, consumer: NodeId) -> Step {
        let nodes = self.between_nodes(&[source], consumer);
        let statements: Vec<_> = nodes.iter().map(|&node| self.heap().statement(node)).collect();
        if self.know_sizes(&nodes, &statements) {
            return Ok(());
        }
        if self.are_aligned(&statements) {
            let fused = self.fused(&statements);
            let loops = nodes
                .iter()
                .zip(&statements)
                .filter(|(_, statement)| Loop::of(&statement.op).is_some());
            loops.for_each(|(&node, _)| self.remove(node));
            self.replace(consumer, fused);
            return Ok(());
        }
        let earlier = &statements[..statements.len().saturating_sub(1)];
        let arrays = earlier.iter().flat_map(|statement| statement.outs.clone()).collect();
        if recurrences::carry_prefixes(self, &arrays, consumer)
            || self.inline_maps(&statements, consumer)
            || recurrences::carry_lags(self, &statements, source, consumer).is_some()
        {
            return Ok(());
        }
        let name = self
            .heap()
            .statement(source)
            .outs
            .iter()
            .find_map(|&out| self.builder.vars[out].name.clone());
        blocked(self.heap().statement(consumer).span, Reason::Misaligned(name), None)
    }

    /// Fuses each loop with effects with the plates of draws that it reads, where it can be.
    pub fn fuse_all(&mut self) -> Step {
        let acts = |this: &Self, node| {
            let statement = this.heap().get(node);
            statement.is_some_and(|found| {
                matches!(found.op, Op::Plate { .. })
                    && this.computed(&found).len() < found.outs.len().max(1)
            })
        };
        for consumer in self.heap().nodes() {
            let mut tried = FxHashSet::default();
            while acts(self, consumer) {
                let mut ancestors: Vec<NodeId> =
                    self.heap().reads(consumer).map(|(_, home)| home).collect();
                ancestors.extend(
                    ancestors
                        .clone()
                        .into_iter()
                        .flat_map(|map| self.heap().reads(map))
                        .map(|(_, home)| home),
                );
                let Some(source) = ancestors
                    .into_iter()
                    .find(|&source| acts(self, source) && !tried.contains(&source))
                else {
                    break;
                };
                if self.attempt(|this| this.fuse(source, consumer)).is_err() {
                    tried.insert(source);
                }
            }
        }
        Ok(())
    }

    /// Lets the size of a loop stand for that of its arrays. Says whether there was any such.
    fn know_sizes(&mut self, nodes: &[NodeId], statements: &[Rc<Statement>]) -> bool {
        let mut has_changed = false;
        for (&node, statement) in nodes.iter().zip(statements) {
            if let Op::Size(array) = statement.op
                && let Some(size) = self.size_of(array)
            {
                self.write(node, statement.span, |this| this.define(statement.outs[0], size));
                has_changed = true;
            }
        }
        has_changed
    }

    fn size_of(&self, array: Operand) -> Option<Operand> {
        let array = fwd_eval(self, array);
        let (_, statement) =
            self.find(array).filter(|found| is_output(&found.1, array.var().expect("found")))?;
        Some(Loop::of(&statement.op)?.size)
    }

    /// Whether two values are computed alike.
    pub fn are_alike(&self, a: Operand, b: Operand, depth: usize) -> bool {
        let [a, b] = [a, b].map(|atom| {
            match self.find(fwd_eval(self, atom)).and_then(|found| Note::of(&found.1.op)) {
                Some((_, same)) => fwd_eval(self, same),
                None => fwd_eval(self, atom),
            }
        });
        let (Some((_, first)), Some((_, second)), false) = (self.find(a), self.find(b), a == b)
        else {
            return a == b;
        };
        let is_same_step = match (&first.op, &second.op) {
            (Op::Prim(first, _), Op::Prim(second, _)) => first == second,
            (Op::Size(_), Op::Size(_)) | (Op::Index(..), Op::Index(..)) => true,
            _ => false,
        };
        let mut operands = first.op.operands().into_iter().zip(second.op.operands());
        is_same_step
            && depth < DEEPEST_INDEX
            && operands.all(|(&a, &b)| self.are_alike(a, b, depth + 1))
    }

    /// Whether the statements are loops of one size, each round of which reads only the same round
    /// of the others, and other names for their arrays.
    fn are_aligned(&mut self, statements: &[Rc<Statement>]) -> bool {
        let Some(first) = statements.first().and_then(|first| Loop::of(&first.op)) else {
            return false;
        };
        let (mut arrays, mut last_states) = (FxHashSet::default(), FxHashSet::default());
        statements.iter().all(|statement| {
            if statement.op.free_vars().iter().any(|var| last_states.contains(var)) {
                return false;
            }
            let Some(rounds) = Indices::of(&statement.op) else {
                arrays.extend(&statement.outs);
                return matches!(Note::of(&statement.op), Some((Note::Same, _)));
            };
            let indices = indices_into(&statement.op, &arrays);
            let (states, outputs) = statement.outs.split_at(rounds.shape.state.len());
            last_states.extend(states.iter().copied());
            arrays.extend(outputs);
            self.are_alike(first.size, rounds.shape.size, 0)
                && indices.is_some_and(|all| {
                    all.into_iter().all(|index| {
                        rounds.peek(&mut self.builder, index) == Some((Literal::Int(0).into(), 1))
                    })
                })
        })
    }

    fn fused(&mut self, statements: &[Rc<Statement>]) -> Statement {
        let size = Loop::of(&statements[0].op).expect("the source is a loop").size;
        self.copying(|copier, builder| {
            builder.open();
            let index = builder.fresh(None, Type::Nat);
            let (mut state, mut carried, mut given) = (Vec::new(), Vec::new(), Vec::new());
            for statement in statements {
                let Some(shape) = Loop::of(&statement.op) else {
                    copier.statement(builder, statement);
                    continue;
                };
                builder.vars[index].name = builder.vars[shape.index].name.clone();
                copier.substitution.bind(shape.index, index.into());
                state.extend(
                    shape
                        .state
                        .iter()
                        .map(|&(var, start)| (copier.substitution.rename(builder, var), start)),
                );
                let results: Vec<(Var, Operand)> = statement
                    .outs
                    .iter()
                    .copied()
                    .zip(copier.inline(builder, shape.body))
                    .collect();
                let (nexts, outputs) = results.split_at(shape.state.len());
                copier.elements.extend(
                    outputs.iter().map(|&(out, element)| (out, Elements::Only { element, size })),
                );
                carried.extend_from_slice(nexts);
                given.extend_from_slice(outputs);
            }
            let (outs, results) = carried.into_iter().chain(given).unzip();
            let op = loop_op(size, index, state, builder.close(results));
            Statement { outs, op, span: statements[statements.len() - 1].span }
        })
    }

    /// Writes a loop's body anew, reading some arrays in another way.
    fn reread(
        &mut self,
        consumer: NodeId,
        elements: FxHashMap<Var, Elements>,
        aliases: &[Rc<Statement>],
    ) -> Statement {
        let Statement { outs, op: old, span } = &*self.heap().statement(consumer);
        let mut op = old.without_blocks();
        *op.blocks_mut()[0] = self.copying(|copier, builder| {
            copier.elements = elements;
            aliases
                .iter()
                .filter(|alias| is_alias(alias))
                .for_each(|alias| copier.statement(builder, alias));
            copier.block(builder, old.blocks()[0])
        });
        Statement { outs: outs.clone(), op, span: *span }
    }

    /// Computes in the consumer the elements that it reads of arrays made without effects.
    fn inline_maps(&mut self, statements: &[Rc<Statement>], consumer: NodeId) -> bool {
        let earlier = &statements[..statements.len().saturating_sub(1)];
        let elements: FxHashMap<Var, Elements> =
            earlier.iter().flat_map(|map| self.computed(map)).collect();
        let reads = |statement: &Statement| {
            statement.op.free_vars().iter().any(|var| elements.contains_key(var))
        };
        let is_read = earlier.iter().filter(|alias| is_alias(alias)).any(|alias| reads(alias));
        let rewritten = self.reread(consumer, elements.clone(), earlier);
        let is_progress =
            (is_read || reads(&self.heap().statement(consumer))) && !reads(&rewritten);
        if is_progress {
            self.replace(consumer, rewritten);
        }
        is_progress
    }

    /// How to compute the elements of the arrays that a statement makes, if that has no effects.
    pub fn computed(&self, statement: &Statement) -> Vec<(Var, Elements)> {
        let Op::Plate { body, .. } = &statement.op else { return Vec::new() };
        let mut acts = false;
        body.for_each_statement(&mut |inner| {
            acts |= !matches!(inner.op, Op::Check { .. } | Op::If { .. } | Op::Plate { .. })
                && self.has_effects(&inner.op);
        });
        if acts {
            return Vec::new();
        }
        let plate = Rc::new(statement.clone());
        let each = statement.outs.iter().enumerate();
        each.map(|(column, &out)| (out, Elements::Computed { plate: plate.clone(), column }))
            .collect()
    }
}

pub fn is_alias(statement: &Statement) -> bool {
    matches!(Note::of(&statement.op), Some((Note::Same, _)))
}
