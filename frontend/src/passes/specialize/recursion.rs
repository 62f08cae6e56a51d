//! Recursive functions: when a call is unfolded, and when it becomes a residual function.
//!
//! A call is unfolded while static values decide whether the recursion goes on. Once a residual
//! branch or loop lies between two calls, the later one gets a *key*: the skeleton of its arguments,
//! in which the constants that have changed are leaves. Bounded constants are kept, such as a count
//! that falls to zero or a position in a static table, so that an interpreter still specialises.
//!
//! Keys are finitely many, and each is unfolded at most once. When a key fits a call that is still
//! being unfolded, that call is undone and made again as a residual function, so no iteration of the
//! recursion is peeled off. The same is done when unfolding runs out of its budget.

use std::rc::Rc;

use cranelift_entity::EntityRef;
use rustc_hash::FxHashMap;

use super::loops::MOST_WIDENINGS;
use super::machine::{Flow, Machine, Stop};
use super::skeleton::{SHORT_LIST, Skeleton};
use super::stage::Procedure;
use super::value::{Head, Value};
use crate::ir::builder::Mark;
use crate::ir::{Block, Function, FunctionId, Literal, Op, Operand, Program, Statement, Vars};
use crate::types::Type;

/// The budget for unfolding one call: its depth, the calls inside it, and the code that it writes.
pub(super) const MOST_DEPTH: usize = 10_240;
pub(super) const MOST_CALLS: usize = 100_000;
const MOST_STATEMENTS: usize = 50_000;
/// A count that falls from no higher than this is unrolled under residual control.
const SMALL_COUNT: i64 = 16;
/// Once there are this many keys, no changing constant is kept.
const MOST_KEYS: usize = 1_000;
/// How many nested calls under residual control may each bring functions of a new form.
const MOST_NOVELTY: usize = 100;
/// The most parameters of a residual function.
const MOST_PARAMETERS: usize = 100_000;

#[derive(Default)]
pub(super) struct Recursion {
    /// The calls of recursive functions that are in progress, outermost first.
    active: Vec<Call>,
    /// The keys that were unfolded during the outermost call.
    unfolded: Vec<Skeleton>,
    /// For each residual function, the skeletons of its parameters and of its results.
    signatures: Vec<(Skeleton, Skeleton)>,
    /// The residual functions by the fingerprints of their parameters' skeletons.
    by_fingerprint: FxHashMap<u64, Vec<FunctionId>>,
}

impl Recursion {
    pub fn is_active(&self, procedure: &Procedure) -> bool {
        self.active.iter().rev().any(|call| call.label == procedure.label)
    }

    /// The residual function whose parameters have this skeleton.
    fn function(&self, key: &Skeleton) -> Option<FunctionId> {
        if self.signatures.is_empty() {
            return None;
        }
        let alike = self.by_fingerprint.get(&key.fingerprint())?;
        alike.iter().copied().find(|id| self.signatures[id.index()].0 == *key)
    }

    /// Forgets the keys that were unfolded, if the outermost call is over.
    pub fn forget_if_idle(&mut self) {
        if self.active.is_empty() {
            self.unfolded.clear();
        }
    }
}

struct Call {
    /// The procedure with its captured variables and arguments.
    closure: Value,
    label: i64,
    /// The depth of residual control at the call.
    control: usize,
    is_residual: bool,
    has_key: bool,
    novelty: usize,
    /// The position of the call whose budget this one draws on, and what was spent before that.
    root: (usize, usize, usize),
}

/// A point to which specialisation can go back.
#[derive(Clone, Copy)]
pub(super) struct Checkpoint {
    mark: Mark,
    functions: usize,
    unfolded: usize,
}

impl Machine<'_> {
    pub fn checkpoint(&mut self) -> Checkpoint {
        let unfolded = self.recursion.unfolded.len();
        Checkpoint { mark: self.builder.mark(), functions: self.functions.len(), unfolded }
    }

    pub fn rewind(&mut self, checkpoint: Checkpoint) {
        self.builder.rewind(checkpoint.mark);
        self.recursion.unfolded.truncate(checkpoint.unfolded);
        if self.functions.len() > checkpoint.functions {
            let mut all = Vec::from(std::mem::take(&mut self.functions));
            all.truncate(checkpoint.functions);
            self.functions = all.into();
        }
        let Recursion { signatures, by_fingerprint, .. } = &mut self.recursion;
        for (key, _) in signatures.drain(checkpoint.functions..) {
            by_fingerprint.get_mut(&key.fingerprint()).and_then(Vec::pop);
        }
    }

    /// Calls a recursive procedure.
    pub fn recur(&mut self, procedure: &Rc<Procedure>, inputs: Vec<Value>) -> Flow<Value> {
        let (active, label) = (&self.recursion.active, procedure.label);
        let mut call = Call {
            closure: Value::node(Head::Closure(procedure.clone()), inputs),
            label,
            control: self.control,
            is_residual: false,
            has_key: true,
            novelty: 0,
            root: (active.len(), self.calls, self.builder.insertions()),
        };
        if let Some(outer) = active.iter().rfind(|outer| outer.label == label) {
            call.novelty = outer.novelty;
            call.has_key = outer.control < self.control;
            if !outer.is_residual {
                call.root = outer.root;
            }
            self.check_budget(procedure, &call)?;
            if call.has_key
                && let Some(key) = self.residual_key(procedure, &mut call)?
            {
                return self.call_residual(procedure, &call.closure, key, call.novelty);
            }
        }
        let (depth, checkpoint, span) =
            (self.recursion.active.len(), self.checkpoint(), self.builder.span);
        let (closure, novelty) = (call.closure.clone(), call.novelty);
        self.recursion.active.push(call);
        let value = self.in_trial(false, |this| procedure.unfold(this, closure.parts()));
        self.recursion.active.pop();
        self.recursion.forget_if_idle();
        match value {
            Err(Stop::Restart(target, key)) if target == depth => {
                self.rewind(checkpoint);
                self.at(span).call_residual(procedure, &closure, *key, novelty)
            }
            other => other,
        }
    }

    fn check_budget(&self, procedure: &Procedure, call: &Call) -> Flow<()> {
        let (root, calls, statements) = call.root;
        if self.recursion.active.len() - root <= MOST_DEPTH
            && self.calls - calls <= MOST_CALLS
            && self.builder.insertions() - statements <= MOST_STATEMENTS
        {
            return Ok(());
        }
        let (first, vars) = (&self.recursion.active[root].closure, &self.builder.vars);
        if first.variables().max(call.closure.variables()) > MOST_PARAMETERS {
            return Err(self.too_deep(procedure));
        }
        // Later calls get their own keys, so this one need only fit the first.
        let key = match same_form(first, &call.closure) {
            true => Keys { vars, table: None }.key(first, &call.closure, false).admit(first, vars),
            false => Skeleton::of(first, 0, vars),
        };
        Err(Stop::Restart(root, Box::new(key)))
    }

    fn too_deep(&self, procedure: &Procedure) -> Stop {
        self.growing(&format!("the recursion of `{}`", procedure.name))
    }

    /// The key of a call under residual control, unless the call is to be unfolded.
    fn residual_key(&mut self, procedure: &Procedure, call: &mut Call) -> Flow<Option<Skeleton>> {
        let Recursion { active, unfolded, signatures, .. } = &self.recursion;
        let (closure, vars) = (&call.closure, &self.builder.vars);
        if closure.variables() > MOST_PARAMETERS || call.novelty > MOST_NOVELTY {
            return Err(self.too_deep(procedure));
        }
        let is_alike =
            |outer: &&Call| outer.label == call.label && same_form(&outer.closure, closure);
        let Some(earlier) = active.iter().filter(|outer| outer.has_key).rfind(is_alike) else {
            call.novelty += 1;
            let key = Skeleton::of(closure, 0, vars);
            return Ok(self.unless_new(key));
        };
        let has_room = unfolded.len() + signatures.len() < MOST_KEYS;
        let keys = Keys { vars, table: has_room.then(|| closure.table()) };
        let key = keys.key(closure, &earlier.closure, true);
        if self.recursion.function(&key).is_some() {
            return Ok(Some(key));
        }
        let is_repeated = |outer: &Call| {
            let is_candidate = outer.label == call.label && !outer.is_residual;
            is_candidate && key.fits(&outer.closure, vars)
        };
        if let Some(depth) = active.iter().rposition(is_repeated) {
            return Err(Stop::Restart(depth, Box::new(key)));
        }
        Ok(if key == Skeleton::of(closure, 0, vars) { self.unless_new(key) } else { Some(key) })
    }

    fn unless_new(&mut self, key: Skeleton) -> Option<Skeleton> {
        if self.recursion.unfolded.contains(&key) {
            return Some(key);
        }
        self.recursion.unfolded.push(key);
        None
    }

    fn call_residual(
        &mut self,
        procedure: &Rc<Procedure>,
        closure: &Value,
        key: Skeleton,
        novelty: usize,
    ) -> Flow<Value> {
        let id = match self.recursion.function(&key) {
            Some(id) => id,
            None => self.residualise(procedure, &key, novelty)?,
        };
        let arguments = self.leaves(closure, &key)?;
        let results = self.recursion.signatures[id.index()].1.clone();
        Ok(self.emit(Op::Call(id, arguments), &results))
    }

    /// Writes a residual function. The skeleton of its results is the least that fits its body's.
    fn residualise(
        &mut self,
        procedure: &Rc<Procedure>,
        key: &Skeleton,
        novelty: usize,
    ) -> Flow<FunctionId> {
        let parts = if let Skeleton::Node(_, parts) = key { &parts[..] } else { &[] };
        let mut skeleton = first_guess(&procedure.result, parts);
        for _ in 0..MOST_WIDENINGS {
            let checkpoint = self.checkpoint();
            self.builder.open_function();
            let (closure, parameters) = self.fresh_value(key);
            let inputs = closure.parts().to_vec();
            for (input, name) in inputs.iter().zip(&procedure.names) {
                name.iter().for_each(|name| self.name(input, name, 0));
            }
            self.recursion.signatures.push((key.clone(), skeleton.clone()));
            let id = self.functions.push(Function {
                name: procedure.name.clone(),
                parameters,
                results: skeleton.leaves(),
                is_measure: procedure.is_measure,
                body: Block::default(),
            });
            self.recursion.by_fingerprint.entry(key.fingerprint()).or_default().push(id);
            self.recursion.active.push(Call {
                closure,
                label: procedure.label,
                control: self.control,
                is_residual: true,
                has_key: true,
                novelty,
                root: (0, 0, 0),
            });
            // The function may be called from outside a trial too.
            let unfold = |this: &mut Self| this.controlled(|this| procedure.unfold(this, &inputs));
            let value = self.in_trial(false, unfold);
            self.recursion.active.pop();
            let value = value?;
            if skeleton.fits(&value, &self.builder.vars) {
                let results = self.leaves(&value, &skeleton)?;
                self.functions[id].body = self.builder.close(results);
                return Ok(id);
            }
            skeleton = skeleton.admit(&value, &self.builder.vars);
            self.rewind(checkpoint);
        }
        Err(self.too_deep(procedure))
    }
}

/// The skeleton to try first for a residual function's results. One that takes a short list and gives
/// an array of the same type, as with a store, is likely to keep its length. The last such
/// list is taken, since parameters follow what is captured.
fn first_guess(result: &Type, parts: &[Skeleton]) -> Skeleton {
    let like_result = |part: &Skeleton| match part {
        Skeleton::Node(head @ Head::List(ty), all) if result.element() == Some(ty) => {
            Some(Skeleton::Node(head.clone(), vec![Skeleton::first_order(ty); all.len()]))
        }
        _ => None,
    };
    let Type::Pair(first, second) = result else {
        return parts
            .iter()
            .rev()
            .find_map(like_result)
            .unwrap_or_else(|| Skeleton::first_order(result));
    };
    Skeleton::Node(Head::Tuple, [first, second].map(|half| first_guess(half, parts)).into())
}

/// Whether two values hold the same functions in the same places.
fn same_form(a: &Value, b: &Value) -> bool {
    let (Value::Node(a), Value::Node(b)) = (a, b) else {
        return a.is_absent() || b.is_absent() || a.head().is_none() && b.head().is_none();
    };
    let parts = || a.parts.iter().zip(&b.parts).all(|(a, b)| same_form(a, b));
    match (&a.head, &b.head) {
        _ if Rc::ptr_eq(a, b) => true,
        (Head::List(ty), Head::List(_)) if super::value::is_higher_order(ty) => parts(),
        (Head::Columns(a), Head::Columns(b)) => a == b,
        (Head::List(_) | Head::Columns(_), _) => true,
        _ => a.head == b.head && a.parts.len() == b.parts.len() && parts(),
    }
}

struct Keys<'a> {
    vars: &'a Vars,
    /// The greatest position in a static table, or `None` if no changing constant may be kept.
    table: Option<usize>,
}

impl Keys<'_> {
    /// The skeleton of `value` without the constants in which it differs from `earlier`. Where
    /// `may_keep`, bounded ones stay.
    fn key(&self, value: &Value, earlier: &Value, may_keep: bool) -> Skeleton {
        let known = || Skeleton::Known(value.clone());
        let node = match value {
            _ if value.is_absent() || value.is_static() && value == earlier => return known(),
            Value::Operand(Operand::Literal(new)) if may_keep && self.is_bounded(*new, earlier) => {
                return known();
            }
            Value::Node(node) => node,
            _ => return Skeleton::general(value, self.vars),
        };
        let is_aligned =
            earlier.head() == Some(&node.head) && earlier.parts().len() == node.parts.len();
        let is_list = matches!(node.head, Head::List(_));
        if let (Head::List(ty), false) = (&node.head, is_aligned && node.parts.len() <= SHORT_LIST)
        {
            return Skeleton::Array(Rc::new(Skeleton::of_elements(ty, &node.parts, self.vars)));
        }
        if let Head::Columns(element) = &node.head {
            return Skeleton::Array(element.clone());
        }
        let part = |(position, part): (usize, &Value)| {
            let earlier = if is_aligned { &earlier.parts()[position] } else { &Value::Absent };
            let is_tag = node.head == Head::Sum && position == 0;
            match may_keep && is_tag && part.is_static() && earlier.is_static() {
                true => Skeleton::Known(part.clone()),
                false => self.key(part, earlier, may_keep && !is_list),
            }
        };
        let parts: Vec<Skeleton> = node.parts.iter().enumerate().map(part).collect();
        match parts.iter().all(|part| matches!(part, Skeleton::Known(_))) {
            true => known(),
            false => Skeleton::Node(node.head.clone(), parts),
        }
    }

    /// Whether a constant that has changed can take only a few values.
    fn is_bounded(&self, new: Literal, earlier: &Value) -> bool {
        let (Some(table), true) = (self.table, earlier.is_static()) else { return false };
        let (Literal::Nat(new) | Literal::Int(new)) = new else { return false };
        let is_falling = match earlier {
            Value::Operand(Operand::Literal(Literal::Nat(old) | Literal::Int(old))) => {
                new < *old && *old <= SMALL_COUNT
            }
            _ => false,
        };
        new >= 0 && (is_falling || table > 0 && new as usize <= table)
    }
}

/// Replaces by an error each call with which a function is certain to call itself. As a tail call
/// it would otherwise be a loop that never ends.
pub(super) fn fail_endless(program: &mut Program) {
    for id in program.functions.keys() {
        let may_reject = |statement: &Statement| {
            !matches!(statement.op, Op::Draw(..)) && statement.op.has_effects(&program.functions)
        };
        let is_self = |statement: &Statement| matches!(statement.op, Op::Call(to, _) if to == id);
        let statements = &program.functions[id].body.statements;
        let first = statements.iter().position(|each| is_self(each) || may_reject(each));
        let Some(position) = first.filter(|&position| is_self(&statements[position])) else {
            continue;
        };
        let function = &mut program.functions[id];
        let message = format!("the recursion of `{}` never ends", function.name);
        let call = &mut function.body.statements[position];
        call.op = Op::Fail(message.clone(), Vec::new());
        if function.is_measure {
            let op = Op::Check { holds: Literal::Bool(false).into(), message, shown: Vec::new() };
            let check = Statement { outs: Vec::new(), op, span: call.span };
            function.body.statements.insert(position, check);
        }
    }
}
