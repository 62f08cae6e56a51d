//! The state of one run of a generating extension, and the application and reification of values.

use std::rc::Rc;

use cranelift_entity::{EntityRef, PrimaryMap};

use super::recursion::Recursion;
use super::skeleton::Skeleton;
use super::stage::Procedure;
use super::value::{Head, Value, after, nat, outcome};
use crate::ir::builder::Builder;
use crate::ir::{Block, Function, FunctionId, Literal, Op, Operand, Var};
use crate::source::{Diagnostic, Span};
use crate::types::{Name, Type};

/// How many calls may be inlined, and how many statements written, for one program.
pub(super) const MOST_CALLS: usize = 20_000_000;
const MOST_STATEMENTS: usize = 5_000_000;
/// The bytes of stack that one call may need before the next is looked at.
const STACK_MARGIN: usize = 32 << 20;

pub(super) fn is_stack_low() -> bool {
    stacker::remaining_stack().is_some_and(|left| left < STACK_MARGIN)
}

/// Why evaluation does not go on.
pub(super) enum Stop {
    /// The weight is zero from here on. The block that is being written takes this.
    Rejected,
    /// The call at this depth of the recursion has to be made again, as a residual function whose
    /// parameters have this skeleton.
    Restart(usize, Box<Skeleton>),
    Refused(Box<Diagnostic>),
}

pub(super) type Flow<T> = Result<T, Stop>;

pub(super) struct Machine<'a> {
    pub builder: &'a mut Builder,
    pub functions: PrimaryMap<FunctionId, Function>,
    pub recursion: Recursion,
    /// The number of residual branches and loops around the code that is being written.
    pub control: usize,
    pub calls: usize,
    /// The calls in untagged code that fell back on the general code.
    pub wasted: usize,
    /// The work spent on trying to unroll loops.
    pub speculation: usize,
    /// How often a constant index has picked a function or a measure from a list. A loop that does
    /// so is worth unrolling.
    pub picks: usize,
    /// Set inside a [trial](super::trial).
    pub is_trial: bool,
    /// Set inside a formula, whose own spans and names must not reach the residual program.
    is_formula: bool,
}

impl<'a> Machine<'a> {
    pub fn new(builder: &'a mut Builder, is_formula: bool) -> Self {
        Self {
            builder,
            functions: PrimaryMap::new(),
            recursion: Recursion::default(),
            control: 0,
            calls: 0,
            wasted: 0,
            speculation: 0,
            picks: 0,
            is_trial: false,
            is_formula,
        }
    }

    /// Gives the statements that follow this span.
    pub fn at(&mut self, span: Span) -> &mut Self {
        if !self.is_formula {
            self.builder.span = span;
        }
        self
    }

    pub fn refuse(&self, message: String, note: &str) -> Stop {
        Stop::Refused(Box::new(Diagnostic::new(self.builder.span, message).with_note(note)))
    }

    pub fn fresh(&mut self, name: &Option<Name>, ty: Type) -> Var {
        self.builder.fresh(name.clone().filter(|_| !self.is_formula), ty)
    }

    /// A value of a skeleton whose leaves are fresh variables.
    pub fn fresh_value(&mut self, skeleton: &Skeleton) -> (Value, Vec<Var>) {
        let vars: Vec<Var> =
            skeleton.leaves().into_iter().map(|ty| self.fresh(&None, ty)).collect();
        let operands: Vec<Operand> = vars.iter().copied().map(Operand::Var).collect();
        (skeleton.rebuild(&operands), vars)
    }

    /// Names the variable that holds a value, if it is numbered from `first` on or has no name.
    pub fn name(&mut self, value: &Value, name: &Name, first: usize) {
        let holder = match (value.head(), value.parts()) {
            (Some(Head::Columns(_)), [column]) => column,
            _ => value,
        };
        if let (Value::Operand(Operand::Var(var)), false) = (holder, self.is_formula) {
            let slot = &mut self.builder.vars[*var].name;
            if slot.is_none() || var.index() >= first {
                *slot = Some(name.clone());
            }
        }
    }

    /// Appends a statement that binds the leaves of a skeleton.
    pub fn emit(&mut self, op: Op, skeleton: &Skeleton) -> Value {
        skeleton.rebuild(&self.insert(op, skeleton.leaves()))
    }

    /// Appends a statement, unless it has no effects and an equal one is in scope.
    pub fn insert(&mut self, op: Op, types: Vec<Type>) -> Vec<Operand> {
        match types.is_empty() || op.has_effects(&self.functions) {
            true => self.builder.emit(op, types),
            false => self.builder.emit_pure(op, types),
        }
    }

    pub fn undefined(&mut self, ty: &Type) -> Value {
        self.emit(Op::Undefined, &Skeleton::first_order(ty))
    }

    pub fn reject<T>(&mut self) -> Flow<T> {
        self.builder.emit(Op::Guard(Literal::Bool(false).into()), []);
        Err(Stop::Rejected)
    }

    pub fn guard(&mut self, holds: Operand) -> Flow<()> {
        if self.builder.truth(holds) == Some(false) {
            return self.reject();
        }
        self.builder.guard(holds);
        Ok(())
    }

    /// Runs a measure that is an error.
    pub fn fail<T>(&mut self, message: &str, shown: Vec<Operand>) -> Flow<T> {
        let holds = Literal::Bool(false).into();
        self.builder.emit(Op::Check { holds, message: message.into(), shown }, []);
        Err(Stop::Rejected)
    }

    /// Evaluates the rest of a block that is under residual control. A rejection gives no value.
    pub fn controlled(&mut self, body: impl FnOnce(&mut Self) -> Flow<Value>) -> Flow<Value> {
        let span = self.builder.span;
        self.control += 1;
        let value = body(self);
        self.control -= 1;
        self.builder.span = span;
        match value {
            Err(Stop::Rejected) => Ok(Value::Absent),
            other => other,
        }
    }

    /// Evaluates the rest of the innermost block, and closes it with the leaves of its value.
    pub fn finish(
        &mut self,
        skeleton: &Skeleton,
        body: impl FnOnce(&mut Self) -> Flow<Value>,
    ) -> Flow<Block> {
        let value = self.controlled(body)?;
        let results = self.leaves(&value, skeleton)?;
        Ok(self.builder.close(results))
    }

    /// Applies a function of type `ty`. A measure that results is not run.
    pub fn apply(&mut self, function: &Value, arguments: &[Value], ty: &Type) -> Flow<Value> {
        if arguments.is_empty() {
            return Ok(function.clone());
        }
        let (parts, result) = (function.parts(), after(ty, arguments.len()));
        let (given, value) = match function.head() {
            Some(Head::Closure(procedure)) => {
                let missing = procedure.inputs() - parts.len();
                let given = missing.min(arguments.len());
                let is_call = given == missing && !procedure.is_measure;
                let mut frame = Vec::with_capacity(procedure.inputs());
                frame.extend_from_slice(parts);
                frame.extend_from_slice(&arguments[..given]);
                match is_call {
                    true => (given, self.call(procedure, frame)?),
                    false => (given, Value::node(Head::Closure(procedure.clone()), frame)),
                }
            }
            Some(Head::Failure(failure)) => {
                let skeleton = Skeleton::of_type(result, &|_| Skeleton::Known(function.clone()));
                return Ok(self
                    .at(failure.span)
                    .emit(Op::Fail(failure.message.clone(), Vec::new()), &skeleton));
            }
            Some(_) => return self.choose(function, |this, one| this.apply(one, arguments, ty)),
            None if function.is_absent() => return Ok(self.undefined(result)),
            None => {
                let Type::Function(from, to) = ty else { unreachable!("only functions apply") };
                let leaves = self.leaves(&arguments[0], &Skeleton::boundary(from))?;
                (1, self.emit(Op::Apply(function.operand(), leaves), &Skeleton::boundary(to)))
            }
        };
        match given == arguments.len() {
            true => Ok(value),
            false => self.apply(&value, &arguments[given..], after(ty, given)),
        }
    }

    /// Writes the effects of a measure of type `ty`, and gives its outcome.
    pub fn run(&mut self, measure: &Value, ty: &Type) -> Flow<Value> {
        match measure.head() {
            Some(Head::Closure(procedure)) => self.call(procedure, measure.parts().to_vec()),
            Some(Head::Failure(failure)) => {
                self.at(failure.span).fail(&failure.message, Vec::new())
            }
            Some(_) => self.choose(measure, |this, one| this.run(one, ty)),
            None if measure.is_absent() => self.reject(),
            None => Ok(self.emit(Op::Run(measure.operand()), &Skeleton::boundary(outcome(ty)))),
        }
    }

    fn choose(
        &mut self,
        choice: &Value,
        mut each: impl FnMut(&mut Self, &Value) -> Flow<Value>,
    ) -> Flow<Value> {
        let (tag, all) = choice.parts().split_first().expect("a choice has a tag");
        let labels: Vec<i64> = all.iter().map(Value::label).collect();
        self.switch(tag.operand(), &labels, &mut |this, arm| each(this, &all[arm]))
    }

    /// Calls a procedure on its captured variables and all its arguments.
    pub fn call(&mut self, procedure: &Rc<Procedure>, inputs: Vec<Value>) -> Flow<Value> {
        self.calls += 1;
        if self.calls > MOST_CALLS
            || self.builder.insertions() > MOST_STATEMENTS && !self.is_formula
        {
            let message = format!(
                "this model is too large once its functions are inlined: \
                 the limits are {MOST_CALLS} calls and {MOST_STATEMENTS} statements"
            );
            return Err(self.refuse(message, "a loop or a `def rec` is not copied for each use"));
        }
        if !self.is_formula && is_stack_low() {
            let message = "calls are nested past the depth that can be compiled".into();
            return Err(self.refuse(message, "a `chain` or a `reduce` repeats without nesting"));
        }
        if let Some(value) = self.call_untagged(procedure, &inputs) {
            return Ok(value);
        }
        match procedure.is_recursive {
            true => self.recur(procedure, inputs),
            false => procedure.unfold(self, &inputs),
        }
    }

    /// Reifies a value: its leaves in a skeleton that fits it.
    pub fn leaves(&mut self, value: &Value, skeleton: &Skeleton) -> Flow<Vec<Operand>> {
        let mut leaves = Vec::new();
        self.flatten(value, skeleton, &mut leaves)?;
        Ok(leaves)
    }

    /// The leaves of one element of an array, one for each column.
    pub fn cells(&mut self, value: &Value, element: &Skeleton) -> Flow<Vec<Operand>> {
        let mut cells = self.leaves(value, element)?;
        if cells.is_empty() {
            cells.push(Literal::Bool(false).into());
        }
        Ok(cells)
    }

    fn flatten(
        &mut self,
        value: &Value,
        skeleton: &Skeleton,
        leaves: &mut Vec<Operand>,
    ) -> Flow<()> {
        match skeleton {
            Skeleton::Known(_) => {}
            _ if value.is_absent() => {
                leaves.extend(self.builder.emit(Op::Undefined, skeleton.leaves()));
            }
            Skeleton::Leaf(_) => leaves.push(value.operand()),
            Skeleton::Reified(ty) => leaves.push(self.lambda(value, ty)?),
            Skeleton::Node(Head::Choice, skeletons) => {
                let (tag, all) = match value.head() {
                    Some(Head::Choice) => (value.parts()[0].operand(), &value.parts()[1..]),
                    _ => (Literal::Nat(value.label()).into(), std::slice::from_ref(value)),
                };
                leaves.push(tag);
                for skeleton in &skeletons[1..] {
                    let found = all.iter().find(|one| one.label() == skeleton.label());
                    self.flatten(found.unwrap_or(&Value::Absent), skeleton, leaves)?;
                }
            }
            Skeleton::Node(_, skeletons) => {
                for (part, skeleton) in value.parts().iter().zip(skeletons) {
                    self.flatten(part, skeleton, leaves)?;
                }
            }
            Skeleton::Array(element) => leaves.extend(self.columns(value, element)?),
        }
        Ok(())
    }

    /// The η-long residual form of a function or a measure.
    fn lambda(&mut self, value: &Value, ty: &Type) -> Flow<Operand> {
        self.builder.open();
        let (parameters, body) = match ty {
            Type::Function(from, to) => {
                let (argument, parameters) = self.fresh_value(&Skeleton::boundary(from));
                let apply = |this: &mut Self| this.apply(value, &[argument], ty);
                (parameters, self.finish(&Skeleton::boundary(to), apply)?)
            }
            _ => {
                let skeleton = Skeleton::boundary(outcome(ty));
                (Vec::new(), self.finish(&skeleton, |this| this.run(value, ty))?)
            }
        };
        Ok(self.builder.emit(Op::Lambda { parameters, body }, [ty.clone()])[0])
    }

    /// The columns of an array whose elements fit a skeleton.
    fn columns(&mut self, array: &Value, element: &Skeleton) -> Flow<Vec<Operand>> {
        match array.head() {
            Some(Head::Columns(own)) if **own == *element => {
                Ok(array.parts().iter().map(Value::operand).collect())
            }
            Some(Head::Columns(_)) => {
                let size = self.size(array);
                self.builder.open();
                let index = self.fresh(&None, Type::Nat);
                let value = self.index(array, index.into())?;
                let cells = self.cells(&value, element)?;
                let body = self.builder.close(cells);
                let types = element.columns().into_iter().map(Type::array);
                Ok(self.builder.emit(Op::Plate { size, index, body }, types))
            }
            _ => {
                let types = element.columns();
                let mut columns = vec![Vec::with_capacity(array.parts().len()); types.len()];
                for value in array.parts() {
                    let cells = self.cells(value, element)?;
                    columns.iter_mut().zip(cells).for_each(|(column, cell)| column.push(cell));
                }
                let column = |(cells, ty)| {
                    let before = self.builder.insertions();
                    let column = self.builder.array(cells, ty);
                    // A list from outside a loop is built once, and not in each iteration.
                    if !self.is_formula && self.builder.insertions() > before {
                        self.builder.float(column);
                    }
                    column
                };
                Ok(columns.into_iter().zip(types).map(column).collect())
            }
        }
    }

    pub fn size(&mut self, array: &Value) -> Operand {
        match array.head() {
            Some(Head::Columns(_)) => self.builder.size(array.parts()[0].operand()),
            _ => nat(array.parts().len()),
        }
    }

    pub fn index(&mut self, array: &Value, position: Operand) -> Flow<Value> {
        let element = match array.head() {
            Some(Head::Columns(element)) => element.clone(),
            Some(Head::List(ty)) => {
                if let Some(Literal::Nat(position)) = position.literal()
                    && let Some(value) = array.parts().get(position as usize)
                {
                    self.picks += usize::from(super::value::is_higher_order(ty));
                    return Ok(value.clone());
                }
                Rc::new(Skeleton::of_elements(ty, array.parts(), &self.builder.vars))
            }
            _ => unreachable!("only arrays are indexed"),
        };
        let columns = self.columns(array, &element)?;
        let cells: Vec<Operand> =
            columns.into_iter().map(|column| self.builder.index(column, position)).collect();
        Ok(element.rebuild(&cells))
    }
}
