//! Checks the IR's invariants:
//!
//! - A value is a constant, or is defined once, before its uses and in a region around them.
//! - Each operation has the arguments, regions and results that [`Op`] lists, of the right types.
//! - An array has a size for each level. One that is a value is an integer in scope, and no constant
//!   size is at odds with those of the arrays that it is made from.
//! - No array holds booleans, and the run region gives one log weight.
//! - Once vectorised, control flow is uniform, and varying arithmetic stands inside `Lanes`, which
//!   holds nothing else.

use cranelift_entity::EntitySet;

use super::{Arith, Inst, Kernel, Op, Region, Scalar, Size, Ty, Value};

type Outcome = Result<(), String>;

pub fn verify(kernel: &Kernel) -> Outcome {
    let mut verifier = Verifier { kernel, defined: EntitySet::new(), visible: EntitySet::new() };
    for function in &kernel.functions {
        verifier.region(&function.body, false)?;
    }
    verifier.region(&kernel.setup, false)?;
    verifier.region(&kernel.run, false)?;
    let passed = verifier.types(&kernel.setup.results) == verifier.types(&kernel.run.params);
    require(passed, || "setup's results are not run's parameters".into())?;
    let weighs = verifier.types(&kernel.run.results) == [Ty::FLOAT];
    require(weighs, || "run does not give a log weight".into())
}

fn require(holds: bool, fault: impl FnOnce() -> String) -> Outcome {
    if holds { Ok(()) } else { Err(fault()) }
}

struct Verifier<'a> {
    kernel: &'a Kernel,
    defined: EntitySet<Value>,
    visible: EntitySet<Value>,
}

impl Verifier<'_> {
    fn types(&self, values: &[Value]) -> Vec<Ty> {
        values.iter().map(|value| self.kernel.values[*value].ty).collect()
    }

    fn define(&mut self, values: &[Value]) -> Outcome {
        values.iter().try_for_each(|&value| {
            let data = &self.kernel.values[value];
            let is_new = data.constant.is_none() && self.defined.insert(value);
            require(is_new, || format!("{value} is defined twice"))?;
            self.visible.insert(value);
            let storable = data.ty.rank == 0 || data.ty.scalar != Scalar::Bool;
            require(storable, || format!("{value} is an array of booleans"))
        })?;
        values.iter().try_for_each(|&value| self.shape(value))
    }

    fn shape(&self, value: Value) -> Outcome {
        let data = &self.kernel.values[value];
        let sizes: Vec<Value> = data.shape.0.iter().filter_map(|size| size.value()).collect();
        let is_formed = data.shape.0.len() == data.ty.rank as usize
            && data.shape.0.first() != Some(&Size::Ragged)
            && self.types(&sizes).iter().all(|ty| *ty == Ty::INT);
        require(is_formed, || format!("{value} has a malformed shape"))?;
        self.read(&sizes).map_err(|fault| format!("in the shape of {value}, {fault}"))
    }

    /// Whether the sizes of an instruction's results can be those of what it makes them from.
    fn is_shaped(&self, inst: &Inst) -> bool {
        let values = &self.kernel.values;
        let sizes = |value: Value| {
            values[value]
                .shape
                .0
                .iter()
                .map(|size| values.as_int(size.value()?))
                .collect::<Vec<_>>()
        };
        // An empty array stands for any that is skipped or has failed.
        let agree = |a: &[Option<i64>], b: &[Option<i64>]| {
            a.iter().zip(b).all(|(a, b)| a.zip(*b).is_none_or(|(a, b)| a == b || a.min(b) <= 0))
        };
        let is_like = |a: &Value, b: &Value| agree(&sizes(*a), &sizes(*b));
        let are_like = |a: &[Value], b: &[Value]| a.iter().zip(b).all(|(a, b)| is_like(a, b));
        let holds = |array: &Value, count: Option<i64>, element: &Value| {
            agree(&sizes(*array), &[vec![count], sizes(*element)].concat())
        };
        let (args, outs) = (&inst.args, &inst.outs);
        match inst.op {
            Op::Load => holds(&args[0], None, &outs[0]),
            Op::ArrayOf => args.iter().all(|arg| holds(&outs[0], Some(args.len() as i64), arg)),
            Op::Filled => holds(&outs[0], values.as_int(args[0]), &args[1]),
            Op::Freeze | Op::Splat => are_like(args, outs),
            Op::Arith(Arith::Select) => args[1..].iter().all(|arm| is_like(arm, &outs[0])),
            Op::For => {
                let (body, states) = (&inst.regions[0], inst.states());
                let mut arrays = outs.iter().zip(&body.results).skip(states);
                are_like(&body.params[1..], &args[1..])
                    && are_like(&body.params[1..], &body.results)
                    && are_like(&body.params[1..], outs)
                    && arrays.all(|(array, element)| holds(array, values.as_int(args[0]), element))
            }
            Op::If { .. } | Op::Scope { .. } | Op::Attempt | Op::Lanes | Op::PerLane => {
                inst.regions.iter().all(|region| are_like(&region.results, outs))
            }
            _ => true,
        }
    }

    fn read(&self, values: &[Value]) -> Outcome {
        values.iter().try_for_each(|&value| {
            let seen = self.kernel.values[value].constant.is_some() || self.visible.contains(value);
            require(seen, || format!("{value} is used out of its scope"))
        })
    }

    fn region(&mut self, region: &Region, in_lanes: bool) -> Outcome {
        self.define(&region.params)?;
        for inst in &region.insts {
            self.read(&inst.args)?;
            inst.regions.iter().try_for_each(|inner| self.region(inner, inst.op == Op::Lanes))?;
            require(self.is_typed(inst), || format!("ill-typed: {:?} {:?}", inst.op, inst.args))?;
            require(self.is_shaped(inst), || format!("ill-shaped: {:?} {:?}", inst.op, inst.args))?;
            let placed = self.is_placed(inst, in_lanes);
            require(placed, || format!("misplaced: {:?} {:?}", inst.op, inst.args))?;
            self.define(&inst.outs)?;
        }
        self.read(&region.results)?;
        for value in region.insts.iter().flat_map(|inst| &inst.outs).chain(&region.params) {
            self.visible.remove(*value);
        }
        Ok(())
    }

    fn is_placed(&self, inst: &Inst, in_lanes: bool) -> bool {
        let values = &self.kernel.values;
        let uniform = |args: &[Value]| !args.iter().any(|arg| values.varies(*arg));
        in_lanes == inst.is_fusible(values)
            && match inst.op {
                Op::If { .. } | Op::For | Op::Scope { .. } => uniform(&inst.args[..1]),
                Op::While | Op::Integral { .. } | Op::Call(_) | Op::Dense(_) => uniform(&inst.args),
                _ => true,
            }
    }

    fn is_typed(&self, inst: &Inst) -> bool {
        let (args, outs) = (self.types(&inst.args), self.types(&inst.outs));
        let signature = |region: &Region| (self.types(&region.params), self.types(&region.results));
        let regions: Vec<_> = inst.regions.iter().map(signature).collect();
        let floats =
            |types: &[Ty], n: usize| types.len() == n && types.iter().all(|t| *t == Ty::FLOAT);
        match (inst.op, args.as_slice(), regions.as_slice()) {
            (Op::Arith(op), _, []) => arith_type(op, &args).is_some_and(|ty| outs == [ty]),
            (Op::Math(function), _, []) => floats(&args, function.arity()) && floats(&outs, 1),
            (Op::Noise(noise, _), _, []) => {
                floats(args.strip_suffix(&[Ty::BOOL]).unwrap_or(&args), noise.arity())
                    && floats(&outs, 1)
            }
            (Op::Input(_) | Op::Centred(_) | Op::Position, [], []) => outs.len() == 1,
            (Op::Length, [array], []) => array.rank > 0 && outs == [Ty::INT],
            (Op::Load | Op::Window, [array, Ty::INT], []) => {
                array.rank > 0 && outs == [array.element()]
            }
            (Op::ArrayOf, [first, ..], []) => {
                args.iter().all(|ty| ty == first) && outs == [first.array()]
            }
            (Op::Dense(_), [_] | [_, _], []) => {
                let vector = Ty::FLOAT.array();
                outs.len() == 1
                    && args.iter().chain(&outs).all(|ty| [vector, vector.array()].contains(ty))
            }
            (Op::Filled, [Ty::INT, element], []) => outs == [element.array()],
            (Op::Update(_) | Op::Scatter { .. }, [array, Ty::INT, amount], []) => {
                *array == amount.array()
            }
            (Op::Record, [Ty::INT, ..], []) => outs == [Ty::INT],
            (Op::Field(_), [Ty::INT], []) => outs.len() == 1,
            (Op::Link, [Ty::INT, Ty::INT], []) => outs.is_empty(),
            (Op::Stake { .. }, [Ty::FLOAT, Ty::FLOAT], []) => true,
            (Op::Check, [Ty::BOOL, Ty::FLOAT, Ty::INT, a, b], []) => a.rank + b.rank == 0,
            (Op::Emit, [Ty::INT | Ty::FLOAT], [])
            | (Op::Dimension, [Ty::INT], [])
            | (Op::Gradient, [_], []) => outs.is_empty(),
            (Op::If { .. }, [Ty::BOOL], [then, otherwise]) => {
                then == otherwise && then.0.is_empty() && then.1 == outs
            }
            (Op::For, [Ty::INT, state @ ..], [(params, results)]) => {
                let arrays = results.iter().skip(state.len()).map(|element| element.array());
                *params == args
                    && results.starts_with(state)
                    && state.iter().copied().chain(arrays).eq(outs)
            }
            (Op::While, _, [(params, results)]) => {
                *params == args && outs == args && *results == [&[Ty::BOOL], &args[..]].concat()
            }
            (Op::Scope { .. }, [Ty::FLOAT], [(params, results)])
            | (Op::Strip, [Ty::INT, _], [(params, results)])
            | (Op::Output | Op::Lanes, [], [(params, results)]) => {
                params.is_empty() && *results == outs
            }
            (Op::Integral { .. }, [Ty::FLOAT, Ty::FLOAT], [(params, results)]) => {
                floats(params, 1) && floats(results, 2) && floats(&outs, 2)
            }
            (Op::Call(callee), _, []) => {
                signature(&self.kernel.functions[callee as usize].body) == (args.clone(), outs)
            }
            (Op::Attempt, [], [(_, results)]) => {
                outs == [&results[..], &[Ty::BOOL, Ty::INT, Ty::INT, Ty::INT]].concat()
            }
            (Op::Any, [Ty::BOOL], []) | (Op::Splat | Op::Freeze | Op::Reduce { .. }, [_], []) => {
                outs == args
            }
            (Op::PerLane, [Ty::BOOL, captured @ ..], [(params, results)]) => {
                params == captured && *results == outs
            }
            _ => false,
        }
    }
}

fn arith_type(op: Arith, args: &[Ty]) -> Option<Ty> {
    use Arith::*;
    const F: Ty = Ty::FLOAT;
    const I: Ty = Ty::INT;
    const B: Ty = Ty::BOOL;
    Some(match (op, args) {
        (Add | Sub | Mul | Min | Max, [F, F] | [I, I]) | (Neg | Abs, [F] | [I]) => args[0],
        (And | Or | Xor, [B, B] | [I, I]) => args[0],
        (Div | AddWeight, [F, F]) | (MulAdd, [F, F, F]) | (ToFloat, [I]) => F,
        (Sqrt | Floor | StopGradient, [F]) => F,
        (Less | LessEqual | Equal, [F, F] | [I, I]) | (Below | MulOverflows, [I, I]) => B,
        (Not, [B]) | (Alive | InvalidWeight, [F]) => B,
        (ToInt, [F]) | (Quotient, [I, I]) | (AsLength, [I]) => I,
        (Select, [B, a, b]) if a == b => *a,
        _ => return None,
    })
}
