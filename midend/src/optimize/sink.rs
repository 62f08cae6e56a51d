//! Moves each computation into the arm of a branch that alone uses it.
//!
//! ```text
//! t = exp(x); y = if c { t } else { 0 }   ⇒   y = if c { exp(x) } else { 0 }
//! ```
//!
//! Nothing moves into a loop, unless into a rare arm there.

use cranelift_entity::SecondaryMap;

use crate::ssa::{Inst, Kernel, Op, Region, Value};

pub fn sink(kernel: &mut Kernel) {
    let mut sinker = Sinker { nodes: Vec::new(), users: SecondaryMap::new() };
    for region in kernel.regions_mut() {
        let root = sinker.visit(std::mem::take(region), None, Kind::Other);
        *region = sinker.assemble(root);
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Arm { rare: bool },
    Other,
}

/// A region, as a node in the tree of regions.
struct Node {
    parent: Option<usize>,
    depth: usize,
    kind: Kind,
    /// Its parameters and results.
    shell: Region,
    /// Last first, each with the nodes of its regions.
    insts: Vec<(Inst, Vec<usize>)>,
}

struct Sinker {
    nodes: Vec<Node>,
    /// The innermost node that holds all the uses of each value so far.
    users: SecondaryMap<Value, Option<usize>>,
}

impl Sinker {
    fn visit(&mut self, mut region: Region, parent: Option<usize>, kind: Kind) -> usize {
        let here = self.nodes.len();
        let insts = std::mem::take(&mut region.insts);
        let (results, depth) =
            (region.results.clone(), parent.map_or(0, |p| self.nodes[p].depth + 1));
        self.nodes.push(Node { parent, depth, kind, shell: region, insts: Vec::new() });
        self.record(&results, here);
        for mut inst in insts.into_iter().rev() {
            let destination = self.destination(&inst, here);
            self.record(&inst.args, destination);
            let kind = match inst.op {
                Op::If { rare } => Kind::Arm { rare },
                _ => Kind::Other,
            };
            let regions = std::mem::take(&mut inst.regions).into_iter().enumerate();
            let children = regions.map(|(position, region)| {
                let kind = if position == 1 { Kind::Arm { rare: false } } else { kind };
                self.visit(region, Some(destination), kind)
            });
            let children = children.collect();
            self.nodes[destination].insts.push((inst, children));
        }
        here
    }

    fn record(&mut self, used: &[Value], node: usize) {
        for value in used {
            self.users[*value] =
                Some(self.users[*value].map_or(node, |other| self.common(node, other)));
        }
    }

    fn common(&self, mut a: usize, mut b: usize) -> usize {
        while a != b {
            if self.nodes[a].depth < self.nodes[b].depth {
                std::mem::swap(&mut a, &mut b);
            }
            // Only constants are used under two roots.
            let Some(parent) = self.nodes[a].parent else { break };
            a = parent;
        }
        a
    }

    fn destination(&self, inst: &Inst, here: usize) -> usize {
        let users = inst.outs.iter().filter_map(|out| self.users[*out]);
        let Some(users) = users.reduce(|a, b| self.common(a, b)).filter(|users| *users != here)
        else {
            return here;
        };
        if inst.any(&mut |inner| !inner.op.is_pure() && inner.op != Op::Window) {
            return here;
        }
        let path = std::iter::successors(Some(users), |node| self.nodes[*node].parent);
        let path: Vec<usize> = path.take_while(|node| *node != here).collect();
        let kind = |node: &&usize| self.nodes[**node].kind;
        let rare = path.iter().find(|node| kind(node) == Kind::Arm { rare: true });
        let plain = path.iter().rev().take_while(|node| kind(node) != Kind::Other).last();
        // A loop is too costly to repeat, even rarely.
        let has_loop =
            inst.any(&mut |inner| inner.op.is_loop() || matches!(inner.op, Op::Dense(_)));
        *rare.filter(|_| !has_loop).or(plain).unwrap_or(&here)
    }

    fn assemble(&mut self, node: usize) -> Region {
        let mut region = std::mem::take(&mut self.nodes[node].shell);
        for (mut inst, children) in std::mem::take(&mut self.nodes[node].insts).into_iter().rev() {
            inst.regions = children.into_iter().map(|child| self.assemble(child)).collect();
            region.insts.push(inst);
        }
        region
    }
}

#[cfg(test)]
mod tests {
    use crate::ssa::testing::after;

    #[test]
    fn work_moves_into_the_arm_that_uses_it() {
        let before = "
            run {
              c: bool = input.0
              x: float = draw.normal
              t: float = exp x
              y: float = if c {
                yield t
              } {
                yield 0.0
              }
              yield y
            }";
        insta::assert_snapshot!(after(super::sink, before), @"
        run {
          v0: bool = input.0
          v1: float = draw.normal
          v2: float = if v0 {
            v3: float = exp v1
            yield v3
          } {
            yield 0.0
          }
          yield v2
        }
        ");
    }
}
