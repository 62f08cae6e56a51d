//! Reverse mode through calls and `While` loops, in time linear in their number.
//!
//! ```text
//! y = f(x)   ⇒   y = f.taped(x, trail); …; dx = f.reverse(x, trail, dy)
//! ```
//!
//! `f.taped` leaves a [trail](crate::gradient::trail) of its own calls. `f.reverse` sweeps the body
//! once more, reading the results of those calls from the trail. It adds to the shadows of the caller's
//! arrays in place, so an array that is only handed down costs nothing at each level.
//!
//! A `While` loop has a *tape*: a record of the states of each iteration, which holds the record of
//! the iteration before.

use cranelift_entity::EntitySet;

use super::Sweep;
use crate::gradient::trail::{Entry, reverse_of};
use crate::ssa::{
    Arith, Function, Inst, Nest, Op, Range, Region, Rewriter, Scalar, Ty, Value, use_counts,
};

/// A record on a trail has its link, its tag, the instruction's results, and then a call's arguments
/// or a loop's tape.
const TAG: usize = 1;
const RESULTS: usize = 2;

impl Sweep {
    /// The taped and the reverse version of a function.
    pub(super) fn versions(&mut self, function: &Function) -> [Function; 2] {
        let taped = self.region(&function.body, Nest::Once);
        let reverse = self.reverse_body(&function.body);
        [("taped", taped), ("reverse", reverse)].map(|(version, body)| Function {
            name: format!("{}.{version}", function.name),
            body,
            ..*function
        })
    }

    /// Takes the arguments, a shadow for each active array among them, and the adjoint of each result
    /// made of doubles. Gives the adjoints of the active scalars.
    fn reverse_body(&mut self, body: &Region) -> Region {
        self.state.b.open(Nest::Once);
        self.params(&body.params);
        let [scalars, arrays] = self.active_among(&body.params);
        for k in arrays {
            let shadow = self.adjoint_param(body.params[k]);
            self.shadows.insert(body.params[k], shadow);
        }
        let seed = |result: &Value| {
            (self.ty(*result).scalar == Scalar::Float).then(|| self.adjoint_param(*result))
        };
        let seeds: Vec<Option<Value>> = body.results.iter().map(seed).collect();
        self.replaying = true;
        self.sweep(body, &seeds);
        self.replaying = false;
        let adjoints = scalars.iter().map(|k| self.take_or_zero(body.params[*k])).collect();
        self.state.b.close(adjoints)
    }

    /// The positions of the active scalars, and of the active arrays.
    fn active_among(&self, values: &[Value]) -> [Vec<usize>; 2] {
        let active = (0..values.len()).filter(|k| self.active.contains(values[*k]));
        active.partition::<Vec<_>, _>(|k| self.ty(values[*k]).rank == 0).into()
    }

    fn adjoint_param(&mut self, old: Value) -> Value {
        self.state.b.param(self.ty(old), Range::ANY)
    }

    /// The zero of an array is the empty one, which adds nothing to a shadow.
    fn take_or_zero(&mut self, old: Value) -> Value {
        self.take(old).unwrap_or_else(|| self.state.b.zero(self.ty(old)))
    }

    fn new_record(&mut self, words: &[Value]) -> Value {
        self.state.b.effect(Op::Record, words, Ty::INT, Range::INT)
    }

    fn whole_field(&mut self, record: Value, position: usize) -> Value {
        self.state.b.effect(Op::Field(position as u32), &[record], Ty::INT, Range::INT)
    }

    /// The words of a record from `first` on, which are like these values.
    fn fields(&mut self, record: Value, first: usize, like: &[Value]) -> Vec<Value> {
        let b = &mut self.state.b;
        let field = |(position, like): (u32, &Value)| {
            b.effect(Op::Field(position), &[record], b.ty(*like), b.range(*like))
        };
        (first as u32..).zip(like).map(field).collect()
    }

    /// Runs an instruction, and adds its record to the trail.
    pub(super) fn record(&mut self, inst: &Inst, entry: Entry) -> Vec<Value> {
        let mut words = match inst.op {
            Op::While => self.taped_loop(inst),
            _ => [self.copy(inst), self.get_all(&inst.args)].concat(),
        };
        let head = [self.state.b.int(0), self.state.b.int(entry.tag)];
        let (previous, record) =
            (self.get(entry.previous), self.new_record(&[&head, &words[..]].concat()));
        self.state.b.push(Inst::new(Vec::new(), Op::Link, vec![previous, record]));
        self.bind(&[entry.record], &[record]);
        words.truncate(inst.outs.len());
        words
    }

    /// Reads an instruction's results from the trail. A later pass may round two copies of a condition
    /// differently, so the record is not trusted to be there.
    pub(super) fn recall(&mut self, inst: &Inst, entry: Entry) -> Vec<Value> {
        let previous = self.get(entry.previous);
        let record = self.whole_field(previous, 0);
        let is_missing = self.state.b.with(Arith::Equal, record, 0.0);
        self.fail_if(is_missing);
        let tag = self.whole_field(record, TAG);
        let is_own = self.state.b.with(Arith::Equal, tag, entry.tag as f64);
        let is_foreign = self.state.b.not(is_own);
        self.fail_if(is_foreign);
        self.bind(&[entry.record], &[record]);
        self.fields(record, RESULTS, &inst.outs)
    }

    fn fail_if(&mut self, bad: Value) {
        let b = &mut self.state.b;
        let (always, site) = (b.float(0.0), b.int(self.trail.site));
        b.check(bad, always, [site; 3]);
    }

    /// Gives the loop's results, and then the last record of its tape.
    fn taped_loop(&mut self, inst: &Inst) -> Vec<Value> {
        let (body, mut args) = (&inst.regions[0], self.get_all(&inst.args));
        args.push(self.state.b.int(0));
        self.state.b.open(Nest::Loop);
        self.params(&body.params);
        let earlier = self.state.b.param(Ty::INT, Range::INT);
        let mut results = self.inline(body);
        let words = [vec![earlier], self.get_all(&self.taped_values(body))].concat();
        results.push(self.new_record(&words));
        self.close_while(args, results)
    }

    /// The states that a loop's body reads, and the conditions that steer its adjoints. With those on the
    /// tape, the way back need not compute what is only compared, such as an estimate of an error.
    fn taped_values(&self, body: &Region) -> Vec<Value> {
        let (uses, mut steering) = (use_counts([body]), EntitySet::new());
        body.for_each_inst(&mut |inst| {
            if matches!(inst.op, Op::If { .. } | Op::Arith(Arith::Select)) && self.is_active(inst) {
                steering.insert(inst.args[0]);
            }
        });
        let computed = body.insts.iter().filter(|inst| matches!(inst.op, Op::Arith(_)));
        let conditions = computed.map(|inst| inst.outs[0]).filter(|out| steering.contains(*out));
        body.params.iter().copied().filter(|state| uses[*state] > 0).chain(conditions).collect()
    }

    fn close_while(&mut self, start: Vec<Value>, results: Vec<Value>) -> Vec<Value> {
        let b = &mut self.state.b;
        let body = b.close(results);
        let outs = body.params.iter().map(|param| b.values.fresh(b.ty(*param), b.range(*param)));
        let outs = outs.collect();
        b.push(Inst::new(outs, Op::While, start).with(body))
    }

    pub(super) fn backward_recursion(&mut self, inst: &Inst, seeds: &[Option<Value>]) {
        let entry = self.trail.entry(inst).expect("an active recursion is on the trail");
        let (record, rest) = (self.get(entry.record), RESULTS + inst.outs.len());
        let seed = |(out, seed): (&Value, &Option<Value>)| {
            let zero = self.state.b.zero(self.ty(*out));
            self.active.contains(*out).then_some(seed.unwrap_or(zero))
        };
        let seeds: Vec<Option<Value>> = inst.outs.iter().zip(seeds).map(seed).collect();
        match inst.op {
            Op::Call(taped) => {
                let args = self.fields(record, rest, &inst.args);
                self.backward_call(inst, taped, args, &seeds);
            }
            _ => {
                let last = self.whole_field(record, rest);
                self.backward_while(inst, last, &seeds);
            }
        }
    }

    fn backward_call(
        &mut self,
        inst: &Inst,
        taped: u32,
        mut args: Vec<Value>,
        seeds: &[Option<Value>],
    ) {
        let [scalars, arrays] = self.active_among(self.trail.params(taped));
        for array in arrays.iter().map(|k| inst.args[*k]) {
            // This call may pass data where another passes unknowns. An empty shadow takes nothing in.
            let none = self.state.b.zero(self.ty(array));
            args.push(if self.active.contains(array) { self.shadows[&array] } else { none });
        }
        args.extend(seeds.iter().flatten());
        let b = &mut self.state.b;
        let outs = scalars.iter().map(|_| b.values.fresh(Ty::FLOAT, Range::ANY)).collect();
        let amounts = b.push(Inst::new(outs, Op::Call(reverse_of(taped)), args));
        scalars.iter().zip(amounts).for_each(|(k, amount)| self.accumulate(inst.args[*k], amount));
    }

    /// Runs the iterations last first, and carries the states' adjoints from each to the one before.
    fn backward_while(&mut self, inst: &Inst, last: Value, seeds: &[Option<Value>]) {
        let (body, (mut captured, _)) = (&inst.regions[0], self.captured(inst));
        self.state.b.open(Nest::Loop);
        let (record, taped) = (self.state.b.param(Ty::INT, Range::INT), self.taped_values(body));
        let words = self.fields(record, 1, &taped);
        self.bind(&taped, &words);
        self.add_shadows(&taped);
        let mut rest = body.clone();
        rest.insts.retain(|inst| inst.outs.first().is_none_or(|out| !taped.contains(out)));
        let carried: Vec<usize> = (0..seeds.len()).filter(|k| seeds[*k].is_some()).collect();
        let mut inner = vec![None; body.results.len()];
        carried.iter().for_each(|k| inner[k + 1] = Some(self.adjoint_param(inst.outs[*k])));
        let [_, mut amounts] = self.sweep_nested(&rest, &inner, &captured);

        // What the loop only compares, such as a tolerance, gets no adjoint.
        let zero = self.state.b.float(0.0);
        let mut moves = amounts.iter().map(|amount| *amount != zero);
        captured.retain(|_| moves.next() == Some(true));
        amounts.retain(|amount| *amount != zero);

        let earlier = self.whole_field(record, 0);
        let is_first = self.state.b.with(Arith::Equal, earlier, 0.0);
        let mut next = vec![self.state.b.not(is_first), earlier];
        next.extend(carried.iter().map(|k| self.take_or_zero(body.params[*k])));
        next.extend(self.sum_up(&amounts));
        let mut start: Vec<Value> =
            [last].into_iter().chain(seeds.iter().flatten().copied()).collect();
        start.resize(next.len() - 1, zero);
        let outs = self.close_while(start, next);
        let sources = carried.iter().map(|k| inst.args[*k]).chain(captured);
        sources.zip(&outs[1..]).for_each(|(source, amount)| self.accumulate(source, *amount));
    }
}
