//! Checks the IR's invariants:
//!
//! - A value is a constant, or is defined once, before its uses and in a region around them.
//! - Each operation has the arguments, regions and results that [`Op`] lists, of the right types.
//! - No array holds booleans, and the run region gives one log weight.
//! - Once vectorised, control flow is uniform, and varying arithmetic stands inside `Lanes`, which
//!   holds nothing else.

use cranelift_entity::EntitySet;

use super::{Arith, Inst, Kernel, Op, Region, Scalar, Ty, Value};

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
        })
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
                Op::While | Op::Integral { .. } | Op::Call(_) => uniform(&inst.args),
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
            (Op::Filled, [Ty::INT, element], []) => outs == [element.array()],
            (Op::Update(_) | Op::Scatter, [array, Ty::INT, amount], []) => *array == amount.array(),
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
        (Div | AddWeight, [F, F]) | (MulAdd, [F, F, F]) | (Sqrt | Floor, [F]) | (ToFloat, [I]) => F,
        (Less | LessEqual | Equal, [F, F] | [I, I]) | (Below | MulOverflows, [I, I]) => B,
        (Not, [B]) | (Alive | InvalidWeight, [F]) => B,
        (ToInt, [F]) | (Quotient, [I, I]) => I,
        (Select, [B, a, b]) if a == b => *a,
        _ => return None,
    })
}
