//! Dead-code removal, in time linear in the size of the program.

use cranelift_entity::{EntityRef, PrimaryMap};

use super::{Block, FunctionId, Functions, Op, Operand, Program, Vars};

/// Removes statements without effects whose values are unused, unused results of `If`, `Plus`,
/// `Plate` and `Chain`, and unused functions. Effects stay, even draws that nothing reads.
pub fn remove_dead(program: &mut Program) {
    let first_statement = program.vars.len() + program.functions.len();
    let mut graph = Needs::new(program.vars.len(), &program.functions);
    for (id, function) in &program.functions {
        graph.whole(&function.body, graph.function(id));
    }
    let root = graph.node();
    graph.whole(&program.body, root);
    let live = graph.reached_from(root);

    let is_called = &live[program.vars.len()..first_statement];
    let mut kept = PrimaryMap::<FunctionId, ()>::new();
    let renumbered = is_called.iter().map(|&called| called.then(|| kept.push(()))).collect();
    let mut sweep = Sweep { live: &live, next: first_statement, renumbered };
    for (id, mut function) in std::mem::take(&mut program.functions) {
        sweep.block(&mut function.body);
        if is_called[id.index()] {
            program.functions.push(function);
        }
    }
    sweep.next += 1;
    sweep.block(&mut program.body);
}

/// The same for a piece of code on its own. The functions stay as they are.
pub fn remove_dead_from(block: &mut Block, vars: &Vars, functions: &Functions) {
    let mut graph = Needs::new(vars.len(), functions);
    let root = graph.node();
    graph.whole(block, root);
    let (live, renumbered) = (graph.reached_from(root), functions.keys().map(Some).collect());
    Sweep { live: &live, next: root + 1, renumbered }.block(block);
}

/// What each variable, function and statement needs. They are numbered in that order, and
/// statements in the order of a walk from the outside in.
struct Needs<'a> {
    vars: usize,
    functions: &'a Functions,
    /// For each node, its latest edge.
    latest: Vec<u32>,
    /// A node that is needed, and the edge before it from the same node. Edge 0 stands for none.
    edges: Vec<(u32, u32)>,
}

impl<'a> Needs<'a> {
    fn new(vars: usize, functions: &'a Functions) -> Self {
        let nodes = vars + functions.len();
        let (mut latest, mut edges) =
            (Vec::with_capacity(2 * nodes), Vec::with_capacity(4 * nodes));
        latest.resize(nodes, 0);
        edges.push((0, 0));
        Self { vars, functions, latest, edges }
    }

    fn node(&mut self) -> usize {
        self.latest.push(0);
        self.latest.len() - 1
    }

    fn needs(&mut self, node: usize, needed: usize) {
        let before = std::mem::replace(&mut self.latest[node], self.edges.len() as u32);
        self.edges.push((needed as u32, before));
    }

    fn function(&self, id: FunctionId) -> usize {
        self.vars + id.index()
    }

    fn reads(&mut self, node: usize, operand: Operand) {
        if let Operand::Var(var) = operand {
            self.needs(node, var.index());
        }
    }

    /// A block of which `owner` needs every effect and every result.
    fn whole(&mut self, block: &Block, owner: usize) {
        self.block(block, owner, owner);
        block.results.iter().for_each(|&result| self.reads(owner, result));
    }

    /// A block inside `parent`, whose effects `owner` needs.
    fn block(&mut self, block: &Block, parent: usize, owner: usize) {
        for statement in &block.statements {
            let node = self.node();
            let (op, outs) = (&statement.op, &statement.outs);
            self.needs(node, parent);
            outs.iter().for_each(|out| self.needs(out.index(), node));
            if let Op::Chain { steps, state, body, .. } = op {
                self.reads(node, *steps);
                for ((&(var, start), &next), out) in state.iter().zip(&body.results).zip(outs) {
                    self.reads(var.index(), start);
                    self.reads(var.index(), next);
                    self.reads(out.index(), var.into());
                }
            } else {
                op.for_each_operand(|&operand| self.reads(node, operand));
            }
            if let Op::Call(function, _) = op {
                self.needs(node, self.function(*function));
            }
            if has_optional_results(op) {
                if matches!(op, Op::Plus(_)) {
                    self.needs(owner, node);
                }
                for inner in op.blocks() {
                    self.block(inner, node, owner);
                    for (out, &result) in outs.iter().zip(&inner.results) {
                        self.reads(out.index(), result);
                    }
                }
            } else {
                if op.has_effects(self.functions) {
                    self.needs(owner, node);
                }
                op.blocks().into_iter().for_each(|inner| self.whole(inner, node));
            }
        }
    }

    fn reached_from(&self, root: usize) -> Vec<bool> {
        let mut live = vec![false; self.latest.len()];
        let mut pending = vec![root];
        while let Some(node) = pending.pop() {
            if !std::mem::replace(&mut live[node], true) {
                let mut edge = self.latest[node];
                while edge != 0 {
                    let (needed, before) = self.edges[edge as usize];
                    pending.push(needed as usize);
                    edge = before;
                }
            }
        }
        live
    }
}

/// Whether each variable that the statement binds goes with one result of its blocks.
fn has_optional_results(op: &Op) -> bool {
    use Op::{Chain, Fail, If, Plate, Plus, Undefined};
    matches!(op, If { .. } | Plus(_) | Plate { .. } | Chain { .. } | Undefined | Fail(..))
}

struct Sweep<'a> {
    live: &'a [bool],
    /// The number of the next statement.
    next: usize,
    renumbered: Vec<Option<FunctionId>>,
}

impl Sweep<'_> {
    fn block(&mut self, block: &mut Block) {
        block.statements.retain_mut(|statement| {
            let is_live = self.live[self.next];
            self.next += 1;
            statement.op.blocks_mut().into_iter().for_each(|inner| self.block(inner));
            let is_whole = || statement.outs.iter().all(|out| self.live[out.index()]);
            if is_live && has_optional_results(&statement.op) && !is_whole() {
                let mut used: Vec<bool> =
                    statement.outs.iter().map(|out| self.live[out.index()]).collect();
                if let Op::Chain { state, .. } = &mut statement.op {
                    for (flag, (var, _)) in used.iter_mut().zip(&*state) {
                        *flag = self.live[var.index()];
                    }
                    keep(state, &used);
                }
                keep(&mut statement.outs, &used);
                for inner in statement.op.blocks_mut() {
                    keep(&mut inner.results, &used);
                }
            }
            if let (true, Op::Call(function, _)) = (is_live, &mut statement.op) {
                *function =
                    self.renumbered[function.index()].expect("a live call keeps its function");
            }
            is_live
        });
    }
}

fn keep<T>(items: &mut Vec<T>, used: &[bool]) {
    let mut used = used.iter();
    items.retain(|_| used.next() == Some(&true));
}
