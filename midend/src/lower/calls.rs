//! Recursive functions. One that calls itself in tail position becomes a loop.

use cranelift_entity::EntityRef;
use hkc_frontend::ir::{Block, FunctionId, Op as Residual, Operand, Statement, Var};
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
        self.bind_parameters(&function.parameters, &parameters);
        let results = if ends_in_call(&function.body, id) {
            self.tail_loop(id)
        } else {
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

    fn bind_parameters(&mut self, parameters: &[Var], values: &[Lowered]) {
        for (var, value) in parameters.iter().zip(values) {
            self.env[*var] = Some(*value);
        }
    }

    /// A loop whose state is the log weight, the parameters that change and the results.
    fn tail_loop(&mut self, id: FunctionId) -> Vec<Lowered> {
        let function = &self.program.functions[id];
        let changes =
            |k: &usize| changes_parameter(&function.body, id, *k, function.parameters[*k]);
        let changing: Vec<usize> = (0..function.parameters.len()).filter(changes).collect();
        let vars: Vec<Var> = changing.iter().map(|k| function.parameters[*k]).collect();
        let types = [self.types(&vars), function.results.clone()].concat();
        let first: Vec<Lowered> = vars.iter().map(|var| self.operand((*var).into())).collect();
        let start = [vec![self.log_weight], parts(&first), parts(&self.unset(id))].concat();

        self.b.open(Nest::Loop);
        self.log_weight = self.b.param(Ty::FLOAT, Range::LOG_WEIGHT);
        let state: Vec<Lowered> = types.iter().map(|leaf| self.param(leaf)).collect();
        self.bind_parameters(&vars, &state);
        let next = self.step(id, &function.body, &changing, &[&[Type::Bool], &types[..]].concat());
        let alive = self.b.alive(self.log_weight);
        let again = self.b.and(next[0].value(), alive);
        let body = self.b.close([vec![again, self.log_weight], parts(&next[1..])].concat());

        let outs = body.params.iter().map(|param| self.b.values.like(*param)).collect();
        let outs = self.b.push(Inst::new(outs, Op::While, start).with(body));
        self.log_weight = outs[0];
        let mut outs = outs.into_iter().skip(1);
        let last: Vec<Lowered> =
            types.iter().map(|leaf| self.assemble(leaf, false, &mut outs)).collect();
        last[vars.len()..].to_vec()
    }

    /// What stands for the results until the last iteration.
    fn unset(&mut self, id: FunctionId) -> Vec<Lowered> {
        self.program.functions[id].results.iter().map(|leaf| self.undefined(leaf)).collect()
    }

    /// Lowers a block in tail position to whether the loop goes on, and its next state.
    fn step(
        &mut self,
        id: FunctionId,
        block: &Block,
        changing: &[usize],
        types: &[Type],
    ) -> Vec<Lowered> {
        let Some(tail) = tail(block).filter(|_| ends_in_call(block, id)) else {
            let (results, parameters) = (self.block(block), &self.program.functions[id].parameters);
            let stop = Lowered::Plain(self.b.bool(false));
            let same = changing.iter().map(|k| self.operand(parameters[*k].into()));
            return [stop].into_iter().chain(same).chain(results).collect();
        };
        self.statements(&block.statements[..block.statements.len() - 1]);
        match &tail.op {
            Residual::If { condition, then, otherwise } => {
                let condition = self.value(*condition);
                self.branch(condition, types, |this, first| {
                    this.step(id, if first { then } else { otherwise }, changing, types)
                })
            }
            Residual::Call(_, arguments) => {
                let (again, unset) = (Lowered::Plain(self.b.bool(true)), self.unset(id));
                let next = changing.iter().map(|k| self.operand(arguments[*k]));
                [again].into_iter().chain(next).chain(unset).collect()
            }
            _ => unreachable!("only calls and branches end in a call"),
        }
    }
}

/// Whether a tail call of the function passes anything else in the place of its `k`-th parameter.
fn changes_parameter(block: &Block, id: FunctionId, k: usize, parameter: Var) -> bool {
    match tail(block).map(|tail| &tail.op) {
        Some(Residual::Call(callee, arguments)) => {
            *callee == id && arguments[k] != parameter.into()
        }
        Some(Residual::If { then, otherwise, .. }) => {
            [then, otherwise].iter().any(|arm| changes_parameter(arm, id, k, parameter))
        }
        _ => false,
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
