//! Finding the `Observe` statements of a block and solving them, in the order of the source.

use cranelift_entity::EntityRef;

use super::copy::splice;
use super::heap::{Border, NodeId};
use super::solver::{Solver, Step};
use crate::ir::{Block, Op, Statement};

pub fn holds_observe(block: &Block) -> bool {
    block.statements.iter().any(|statement| is_or_holds_observe(&statement.op))
}

fn is_or_holds_observe(op: &Op) -> bool {
    matches!(op, Op::Observe { .. }) || op.blocks().into_iter().any(holds_observe)
}

impl Solver {
    /// Removes every `Observe` from the block being solved.
    pub fn observations(&mut self) -> Step {
        self.observations_since(0)
    }

    /// Does so for the nodes that were made after the first few.
    fn observations_since(&mut self, count: usize) -> Step {
        for node in (count..self.heap().nodes.len()).map(NodeId::new) {
            let statement = self.heap().nodes[node].statement.clone();
            let Some(statement) = statement.filter(|statement| is_or_holds_observe(&statement.op))
            else {
                continue;
            };
            match statement.op {
                Op::Observe { .. } => self.observation(node, &statement)?,
                Op::If { .. } | Op::Plus(_) | Op::Plate { .. } | Op::Chain { .. } => {
                    self.within(node, &[], &|this, _| this.observations())?;
                }
                _ => {
                    let mut statement = (*statement).clone();
                    for block in statement.op.blocks_mut() {
                        *block =
                            self.inside(std::mem::take(block), Border::Wall, Self::observations)?;
                    }
                    self.replace(node, statement);
                }
            }
        }
        Ok(())
    }

    fn observation(&mut self, node: NodeId, Statement { outs, op, span }: &Statement) -> Step {
        let Op::Observe { ty, target, body, reaches_out } = op else {
            unreachable!("the node observes")
        };
        let values = &body.results[..target.len()];
        let observe = |this: &mut Self, first| {
            this.observations_since(first)?;
            this.first_obstacle = None;
            this.observe_value(ty, values, target, *span)
        };
        let block = match reaches_out {
            true => body.clone(),
            false => self.inside(body.clone(), Border::Wall, |this| observe(this, 0))?,
        };
        let first = self.heap().nodes.len();
        self.heap_mut().remove(node);
        self.write(node, *span, |this| {
            let results = splice(&mut this.builder, block);
            outs.iter()
                .zip(&results[target.len()..])
                .for_each(|(&out, &result)| this.define(out, result));
        });
        if *reaches_out {
            let cursor = std::mem::replace(&mut self.heap_mut().cursor, node);
            observe(self, first)?;
            self.heap_mut().cursor = cursor;
        }
        Ok(())
    }
}
