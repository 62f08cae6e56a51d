//! Lowers an expanded residual program to the SSA for one sample.
//!
//! Weights become additions to a log weight, and what can fail gets a `Check`. Every prob is written
//! in two forms (see [`prob`]), and dead-code removal later keeps the one that is used.

mod calls;
mod draws;
mod leaves;
mod loops;
mod matrices;
mod output;
mod prims;
mod prob;
mod room;
mod shapes;
mod tails;

use cranelift_entity::{EntitySet, SecondaryMap};
use hkc_frontend::analysis::Shapes;
use hkc_frontend::ir::{Block, FunctionId, Op as Residual, Operand, Program, Statement, Var};
use hkc_frontend::source::{Diagnostic, Result, Span};
use hkc_frontend::types::Type;
use rustc_hash::FxHashMap;

use crate::ssa::{Arith, Builder, Inst, Kernel, Nest, Op, Range, Site, Ty, Value, Values};
use leaves::{Lowered, parts};

/// The inputs from `data_inputs` on, and then the last result, are those that unconstraining adds.
pub fn lower(program: &Program, data_inputs: usize) -> Kernel {
    let mut b = Builder::new(Values::default());
    let (log_weight, depth) = (b.float(0.0), b.int(0));
    let mut lowering = Lowering {
        program,
        shapes: Shapes::of(program),
        b,
        kernel: Kernel::default(),
        site_numbers: FxHashMap::default(),
        env: SecondaryMap::new(),
        weighing: EntitySet::new(),
        log_weight,
        depth,
        span: program.span,
        position: None,
    };
    lowering.site(&room::out_of_memory(), [false; 2]);
    lowering.find_weighing();
    lowering.run(data_inputs);
    for id in program.functions.keys() {
        lowering.function(id);
    }
    Kernel { values: lowering.b.values, ..lowering.kernel }
}

/// Refuses a program that takes or gives functions or measures.
pub fn refuse_higher_order(program: &Program) -> Result<()> {
    fn is_data(leaf: &Type) -> bool {
        leaf.element().map_or(!matches!(leaf, Type::Function(..) | Type::Measure(_)), is_data)
    }
    let refusal = |what: String| {
        Err(Diagnostic::new(program.span, format!("{what}, and a sampler handles only data"))
            .with_note("data is numbers, booleans, and pairs, arrays and sums of those"))
    };
    let is_plain = |ty: &Type| ty.leaves().iter().all(is_data);
    match program.inputs.iter().find(|input| !is_plain(&input.ty)) {
        Some(input) => refusal(format!("the input `{}` has type {}", input.name, input.ty)),
        None if !is_plain(&program.result) => {
            refusal(format!("the result has type {}", program.result))
        }
        None => Ok(()),
    }
}

struct Lowering<'a> {
    program: &'a Program,
    shapes: Shapes,
    b: Builder,
    /// All of the result but its values, which the builder holds.
    kernel: Kernel,
    site_numbers: FxHashMap<Site, i64>,
    env: SecondaryMap<Var, Option<Lowered>>,
    /// The functions that can change the log weight.
    weighing: EntitySet<FunctionId>,
    log_weight: Value,
    /// The number of calls in progress.
    depth: Value,
    span: Span,
    position: Option<Value>,
}

impl Lowering<'_> {
    fn run(&mut self, data_inputs: usize) {
        self.b.open(Nest::Once);
        let (data, added) = self.program.inputs.split_at(data_inputs);
        let leaves = data.iter().flat_map(|input| &input.leaves);
        for (position, &var) in (0..).zip(leaves) {
            self.env[var] = Some(self.input(position, &self.program.vars[var].ty));
        }
        if let [position, centred @ ..] = added {
            let finite = Range::new(f64::MIN, f64::MAX);
            self.position = Some(self.b.effect(Op::Position, &[], Ty::FLOAT.array(), finite));
            self.env[position.leaves[0]] = self.position.map(Lowered::Plain);
            for (draw, flag) in (0..).zip(centred) {
                let is_centred = self.b.total(Op::Centred(draw), &[], Ty::BOOL, Range::BOOL);
                self.env[flag.leaves[0]] = Some(Lowered::Plain(is_centred));
            }
            self.kernel.hierarchical_draws = centred.len() as u32;
        }
        let mut results = self.block(&self.program.body);
        if self.position.is_some() {
            let dimension = results.pop().expect("the dimension is the last result").value();
            self.b.push(Inst::new(Vec::new(), Op::Dimension, vec![dimension]));
        }
        self.output(&results);
        self.kernel.run = self.b.close(vec![self.log_weight]);
    }

    fn site(&mut self, message: &str, is_double: [bool; 2]) -> i64 {
        let site = Site { message: message.into(), is_double, span: self.span };
        *self.site_numbers.entry(site).or_insert_with_key(|site| {
            self.kernel.sites.push(site.clone());
            self.kernel.sites.len() as i64 - 1
        })
    }

    /// Makes it an error that `bad` holds of a sample that is alive.
    fn fail_if(&mut self, bad: Value, message: &str, shown: &[Value]) {
        self.fail_under(self.log_weight, bad, message, shown);
    }

    fn fail_under(&mut self, log_weight: Value, bad: Value, message: &str, shown: &[Value]) {
        if self.b.values.as_bool(bad) == Some(false) {
            return;
        }
        let zero = self.b.int(0);
        let shown =
            [0, 1].map(|k| self.stored(Lowered::Plain(*shown.get(k).unwrap_or(&zero))).value());
        let site = self.site(message, shown.map(|value| self.b.ty(value) == Ty::FLOAT));
        let site = self.b.int(site);
        self.b.check(bad, log_weight, [site, shown[0], shown[1]]);
    }

    fn weigh(&mut self, term: Value) {
        self.log_weight = self.b.add_weight(self.log_weight, term);
        let range = self.b.range(term);
        // Far out in its tails a density may overflow, and whoever asks for it expects that.
        if (range.nan || range.hi > 1e300) && self.position.is_none() {
            // A sample that was not alive keeps its -∞, so every sample can be tested.
            let (bad, always) =
                (self.b.arith(Arith::InvalidWeight, &[self.log_weight]), self.b.float(0.0));
            self.fail_under(always, bad, "the weight here is infinite or not a number", &[]);
        }
    }

    /// A huge factor that the next one cancels, as in `normalize`, must not swamp the weight so far.
    /// So one that may be huge gives that weight and its own log, for the next to be added to first.
    fn factor(&mut self, weight: Operand, last: Option<[Value; 2]>) -> Option<[Value; 2]> {
        let (before, term) = (self.log_weight, self.operand(weight).prob().log);
        self.weigh(term);
        if let Some([before, huge]) = last {
            let both = self.b.add_weight(huge, term);
            self.log_weight = self.b.add_weight(before, both);
            return None;
        }
        (self.b.range(term).hi > 1e6).then_some([before, term])
    }

    fn guard(&mut self, holds: Value) {
        let zero_weight = self.b.float(f64::NEG_INFINITY);
        self.log_weight = self.b.select(holds, self.log_weight, zero_weight);
    }

    fn block(&mut self, block: &Block) -> Vec<Lowered> {
        self.statements(&block.statements);
        self.operands(&block.results)
    }

    fn statements(&mut self, statements: &[Statement]) {
        let (outer, mut last_factor) = (self.span, None);
        for statement in statements {
            self.span = statement.span;
            if let Residual::Factor(weight) = statement.op {
                last_factor = self.factor(weight, last_factor);
                continue;
            }
            last_factor = None;
            let outs = self.statement(statement);
            statement.outs.iter().zip(outs).for_each(|(var, out)| self.env[*var] = Some(out));
            statement.outs.iter().for_each(|var| self.declare(*var));
        }
        self.span = outer;
    }

    fn statement(&mut self, statement: &Statement) -> Vec<Lowered> {
        let types = self.types(&statement.outs);
        match &statement.op {
            Residual::Prim(prim, operands) => return vec![self.prim(*prim, operands)],
            Residual::ArrayLiteral(elements) => {
                return vec![self.array_literal(elements, &types[0])];
            }
            Residual::Index(array, index) => return vec![self.index(*array, *index, &types[0])],
            Residual::Size(array) => {
                let array = self.value(*array);
                return vec![Lowered::Plain(self.b.length(array))];
            }
            Residual::Matrix(op, operands) => return vec![self.matrix(*op, operands)],
            Residual::Undefined => {}
            Residual::Fail(message, shown) => self.check(Operand::FALSE, message, shown),
            Residual::Draw(family, parameters) => {
                return vec![self.standard_draw(*family, parameters)];
            }
            Residual::Guard(holds) => {
                let holds = self.value(*holds);
                self.guard(holds);
            }
            Residual::Check { holds, message, shown } => self.check(*holds, message, shown),
            Residual::Plus(arms) => return self.plus(arms, &types),
            Residual::If { condition, then, otherwise } => {
                let condition = self.value(*condition);
                let arm = |this: &mut Self, first| this.block(if first { then } else { otherwise });
                if self.weighs(&statement.op) {
                    return self.branch(condition, &types, arm);
                }
                return self.scope(false, &types, |this| this.branch(condition, &types, arm));
            }
            Residual::Call(callee, arguments) => return self.call(*callee, arguments),
            op @ (Residual::Plate { .. }
            | Residual::Chain { .. }
            | Residual::Fold { .. }
            | Residual::Tally { .. }
            | Residual::Integral { .. }) => {
                self.require_room(statement);
                let weighs = self.weighs(op);
                return self.scope(weighs, &types, |this| this.any_loop(op, weighs, &types));
            }
            op => unreachable!("{op:?} is removed before lowering"),
        }
        types.iter().map(|leaf| self.undefined(leaf)).collect()
    }

    fn weighs(&self, op: &Residual) -> bool {
        match op {
            Residual::Factor(_) | Residual::Guard(_) | Residual::Plus(_) => true,
            Residual::Call(callee, _) => self.weighing.contains(*callee),
            _ => op.blocks().iter().flat_map(|block| &block.statements).any(|s| self.weighs(&s.op)),
        }
    }

    fn check(&mut self, holds: Operand, message: &str, shown: &[Operand]) {
        let holds = self.value(holds);
        let bad = self.b.not(holds);
        let shown = self.operands(shown);
        let values: Vec<Value> = shown.iter().map(|lowered| lowered.value()).collect();
        if shown.iter().all(|lowered| lowered.is_in_range())
            || self.b.values[bad].constant.is_some()
        {
            return self.fail_if(bad, message, &values);
        }
        // Such a prob may have to be computed just to be shown, which a branch keeps rare.
        self.b.open(Nest::Once);
        self.fail_if(bad, message, &values);
        let then = self.b.close(Vec::new());
        self.b.branch(bad, true, [then, Default::default()]);
    }

    fn array_literal(&mut self, elements: &[Operand], ty: &Type) -> Lowered {
        let elements: Vec<Lowered> =
            self.operands(elements).into_iter().map(|e| self.stored(e)).collect();
        let Some(first) = elements.first() else { return self.undefined(ty) };
        let column = |form| {
            let column: Vec<Value> = elements.iter().map(|element| element.parts()[form]).collect();
            self.b.apply(Op::ArrayOf, &column)
        };
        let arrays: Vec<Value> = (0..first.parts().len()).map(column).collect();
        self.assemble(ty, elements.iter().all(|e| e.is_in_range()), &mut arrays.into_iter())
    }

    fn index(&mut self, array: Operand, index: Operand, element: &Type) -> Lowered {
        let (array, index) = (self.operand(array), self.value(index));
        if self.position != Some(array.value()) {
            let length = self.b.limit(array.value());
            self.require_below(
                index,
                length,
                "the index {0} is out of range for an array of size {1}",
            );
        }
        let loaded: Vec<Value> = array.parts().into_iter().map(|a| self.b.load(a, index)).collect();
        let loaded = self.assemble(element, array.is_in_range(), &mut loaded.into_iter());
        self.unstored(loaded, element)
    }

    fn require_below(&mut self, index: Value, length: Value, message: &str) {
        let inside = self.b.arith(Arith::Below, &[index, length]);
        let outside = self.b.not(inside);
        self.fail_if(outside, message, &[index, length]);
    }

    /// Runs `arm(true)` or `arm(false)`, and joins their results and log weights.
    fn branch(
        &mut self,
        condition: Value,
        types: &[Type],
        mut arm: impl FnMut(&mut Self, bool) -> Vec<Lowered>,
    ) -> Vec<Lowered> {
        if let Some(truth) = self.b.values.as_bool(condition) {
            return arm(self, truth);
        }
        let before = self.log_weight;
        let mut in_range = vec![true; types.len()];
        let arms = [true, false].map(|first| {
            self.log_weight = before;
            self.b.open(Nest::Once);
            let results = arm(self, first);
            in_range.iter_mut().zip(&results).for_each(|(all, one)| *all &= one.is_in_range());
            self.b.close([vec![self.log_weight], parts(&results)].concat())
        });
        let mut outs = self.b.branch(condition, false, arms).into_iter();
        self.log_weight = outs.next().expect("the log weight comes first");
        types
            .iter()
            .zip(in_range)
            .map(|(ty, in_range)| self.assemble(ty, in_range, &mut outs))
            .collect()
    }

    /// Runs code that need not run for a sample that is not alive. Unless it weighs, it does not
    /// mention the log weight, so that it can be hoisted.
    fn scope(
        &mut self,
        weighted: bool,
        types: &[Type],
        body: impl FnOnce(&mut Self) -> Vec<Lowered>,
    ) -> Vec<Lowered> {
        let before = self.log_weight;
        if !weighted {
            self.log_weight = self.b.float(0.0);
        }
        self.b.open(Nest::Once);
        let results = body(self);
        let leading = weighted.then_some(self.log_weight);
        let region = self.b.close(leading.into_iter().chain(parts(&results)).collect());
        let mut outs = self.b.scope(before, weighted, region).into_iter();
        self.log_weight = leading.and_then(|_| outs.next()).unwrap_or(before);
        let assemble =
            |(ty, old): (&Type, Lowered)| self.assemble(ty, old.is_in_range(), &mut outs);
        types.iter().zip(results).map(assemble).collect()
    }
}
