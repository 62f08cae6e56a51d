//! One path through a program: its choices come from outside, and it gives a weight and a value.

use cranelift_entity::{EntityRef, SecondaryMap};

use super::quadrature::Trace;
use super::{Failure, NEGLIGIBLE, Prob, Value, families, prims, quadrature};
use crate::ir::{Block, Fold, Literal, Op, Operand, Program, Statement, Var};
use crate::tables::{Family, Prim};
use crate::types::Type;

const DEEPEST_CALL: usize = 20_000;

pub enum Choices<'a> {
    /// The choices made so far: a coordinate for a continuous one, and a position for a discrete one.
    /// If there is a trace, the path adds to it.
    Made(std::slice::Iter<'a, f64>, Option<&'a mut Trace>),
    /// The coordinate for each choice, and how many have been made.
    Point(&'a dyn Fn(usize) -> f64, usize),
}

/// A choice that has yet to be made.
#[derive(Clone, Copy)]
pub enum Open {
    Coordinate,
    Among(usize),
    /// A choice among all the nats. The first so many hold most of the mass.
    Endless(usize),
}

pub enum Stop {
    Zero,
    /// The path needs one more choice. The number is its weight so far.
    Open(Open, f64),
    Failed(Failure),
}

pub type Flow<T> = Result<T, Stop>;

fn fault(message: impl Into<String>) -> Stop {
    Stop::Failed(Failure::Fault(message.into()))
}

/// A value for a message: six digits, or all of them if those would make it look whole.
fn shown(value: &Value) -> String {
    match value {
        Value::Bool(truth) => truth.to_string(),
        Value::Whole(whole) => whole.to_string(),
        Value::Array(elements) => format!("[{}]", listed(elements)),
        Value::Prob(_) | Value::Real(_) => {
            let exact = value.as_f64();
            let short = format!("{exact:.5e}").parse().unwrap_or(exact);
            format!("{:?}", if short.fract() == 0.0 && short.abs() < 1e19 { exact } else { short })
        }
    }
}

fn listed(values: &[Value]) -> String {
    values.iter().map(shown).collect::<Vec<_>>().join(", ")
}

fn apply(prim: Prim, operands: &[Value]) -> Flow<Value> {
    prims::apply(prim, operands)
        .ok_or_else(|| fault(format!("`{}` fails on {}", prim.entry().name, listed(operands))))
}

/// The `k`-th of the integers from `first` up, in order of their distance from zero, where the mass of
/// an expectation is.
fn outward(k: f64, first: f64) -> f64 {
    if k <= -2.0 * first { families::zigzag(k as usize) as f64 } else { first + k }
}

/// One array for each of the `count` values in a row.
fn columns(rows: &[Vec<Value>], count: usize) -> impl Iterator<Item = Value> {
    (0..count).map(|k| Value::Array(rows.iter().map(|row| row[k].clone()).collect()))
}

pub struct Run<'a> {
    program: &'a Program,
    values: SecondaryMap<Var, Option<Value>>,
    choices: Choices<'a>,
    pub weight: Prob,
    /// The product of each `w` for which `0 < w` has held. An expectation that has been written as an
    /// integral keeps its weights in those.
    guards: Prob,
    tolerance: f64,
    calls: usize,
}

impl<'a> Run<'a> {
    pub fn new(
        program: &'a Program,
        inputs: &[Value],
        choices: Choices<'a>,
        tolerance: f64,
    ) -> Self {
        let mut values = SecondaryMap::new();
        values.resize(program.vars.len());
        let (weight, guards) = (1.0.into(), 1.0.into());
        let mut run = Self { program, values, choices, weight, guards, tolerance, calls: 0 };
        run.bind(program.inputs.iter().flat_map(|input| &input.leaves), inputs.iter().cloned());
        run
    }

    pub fn weigh(&mut self, factor: Prob) -> Flow<()> {
        if factor.as_f64().is_nan() {
            return Err(fault("a weight is NaN"));
        }
        self.weight = self.weight * factor;
        if factor.is_zero() { Err(Stop::Zero) } else { Ok(()) }
    }

    fn next(&mut self, open: Open) -> Flow<f64> {
        match &mut self.choices {
            Choices::Made(made, _) => {
                made.next().copied().ok_or_else(|| Stop::Open(open, self.weight.as_f64()))
            }
            Choices::Point(point, made) => Ok(point(std::mem::replace(made, *made + 1))),
        }
    }

    pub fn coordinate(&mut self) -> Flow<f64> {
        self.next(Open::Coordinate)
    }

    /// Sums over positions below `count`. On a cube each takes its `share` of a coordinate's range.
    pub fn choose(&mut self, count: usize, share: impl Fn(usize) -> f64) -> Flow<usize> {
        self.position(Open::Among(count), count, share)
    }

    pub fn choose_any(&mut self, bulk: usize, share: impl Fn(usize) -> f64) -> Flow<usize> {
        self.position(Open::Endless(bulk), 1 << 22, share)
    }

    fn position(&mut self, open: Open, count: usize, share: impl Fn(usize) -> f64) -> Flow<usize> {
        let mut choice = self.next(open)?;
        if let Choices::Made(..) = self.choices {
            return Ok(choice as usize);
        }
        for (position, length) in (0..count).map(share).enumerate() {
            choice -= length;
            if choice < 0.0 {
                return self.weigh(length.recip().into()).map(|()| position);
            }
        }
        Err(Stop::Failed(Failure::Unconverged))
    }

    fn bind<'v>(
        &mut self,
        vars: impl IntoIterator<Item = &'v Var>,
        values: impl IntoIterator<Item = Value>,
    ) {
        vars.into_iter().zip(values).for_each(|(&var, value)| self.values[var] = Some(value));
    }

    #[inline]
    fn get(&self, operand: &Operand) -> Value {
        match *operand {
            Operand::Var(var) => {
                self.values[var].clone().expect("every input has been given a value")
            }
            Operand::Literal(literal) => literal.into(),
        }
    }

    fn all(&self, operands: &[Operand]) -> Vec<Value> {
        operands.iter().map(|operand| self.get(operand)).collect()
    }

    pub fn block(&mut self, block: &Block) -> Flow<Vec<Value>> {
        for statement in &block.statements {
            // Most statements are primitives of one or two operands, which need no allocation.
            let value = match &statement.op {
                Op::Prim(prim, operands) if operands.len() == 1 => {
                    apply(*prim, &[self.get(&operands[0])])?
                }
                Op::Prim(prim, operands) if operands.len() == 2 => {
                    apply(*prim, &[self.get(&operands[0]), self.get(&operands[1])])?
                }
                _ => {
                    let values = self.statement(statement)?;
                    self.bind(&statement.outs, values);
                    continue;
                }
            };
            if let Op::Prim(prim, operands) = &statement.op {
                self.observe(*prim, operands, statement.outs[0], &value);
            }
            self.values[statement.outs[0]] = Some(value);
        }
        Ok(self.all(&block.results))
    }

    /// Notes what a primitive says of the path's weight, and of the features that are near.
    fn observe(&mut self, prim: Prim, operands: &[Operand], out: Var, result: &Value) {
        use Prim::*;
        if prim == Less && operands[0] == Literal::Prob(0.0).into() {
            if result.holds() {
                self.guards = self.guards * self.get(&operands[1]).prob();
            }
            return;
        } else if !matches!(self.choices, Choices::Made(_, Some(_))) {
            return;
        }
        let [x, y] = [0, operands.len() - 1].map(|k| self.get(&operands[k]).as_f64());
        let Choices::Made(_, Some(trace)) = &mut self.choices else { return };
        match prim {
            Less | LessEqual | Equal | Min | Max => trace.note(out.index(), x - y, true),
            Exp | Sigmoid | Tanh | Atan | Erf | Erfc | NormalCdf | Cosh => {
                trace.note(out.index(), x, false)
            }
            Div => trace.note(out.index(), y, false),
            Or if x == 1.0 => {
                operands[1].var().into_iter().for_each(|var| trace.forget(var.index()))
            }
            Floor | Ceil | Round | Quotient | Mod | Sin | Cos | Tan => trace.is_periodic = true,
            NatPow => trace.is_periodic |= x < 0.0 && operands[1].var().is_some(),
            _ => {}
        }
    }

    /// The body's results for each index of a range.
    fn rows(&mut self, index: Var, lo: i64, hi: &Operand, body: &Block) -> Flow<Vec<Vec<Value>>> {
        let range = lo..self.get(hi).whole();
        let row = |position| {
            self.values[index] = Some(Value::Whole(position));
            self.block(body)
        };
        range.map(row).collect()
    }

    fn parameters(&self, family: Family, operands: &[Operand]) -> Flow<Vec<Value>> {
        let parameters = self.all(operands);
        if !families::is_valid(family, &parameters) {
            let name = family.entry().name;
            return Err(fault(format!("`{name}` cannot take {}", listed(&parameters))));
        }
        Ok(parameters)
    }

    fn statement(&mut self, Statement { outs, op, .. }: &Statement) -> Flow<Vec<Value>> {
        let program = self.program;
        let types = || outs.iter().map(|&out| &program.vars[out].ty);
        let one = match op {
            Op::Prim(prim, operands) => apply(*prim, &self.all(operands))?,
            Op::ArrayLiteral(elements) => Value::Array(self.all(elements).into()),
            Op::Index(array, index) => {
                let element =
                    self.get(array).elements().get(self.get(index).whole() as usize).cloned();
                element.ok_or_else(|| fault("an index is out of range"))?
            }
            Op::Size(array) => Value::Whole(self.get(array).elements().len() as i64),
            Op::Undefined => return Ok(types().map(|ty| Value::of_type(ty, 0.0)).collect()),
            Op::Matrix(op, operands) => {
                let operands = self.all(operands);
                super::matrices::apply(*op, &operands).ok_or_else(|| {
                    fault(format!("`{}` fails on {}", op.name(), listed(&operands)))
                })?
            }
            Op::Sort(array) => {
                let mut elements = self.get(array).elements().to_vec();
                if elements.iter().any(|element| element.as_f64().is_nan()) {
                    return Err(fault("an element to be sorted is not a number"));
                }
                elements.sort_by(|a, b| a.partial_cmp(b).expect("no element is NaN"));
                Value::Array(elements.into())
            }

            Op::Draw(family, parameters) => {
                self.draw(*family, &self.parameters(*family, parameters)?)?
            }
            Op::Score { family, parameters, value } => {
                let (parameters, value) = (self.parameters(*family, parameters)?, self.get(value));
                if !families::fits(*family, &parameters, &value) {
                    return Err(fault("an outcome has the wrong size"));
                }
                let density = families::log_density(*family, &parameters, &value);
                if let Choices::Made(_, Some(trace)) = &mut self.choices {
                    // A score binds no variable, so all scores count as one statement after the last.
                    trace.note(program.vars.len(), density, false);
                }
                return self.weigh(Prob::exp(density)).map(|()| Vec::new());
            }
            Op::Factor(weight) => return self.weigh(self.get(weight).prob()).map(|()| Vec::new()),
            Op::Guard(holds) | Op::Check { holds, .. } if self.get(holds).holds() => {
                return Ok(Vec::new());
            }
            Op::Guard(_) => return Err(Stop::Zero),
            Op::Check { message, shown: operands, .. } | Op::Fail(message, operands) => {
                let fill =
                    |text: String, (k, value)| text.replace(&format!("{{{k}}}"), &shown(value));
                return Err(fault(
                    self.all(operands).iter().enumerate().fold(message.clone(), fill),
                ));
            }
            Op::Plus(arms) => {
                let arm = self.choose(arms.len(), |_| 1.0 / arms.len() as f64)?;
                return self.block(&arms[arm]);
            }

            Op::If { condition, then, otherwise } => {
                return self.block(if self.get(condition).holds() { then } else { otherwise });
            }
            Op::Plate { size, index, body } => {
                return Ok(columns(&self.rows(*index, 0, size, body)?, outs.len()).collect());
            }
            Op::Chain { steps, index, state, body } => {
                let mut current: Vec<Value> =
                    state.iter().map(|(_, start)| self.get(start)).collect();
                let mut rows = Vec::new();
                for step in 0..self.get(steps).whole() {
                    self.values[*index] = Some(Value::Whole(step));
                    self.bind(state.iter().map(|(var, _)| var), current);
                    current = self.block(body)?;
                    rows.push(current.split_off(state.len()));
                }
                return Ok(current
                    .into_iter()
                    .chain(columns(&rows, outs.len() - state.len()))
                    .collect());
            }
            Op::Fold { fold, lo, hi, index, body } => {
                let ty = &program.vars[outs[0]].ty;
                let least =
                    if matches!(ty, Type::Nat | Type::Prob) { 0.0 } else { f64::NEG_INFINITY };
                let (prim, neutral) = match fold {
                    Fold::Sum => (Prim::Add, 0.0),
                    Fold::Product => (Prim::Mul, 1.0),
                    Fold::Max => (Prim::Max, least),
                    Fold::Min => (Prim::Min, f64::INFINITY),
                };
                let mut terms =
                    self.rows(*index, self.get(lo).whole(), hi, body)?.into_iter().flatten();
                terms.try_fold(Value::of_type(ty, neutral), |total, term| {
                    apply(prim, &[total, term])
                })?
            }
            Op::Tally { bins, lo, hi, index, body } => {
                let zero = Value::of_type(program.vars[outs[0]].ty.parts()[0], 0.0);
                let mut sums = vec![zero; self.get(bins).whole() as usize];
                for row in self.rows(*index, self.get(lo).whole(), hi, body)? {
                    let sum = sums
                        .get_mut(row[0].whole() as usize)
                        .ok_or_else(|| fault("a bin is out of range"))?;
                    *sum = apply(Prim::Add, &[sum.clone(), row[1].clone()])?;
                }
                Value::Array(sums.into())
            }
            Op::Integral { lo, hi, variable, body } => {
                let bounds = [lo, hi].map(|bound| self.get(bound).as_f64());
                let is_backward =
                    bounds[0] > bounds[1] && program.vars[*variable].ty.is_continuous();
                let bounds = if is_backward { [bounds[1], bounds[0]] } else { bounds };
                let total = self.expectation(|run| {
                    run.values[*variable] =
                        Some(run.range_over(&program.vars[*variable].ty, bounds)?);
                    run.block(body)
                })?;
                Value::of_type(&program.vars[outs[0]].ty, if is_backward { -total } else { total })
            }
            Op::Expect(body) => {
                Value::of_type(&program.vars[outs[0]].ty, self.expectation(|run| run.block(body))?)
            }
            Op::Call(id, arguments) => {
                if self.calls == DEEPEST_CALL {
                    return Err(fault("the recursion is too deep"));
                }
                let (function, arguments) = (&program.functions[*id], self.all(arguments));
                let caller = std::mem::take(&mut self.values);
                self.bind(&function.parameters, arguments);
                self.calls += 1;
                let results =
                    stacker::maybe_grow(256 << 10, 4 << 20, || self.block(&function.body));
                (self.values, self.calls) = (caller, self.calls - 1);
                return results;
            }
            Op::Alias(..) | Op::Observe { .. } | Op::Lambda { .. } | Op::Apply(..) | Op::Run(_) => {
                return Err(Stop::Failed(Failure::Unsupported));
            }
        };
        Ok(vec![one])
    }

    /// A draw from Lebesgue or counting measure between bounds.
    fn range_over(&mut self, ty: &Type, [lo, hi]: [f64; 2]) -> Flow<Value> {
        let lo = if matches!(ty, Type::Nat | Type::Prob) { lo.max(0.0) } else { lo };
        let (first, end) = (lo.ceil(), hi.ceil());
        let point = match (lo.is_finite(), hi.is_finite()) {
            _ if ty.is_continuous() => {
                self.draw(Family::Lebesgue, &[lo, hi].map(Value::Real))?.as_f64()
            }
            (true, true) => first + self.next(Open::Among((end - first) as usize))?,
            (true, false) => outward(self.next(Open::Endless(64))?, first),
            (false, true) => -outward(self.next(Open::Endless(64))?, 1.0 - end),
            (false, false) => self.draw(Family::Counting, &[])?.as_f64(),
        };
        Ok(Value::of_type(ty, point))
    }

    /// The integral of a body's one result over choices and weights that stay inside it. Paths that
    /// fail count for nothing if their weight is negligible.
    fn expectation(&self, body: impl Fn(&mut Run) -> Flow<Vec<Value>>) -> Flow<f64> {
        // A path's term or its failure, and its weight.
        let follow = |choices: Choices| {
            let (values, one) = (self.values.clone(), 1.0.into());
            let mut run = Run { values, choices, weight: one, guards: one, ..*self };
            let term = match body(&mut run).map(|mut results| results.remove(0)) {
                Ok(Value::Prob(prob)) => Ok((prob * run.weight).as_f64()),
                Ok(real) => Ok(real.as_f64() * run.weight.as_f64()),
                Err(Stop::Failed(failure)) => Err(failure),
                Err(stop) => return Err(stop),
            };
            Ok((term, (run.weight * run.guards).as_f64()))
        };
        let mut worst: Option<(f64, Failure)> = None;
        let mut path = |choices: Choices| {
            let (term, weight) = follow(choices)?;
            Ok([term.unwrap_or_else(|failure| {
                if worst.as_ref().is_none_or(|(greatest, _)| weight > *greatest) {
                    worst = Some((weight, failure));
                }
                0.0
            })])
        };
        let total = quadrature::over_paths(&mut Vec::new(), self.tolerance / 4.0, &mut path);
        let Some((greatest, failure)) = worst else {
            return total.map(|[total]| total).map_err(Stop::Failed);
        };
        // Terms as remote as the failures stand for those that were lost. The weight that is kept
        // counts as 1 at most, since that of a bare integral is the length of its range.
        let mut audit = |choices: Choices| {
            Ok(match follow(choices)? {
                (Ok(term), weight) if weight <= 1e3 * greatest => [weight, 0.0, term.abs()],
                (Ok(_), weight) => [weight, 0.0, 0.0],
                (Err(_), weight) => [0.0, weight, 0.0],
            })
        };
        match (total, quadrature::over_paths(&mut Vec::new(), 1e-3, &mut audit)) {
            (Ok([total]), Ok([kept, lost, remote]))
                if lost <= NEGLIGIBLE * kept.min(1.0)
                    && remote <= 1e3 * NEGLIGIBLE * total.abs() =>
            {
                Ok(total)
            }
            _ => Err(Stop::Failed(failure)),
        }
    }
}
