//! Writes SSA, and on the way folds constants, shares equal values and hoists loop invariants.

use cranelift_entity::{EntitySet, SecondaryMap};
use hkc_runtime::abi::Math;
use rustc_hash::FxHashMap;

use super::{Arith, Inst, Op, Range, Region, Shape, Size, Ty, Value, Values};

/// Whether a region runs once or many times.
#[derive(Clone, Copy, PartialEq)]
pub enum Nest {
    Once,
    Loop,
}

/// An operation and its arguments; for a whole scope, the code inside it too.
type Key = (Op, Vec<Value>, Vec<(Op, Vec<u64>)>);

struct Open {
    region: Region,
    nest: Nest,
    /// The time at which it was opened.
    since: u32,
    /// What stops being available when the region closes.
    keys: Vec<Key>,
}

pub struct Builder {
    pub values: Values,
    open: Vec<Open>,
    /// The depth of the region that defines each value.
    depth: SecondaryMap<Value, usize>,
    /// When each value was defined, by a clock that counts definitions. It is 0 for any other value.
    time: SecondaryMap<Value, u32>,
    clock: u32,
    available: FxHashMap<Key, Vec<Value>>,
    /// How each result of a total operation was made.
    pub(super) definitions: SecondaryMap<Value, Option<(Op, Vec<Value>)>>,
    /// The arrays that loops made.
    pub(super) tabulated: EntitySet<Value>,
    /// The count of the loop that each index belongs to.
    pub(super) counts: FxHashMap<Value, Value>,
}

impl Builder {
    /// Starts with no open region.
    pub fn new(values: Values) -> Self {
        Self {
            values,
            open: Vec::new(),
            depth: SecondaryMap::new(),
            time: SecondaryMap::new(),
            clock: 0,
            available: FxHashMap::default(),
            definitions: SecondaryMap::new(),
            tabulated: EntitySet::new(),
            counts: FxHashMap::default(),
        }
    }

    pub fn float(&mut self, number: f64) -> Value {
        self.values.float(number)
    }

    pub fn int(&mut self, whole: i64) -> Value {
        self.values.int(whole)
    }

    pub fn bool(&mut self, truth: bool) -> Value {
        self.values.bool(truth)
    }

    /// 0, false or the empty array.
    pub fn zero(&mut self, ty: Ty) -> Value {
        self.values.constant(ty, 0)
    }

    pub fn ty(&self, value: Value) -> Ty {
        self.values[value].ty
    }

    pub fn range(&self, value: Value) -> Range {
        self.values[value].range
    }

    /// The total operation that gave a value, with its arguments.
    pub fn definition(&self, value: Value) -> Option<(Op, &[Value])> {
        self.definitions[value].as_ref().map(|(op, args)| (*op, args.as_slice()))
    }

    pub fn open(&mut self, nest: Nest) {
        self.open.push(Open {
            region: Region::default(),
            nest,
            since: self.clock,
            keys: Vec::new(),
        });
    }

    /// Adds a parameter to the innermost region.
    pub fn param(&mut self, ty: Ty, range: Range) -> Value {
        let param = self.values.fresh(ty, range);
        let depth = self.innermost();
        self.define(depth, &[param]);
        self.open[depth].region.params.push(param);
        param
    }

    /// Opens the body of a `For` loop, and gives its index.
    pub fn open_loop(&mut self, count: Value) -> Value {
        self.open(Nest::Loop);
        let index = self.param(Ty::INT, Range::new(0.0, (self.range(count).hi - 1.0).max(0.0)));
        self.counts.insert(index, count);
        index
    }

    pub fn close(&mut self, results: Vec<Value>) -> Region {
        let Open { region, keys, .. } = self.open.pop().expect("a region is open");
        keys.iter().for_each(|key| _ = self.available.remove(key));
        Region { results, ..region }
    }

    fn innermost(&self) -> usize {
        self.open.len() - 1
    }

    pub fn is_in_loop(&self) -> bool {
        self.open.iter().any(|open| open.nest == Nest::Loop)
    }

    /// Whether a value stays the same throughout the innermost loop.
    pub fn is_invariant(&self, value: Value) -> bool {
        self.placement(&[value]) < self.innermost()
    }

    /// Loop-invariant code motion: the depth just outside the outermost loop in which none of `needs`
    /// changes.
    fn placement(&self, needs: &[Value]) -> usize {
        let deepest = needs.iter().map(|value| self.depth[*value]).max().unwrap_or(0);
        let outermost_loop =
            (deepest + 1..self.open.len()).find(|d| self.open[*d].nest == Nest::Loop);
        outermost_loop.map_or(self.innermost(), |depth| depth - 1)
    }

    fn define(&mut self, depth: usize, values: &[Value]) {
        self.clock += 1;
        for &value in values {
            (self.depth[value], self.time[value]) = (depth, self.clock);
        }
        for &value in values {
            let mut shape = std::mem::take(&mut self.values[value].shape);
            shape.rename(|size| Some(size).filter(|&size| self.dominates(size, value)));
            self.values[value].shape = shape;
        }
    }

    /// Whether a value is a constant, or is defined in a region that is open.
    fn is_in_scope(&self, value: Value) -> bool {
        let region = self.open.get(self.depth[value]);
        self.values[value].constant.is_some() || region.is_some_and(|r| r.since < self.time[value])
    }

    /// Whether a value is in scope wherever another one is, which is in scope here.
    fn dominates(&self, value: Value, other: Value) -> bool {
        let place = |value: Value| (self.depth[value], self.time[value]);
        self.is_in_scope(value) && place(value) <= place(other)
    }

    /// Adds to what is known of an array's shape.
    pub fn declare(&mut self, array: Value, mut shape: Shape) {
        if self.values[array].constant.is_some() || !self.is_in_scope(array) {
            return;
        }
        shape.rename(|size| Some(size).filter(|&size| self.dominates(size, array)));
        for (known, size) in self.values[array].shape.0.iter_mut().zip(shape.0) {
            if known.value().is_none() && size != Size::Ragged {
                *known = size;
            }
        }
    }

    /// A new value for the result of an operation without regions.
    fn result(&mut self, op: Op, args: &[Value], ty: Ty, range: Range) -> Value {
        let out = self.values.fresh(ty, range);
        if ty.rank > 0
            && let Some(shape) = self.values.implied(op, args)
        {
            self.values[out].shape = shape;
        }
        out
    }

    fn push_at(&mut self, depth: usize, inst: Inst) -> Vec<Value> {
        let outs = inst.outs.clone();
        self.define(depth, &outs);
        self.open[depth].region.insts.push(inst);
        outs
    }

    /// Appends an instruction to the innermost region as it is.
    pub fn push(&mut self, inst: Inst) -> Vec<Value> {
        self.push_at(self.innermost(), inst)
    }

    /// Appends an operation with one result and no regions, which is never shared or moved.
    pub fn effect(&mut self, op: Op, args: &[Value], ty: Ty, range: Range) -> Value {
        let out = self.result(op, args, ty, range);
        self.push(Inst::new(vec![out], op, args.to_vec()))[0]
    }

    fn share(&mut self, depth: usize, key: Key, inst: Inst) -> Vec<Value> {
        self.open[depth].keys.push(key.clone());
        self.available.insert(key, inst.outs.clone());
        self.push_at(depth, inst)
    }

    /// Adds a total operation that did not fold, unless its value is available already.
    pub fn total(&mut self, op: Op, args: &[Value], ty: Ty, range: Range) -> Value {
        let key = (op, args.to_vec(), Vec::new());
        if let Some(outs) = self.available.get(&key) {
            return outs[0];
        }
        let out = self.result(op, args, ty, range);
        self.definitions[out] = Some((op, args.to_vec()));
        self.share(self.placement(args), key, Inst::new(vec![out], op, args.to_vec()))[0]
    }

    /// Fails the sample if `bad` holds and it is alive. `rest` is the site and two values.
    pub fn check(&mut self, bad: Value, log_weight: Value, rest: [Value; 3]) {
        let key = (Op::Check, vec![bad], Vec::new());
        let repeats = |earlier: &Vec<Value>| self.implies_alive(log_weight, earlier[0]);
        if self.values.as_bool(bad) == Some(false) || self.available.get(&key).is_some_and(repeats)
        {
            return;
        }
        let depth = self.innermost();
        self.open[depth].keys.push(key.clone());
        self.available.insert(key, vec![log_weight]);
        self.push(Inst::new(Vec::new(), Op::Check, [&[bad, log_weight], &rest[..]].concat()));
    }

    /// Whether a sample that is alive under `log_weight` was plainly alive under `earlier`.
    fn implies_alive(&self, log_weight: Value, earlier: Value) -> bool {
        let before = |later: &Value| match self.definition(*later)? {
            (Op::Arith(Arith::AddWeight), args) => Some(args[0]),
            _ => None,
        };
        self.range(earlier).lo > f64::NEG_INFINITY
            || std::iter::successors(Some(log_weight), before)
                .take(32)
                .any(|found| found == earlier)
    }

    fn joined(&mut self, a: Value, b: Value) -> Value {
        let out = self.values.fresh(self.ty(a), self.range(a).union(self.range(b)));
        self.values[out].shape = self.values[a].shape.either(&self.values[b].shape);
        out
    }

    /// Adds an `If`. A result on which the arms agree does not go through it.
    pub fn branch(&mut self, condition: Value, rare: bool, mut arms: [Region; 2]) -> Vec<Value> {
        let [then, otherwise] = arms.each_mut().map(|arm| std::mem::take(&mut arm.results));
        let mut outs = Vec::new();
        let mut results = Vec::new();
        for (a, b) in then.into_iter().zip(otherwise) {
            if a == b {
                results.push(a);
                continue;
            }
            let out = self.joined(a, b);
            arms[0].results.push(a);
            arms[1].results.push(b);
            outs.push(out);
            results.push(out);
        }
        let inst = Inst { outs, op: Op::If { rare }, args: vec![condition], regions: arms.into() };
        if self.is_movable(&inst) {
            self.push_at(self.placement(&inst.needs(&self.values)), inst);
        } else {
            self.push(inst);
        }
        results
    }

    /// Adds a `For` whose body came from [`Builder::open_loop`].
    pub fn repeat(&mut self, count: Value, state: &[Value], body: Region) -> Vec<Value> {
        let mut outs: Vec<Value> = state
            .iter()
            .zip(&body.results)
            .map(|(start, next)| self.joined(*start, *next))
            .collect();
        for element in &body.results[state.len()..] {
            let array = self.values.fresh(self.ty(*element).array(), self.range(*element));
            // What is still in scope was the same in every iteration.
            let is_fixed = |size: Size| self.is_in_scope(size.value().unwrap_or(*element));
            let inner = self.values[*element].shape.0.iter();
            let inner = inner.map(|&size| if is_fixed(size) { size } else { Size::Ragged });
            let sizes = [self.values.size_for(count)].into_iter().chain(inner).collect();
            self.values[array].shape = Shape(sizes);
            self.tabulated.insert(array);
            outs.push(array);
        }
        self.push(Inst::new(outs, Op::For, [&[count], state].concat()).with(body))
    }

    /// Adds a `Scope`. One that cannot fail is a total operation like any other.
    pub fn scope(&mut self, log_weight: Value, weighted: bool, body: Region) -> Vec<Value> {
        let needs_scope = |op: Op| op.is_loop() || matches!(op, Op::Check | Op::Call(_));
        if !body.any(&mut |inst| needs_scope(inst.op)) {
            body.insts.into_iter().for_each(|inst| _ = self.push(inst));
            return body.results;
        }
        let outs: Vec<Value> =
            body.results.iter().map(|result| self.values.like(*result)).collect();
        let mut inst = Inst::new(outs, Op::Scope { weighted }, vec![log_weight]).with(body);
        let captures = inst.captures(&self.values);
        for (out, result) in inst.outs.iter().zip(&inst.regions[0].results) {
            if self.tabulated.contains(*result) {
                self.tabulated.insert(*out);
            }
        }
        if weighted || !self.is_movable(&inst) {
            return self.push(inst);
        }
        let key = (inst.op, Vec::new(), self.fingerprint(&inst.regions[0]));
        if let Some(outs) = self.available.get(&key) {
            return outs.clone();
        }
        inst.args[0] = self.float(0.0);
        self.share(self.placement(&captures), key, inst)
    }

    /// Whether it is harmless and affordable to run this where the program would not have.
    pub fn is_movable(&self, inst: &Inst) -> bool {
        !inst.any(&mut |inner| match inner.op {
            Op::For => self.range(inner.args[0]).hi > Range::LENGTH.hi,
            Op::If { .. } | Op::Scope { weighted: false } => false,
            op => !op.is_total(),
        })
    }

    /// A region's code, with its own values numbered so that equal computations compare equal.
    fn fingerprint(&self, region: &Region) -> Vec<(Op, Vec<u64>)> {
        fn encode(region: &Region, own: &FxHashMap<Value, u64>, words: &mut Vec<(Op, Vec<u64>)>) {
            let number = |value: &Value| *own.get(value).unwrap_or(&value.as_u32().into());
            for inst in &region.insts {
                words.push((inst.op, inst.args.iter().chain(&inst.outs).map(number).collect()));
                inst.regions.iter().for_each(|inner| encode(inner, own, words));
            }
            words.push((Op::Emit, region.results.iter().map(number).collect()));
        }
        let mut own = FxHashMap::default();
        region.for_each_def(&mut |value| _ = own.insert(value, u64::MAX - own.len() as u64));
        let mut words = Vec::new();
        encode(region, &own, &mut words);
        words
    }

    /// A loop without state that gives one array for each value of `element`.
    pub fn tabulate(
        &mut self,
        count: Value,
        element: impl FnOnce(&mut Self, Value) -> Vec<Value>,
    ) -> Vec<Value> {
        self.open(Nest::Once);
        let index = self.open_loop(count);
        let elements = element(self, index);
        let body = self.close(elements);
        let arrays = self.repeat(count, &[], body);
        let scope = self.close(arrays);
        let alive = self.float(0.0);
        self.scope(alive, false, scope)
    }

    /// `if condition: slow() else: fast`, where the condition almost never holds.
    pub fn rarely(
        &mut self,
        condition: Value,
        slow: impl FnOnce(&mut Self) -> Value,
        fast: Value,
    ) -> Value {
        match self.values.as_bool(condition) {
            Some(true) => slow(self),
            Some(false) => fast,
            None => {
                self.open(Nest::Once);
                let result = slow(self);
                let then = self.close(vec![result]);
                self.branch(condition, true, [then, Region::new(Vec::new(), vec![fast])])[0]
            }
        }
    }

    /// For each `[slow, fast]`, the slow value if `condition` holds, which it almost never does.
    ///
    /// The slow values pass through one rare branch, so that sinking moves their work into it. The fast
    /// ones stay outside, where they can be tabulated and fused, and are not run again for a gradient.
    pub fn rarely_select<const N: usize>(
        &mut self,
        condition: Value,
        pairs: [[Value; 2]; N],
    ) -> [Value; N] {
        if let Some(truth) = self.values.as_bool(condition) {
            return pairs.map(|pair| pair[usize::from(!truth)]);
        }
        let (slow, zeros) = (pairs.map(|[slow, _]| slow), [self.float(0.0); N]);
        let arms = [slow, zeros].map(|results| Region::new(Vec::new(), results.into()));
        let mut branched = self.branch(condition, true, arms).into_iter();
        pairs.map(|[slow, fast]| {
            let taken = branched.next().expect("a result for each pair");
            let chosen = self.select(condition, taken, fast);
            if chosen != taken && chosen != fast {
                self.values[chosen].range = self.range(slow).union(self.range(fast));
            }
            chosen
        })
    }
}

macro_rules! shorthands {
    ($($name:ident $op:ident($($operand:ident),*);)*) => {
        impl Builder {
            $(pub fn $name(&mut self, $($operand: Value),*) -> Value {
                self.arith(Arith::$op, &[$($operand),*])
            })*
        }
    };
}

shorthands! {
    add Add(a, b);
    sub Sub(a, b);
    mul Mul(a, b);
    div Div(a, b);
    neg Neg(a);
    abs Abs(a);
    min Min(a, b);
    max Max(a, b);
    less Less(a, b);
    less_equal LessEqual(a, b);
    equal Equal(a, b);
    and And(a, b);
    or Or(a, b);
    xor Xor(a, b);
    not Not(a);
    select Select(condition, a, b);
    alive Alive(log_weight);
    add_weight AddWeight(log_weight, term);
    as_float ToFloat(a);
}

impl Builder {
    pub fn exp(&mut self, a: Value) -> Value {
        self.math(Math::Exp, &[a])
    }

    pub fn log(&mut self, a: Value) -> Value {
        self.math(Math::Log, &[a])
    }

    /// An operation whose second operand is a constant of the first one's type.
    pub fn with(&mut self, op: Arith, a: Value, constant: f64) -> Value {
        let b =
            if self.ty(a) == Ty::INT { self.int(constant as i64) } else { self.float(constant) };
        self.arith(op, &[a, b])
    }

    /// `constant < a`.
    pub fn exceeds(&mut self, a: Value, constant: f64) -> Value {
        let b =
            if self.ty(a) == Ty::INT { self.int(constant as i64) } else { self.float(constant) };
        self.less(b, a)
    }

    /// `exponent * log`, where anything to the power 0 is 1.
    pub fn log_of_power(&mut self, log: Value, exponent: Value) -> Value {
        let product = self.mul(exponent, log);
        if !self.range(product).nan {
            return product;
        }
        let (is_zero, zero) = (self.with(Arith::Equal, exponent, 0.0), self.float(0.0));
        self.select(is_zero, zero, product)
    }

    pub fn is_nan(&mut self, a: Value) -> Value {
        let ordered = self.equal(a, a);
        self.not(ordered)
    }
}
