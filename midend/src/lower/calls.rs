//! Recursive functions. One that calls itself in tail position becomes a loop.

use cranelift_entity::EntityRef;
use hkc_frontend::ir::{Block, FunctionId, Op as Residual, Operand, Statement};
use hkc_frontend::types::Type;

use super::leaves::declared_parts;
use super::{Lowered, Lowering, parts};
use crate::ssa::{Arith, Function, Inst, Nest, Op, Range, Ty};

/// The most calls that can be in progress.
const MAX_CALL_DEPTH: i64 = 100_000;

impl Lowering<'_> {
    /// Finds the functions that can change the log weight.
    pub(super) fn find_weighing(&mut self) {
        let is_new = |this: &Self, id: FunctionId| {
            let mut statements = this.program.functions[id].body.statements.iter();
            !this.weighing.contains(id) && statements.any(|statement| this.weighs(&statement.op))
        };
        loop {
            let found: Vec<_> =
                self.program.functions.keys().filter(|id| is_new(self, *id)).collect();
            if found.is_empty() {
                return;
            }
            self.weighing.extend(found);
        }
    }

    pub(super) fn call(&mut self, callee: FunctionId, arguments: &[Operand]) -> Vec<Lowered> {
        let function = &self.program.functions[callee];
        let arguments = self.operands(arguments);
        let weighs = self.weighing.contains(callee);
        self.scope(weighs, &function.results, |this| {
            let too_deep = this.b.exceeds(this.depth, (MAX_CALL_DEPTH - 1) as f64);
            let name = &function.name;
            let message = format!(
                "the recursion of `{name}` is past the depth limit of {MAX_CALL_DEPTH} calls"
            );
            this.fail_if(too_deep, &message, &[]);
            let depth = this.b.with(Arith::Add, this.depth, 1.0);

            let results = function.results.iter().flat_map(declared_parts);
            let outs = [(Ty::FLOAT, Range::LOG_WEIGHT)].into_iter().chain(results);
            let outs = outs.map(|(ty, range)| this.b.values.fresh(ty, range)).collect();
            let args = [vec![this.log_weight, depth], parts(&arguments)].concat();
            let outs = this.b.push(Inst::new(outs, Op::Call(callee.index() as u32), args));
            if weighs {
                this.log_weight = outs[0];
            }
            let mut outs = outs.into_iter().skip(1);
            function.results.iter().map(|leaf| this.assemble(leaf, false, &mut outs)).collect()
        })
    }

    /// A function takes the log weight and the depth before its parameters, and gives the log weight
    /// before its results.
    pub(super) fn function(&mut self, id: FunctionId) {
        let function = &self.program.functions[id];
        self.b.open(Nest::Once);
        self.log_weight = self.b.param(Ty::FLOAT, Range::LOG_WEIGHT);
        if !self.weighing.contains(id) {
            // The scope around each call has seen that the sample is alive.
            self.log_weight = self.b.float(0.0);
        }
        self.depth = self.b.param(Ty::INT, Range::new(0.0, MAX_CALL_DEPTH as f64));
        let types = self.types(&function.parameters);
        let parameters: Vec<Lowered> = types.iter().map(|leaf| self.param(leaf)).collect();
        let results = if ends_in_call(&function.body, id) {
            self.tail_loop(id, &parameters)
        } else {
            self.bind_parameters(id, &parameters);
            self.block(&function.body)
        };
        let body = self.b.close([vec![self.log_weight], parts(&results)].concat());
        self.span = function.body.statements.last().map_or(self.program.span, |last| last.span);
        let message = format!("the recursion of `{}` is too deep for the stack", function.name);
        let overflow_site = self.site(&message, [false; 2]) as u32;
        let name = format!("{}.{}", function.name, id.index());
        self.kernel.functions.push(Function {
            name,
            draws: function.is_measure,
            body,
            overflow_site,
        });
    }

    fn bind_parameters(&mut self, id: FunctionId, values: &[Lowered]) {
        for (var, value) in self.program.functions[id].parameters.iter().zip(values) {
            self.env[*var] = Some(*value);
        }
    }

    /// A loop whose state is the log weight, the parameters and the results.
    fn tail_loop(&mut self, id: FunctionId, parameters: &[Lowered]) -> Vec<Lowered> {
        let function = &self.program.functions[id];
        let types = [self.types(&function.parameters), function.results.clone()].concat();
        let unset: Vec<Lowered> =
            function.results.iter().map(|leaf| self.undefined(leaf)).collect();
        let start = [vec![self.log_weight], parts(parameters), parts(&unset)].concat();

        self.b.open(Nest::Loop);
        self.log_weight = self.b.param(Ty::FLOAT, Range::LOG_WEIGHT);
        let state: Vec<Lowered> = types.iter().map(|leaf| self.param(leaf)).collect();
        self.bind_parameters(id, &state);
        let next = self.step(id, &function.body, &state, &[&[Type::Bool], &types[..]].concat());
        let alive = self.b.alive(self.log_weight);
        let again = self.b.and(next[0].value(), alive);
        let body = self.b.close([vec![again, self.log_weight], parts(&next[1..])].concat());

        let outs = body.params.iter().map(|param| self.b.values.like(*param)).collect();
        let outs = self.b.push(Inst::new(outs, Op::While, start).with(body));
        self.log_weight = outs[0];
        let mut outs = outs.into_iter().skip(1);
        let last: Vec<Lowered> =
            types.iter().map(|leaf| self.assemble(leaf, false, &mut outs)).collect();
        last[parameters.len()..].to_vec()
    }

    /// Lowers a block in tail position to whether the loop goes on, and its next state.
    fn step(
        &mut self,
        id: FunctionId,
        block: &Block,
        state: &[Lowered],
        types: &[Type],
    ) -> Vec<Lowered> {
        let (parameters, unset) = state.split_at(self.program.functions[id].parameters.len());
        let Some(tail) = tail(block).filter(|_| ends_in_call(block, id)) else {
            let results = self.block(block);
            return [&[Lowered::Plain(self.b.bool(false))], parameters, &results].concat();
        };
        self.statements(&block.statements[..block.statements.len() - 1]);
        match &tail.op {
            Residual::If { condition, then, otherwise } => {
                let condition = self.value(*condition);
                self.branch(condition, types, |this, first| {
                    this.step(id, if first { then } else { otherwise }, state, types)
                })
            }
            Residual::Call(_, arguments) => {
                let arguments = self.operands(arguments);
                [&[Lowered::Plain(self.b.bool(true))], &arguments[..], unset].concat()
            }
            _ => unreachable!("only calls and branches end in a call"),
        }
    }
}

/// The last statement, if its values are the block's results.
fn tail(block: &Block) -> Option<&Statement> {
    let gives_results = |last: &&Statement| {
        last.outs.iter().map(|out| Operand::Var(*out)).eq(block.results.iter().copied())
    };
    block.statements.last().filter(gives_results)
}

fn ends_in_call(block: &Block, id: FunctionId) -> bool {
    match tail(block).map(|tail| &tail.op) {
        Some(Residual::Call(callee, _)) => *callee == id,
        Some(Residual::If { then, otherwise, .. }) => {
            ends_in_call(then, id) || ends_in_call(otherwise, id)
        }
        _ => false,
    }
}
