//! Code that tells from the data alone whether some values of the draws could satisfy a weight.
//!
//! ```text
//! x <~ uniform(0, c); let true = min(x, 1) == t   ⇒   0 <= t && t <= min(c, 1)
//! ```
//!
//! Each value that depends on a draw is known only to lie between two reals. Wherever that is too
//! little to go by, the answer is that they could, so `false` is a proof.

use rustc_hash::FxHashMap;

use crate::analysis::{Definitions, Facts, Size};
use crate::ir::builder::Builder;
use crate::ir::{
    Block, Emit, Fold, Literal, Op, Operand, Program, Rewrite, Statement, Substitution, Var, nat,
    real, remove_dead_from,
};
use crate::passes::scores::Density;
use crate::tables::{Family, Limit, Masses, Prim, Support};
use crate::types::Type;

/// How many definitions are looked into for one weight.
const MOST_STEPS: usize = 200;

/// The most joint values of a block's finite draws that are tried.
const MOST_VALUES: f64 = 4096.0;

/// The least and the greatest value, as reals.
type Bounds = [Operand; 2];

pub(super) struct Possible<'a> {
    pub builder: Builder,
    pub program: &'a Program,
    pub locals: Definitions<'a>,
    facts: Facts,
    /// The copies of the variables that the data decides.
    pub known: Substitution,
    /// The bounds that the guards so far have put on other variables.
    narrowed: FxHashMap<Var, Bounds>,
    steps: usize,
    /// How many joint values of finite draws may still be tried one by one.
    room: f64,
}

impl Emit for Possible<'_> {
    fn builder(&mut self) -> &mut Builder {
        &mut self.builder
    }
}

impl<'a> Possible<'a> {
    pub fn new(program: &'a Program) -> Self {
        let mut known = Substitution::default();
        let inputs = program.inputs.iter().flat_map(|input| &input.leaves);
        inputs.for_each(|&leaf| known.bind(leaf, leaf.into()));
        Possible {
            builder: Builder::new(program.vars.clone(), program.span),
            program,
            locals: Definitions::of(&program.body.statements),
            facts: Facts::of(program),
            known,
            narrowed: FxHashMap::default(),
            steps: 0,
            room: 0.0,
        }
    }

    pub fn get(&self, operand: Operand) -> Option<Operand> {
        operand.var().map_or(Some(operand), |var| self.known.get(var))
    }

    /// Copies what a statement computes, if the data decides that.
    pub fn learn(&mut self, statement: &Statement) {
        let op = &statement.op;
        if statement.outs.is_empty() || op.runs(&Op::is_random) || !op.is_transparent() {
            return;
        }
        let read = op.free_vars();
        if let Some(values) =
            read.iter().map(|&var| self.known.get(var)).collect::<Option<Vec<_>>>()
        {
            // What it binds inside itself stays unknown.
            let mut copies = Substitution::default();
            copies.bind_all(&read, &values);
            self.builder.copy(&mut copies, &statement.keeping(&|_| false));
            statement.outs.iter().for_each(|&out| self.known.bind(out, copies.operand(out.into())));
        } else if let Op::Size(array) = *op
            && let Some(size) = self.size(array)
        {
            self.known.bind(statement.outs[0], size);
        }
    }

    fn size(&mut self, array: Operand) -> Option<Operand> {
        if let Some(array) = self.get(array) {
            return Some(self.builder.size(array));
        }
        match self.facts.shapes.earliest_size(array.var()?) {
            Size::Value(size) if size.literal().is_some() => Some(size),
            _ if let Some(size) = self.facts.shapes.size(array) => self.get(size),
            Size::Of(like, 0) if self.locals.get(like.into()).is_none() => {
                self.get(like.into()).map(|like| self.builder.size(like))
            }
            _ => None,
        }
    }

    /// Writes a block's part of something, in which its guards hold only until it ends.
    pub fn scoped<T>(&mut self, write: impl FnOnce(&mut Self) -> T) -> T {
        let before = self.narrowed.clone();
        let written = write(self);
        self.narrowed = before;
        written
    }

    /// Whether some values of a block's own finite draws could give all its weights at once, if it has
    /// such draws and no loop of weights.
    pub fn by_trial(&mut self, block: &Block) -> Option<Operand> {
        let has_rows =
            |each: &Statement| each.op.runs(&|op| op.is_loop() && op.runs(&Op::is_weight));
        let is_finite =
            |each: &Statement| self.values(each).is_some_and(|(_, count)| count <= MOST_VALUES);
        if block.statements.iter().any(has_rows) || !block.statements.iter().any(is_finite) {
            return None;
        }
        let known = self.known.clone();
        self.room = MOST_VALUES;
        let is_possible = self.scoped(|s| s.all(&block.statements));
        (self.known, self.room) = (known, 0.0);
        Some(is_possible)
    }

    /// The least value of a discrete draw, and how many it may have.
    fn values(&self, statement: &Statement) -> Option<(f64, f64)> {
        let Op::Draw(family, _) = statement.op else { return None };
        let range = self.facts.ranges.get(statement.outs[0].into(), &self.program.vars);
        let is_discrete = matches!(family.entry().outcome, Type::Bool | Type::Nat | Type::Int);
        (is_discrete && range.lo.at.abs() < 1e15)
            .then_some((range.lo.at, range.hi.at - range.lo.at + 1.0))
    }

    /// Whether the statements after a draw could all have weight, for one of its values.
    fn for_some_value(
        &mut self,
        draw: Var,
        (least, count): (f64, f64),
        rest: &[Statement],
    ) -> Operand {
        let (ty, known, room) = (self.builder.ty(draw.into()), self.known.clone(), self.room);
        self.room /= count;
        let hits = self.fold(Fold::Sum, nat(0), nat(count as usize), |s, position| {
            let value = match ty {
                Type::Bool => s.builder.prim(Prim::Equal, &[position, nat(1 - least as usize)]),
                _ => s.builder.offset(Literal::number(&ty, least as i64).into(), position),
            };
            s.known.bind(draw, value);
            let is_possible = s.scoped(|s| s.all(rest));
            s.branch(is_possible, |_, holds| nat(usize::from(holds)))
        });
        (self.known, self.room) = (known, room);
        self.builder.prim(Prim::Less, &[nat(0), hits])
    }

    /// Whether some statements could all give a weight above zero.
    fn all(&mut self, statements: &[Statement]) -> Operand {
        for (at, statement) in statements.iter().enumerate() {
            if let Some(values) =
                self.values(statement).filter(|&(_, count)| (1.0..=self.room).contains(&count))
            {
                return self.for_some_value(statement.outs[0], values, &statements[at + 1..]);
            }
            let is_possible = self.statement(statement);
            if is_possible != Operand::TRUE {
                // A guard may be what keeps the rest from failing.
                return self.branch(is_possible, |s, holds| match holds {
                    true => s.scoped(|s| {
                        s.pass(statement);
                        s.all(&statements[at + 1..])
                    }),
                    false => Operand::FALSE,
                });
            }
            self.pass(statement);
        }
        Operand::TRUE
    }

    /// Goes on after a statement: copies what it computes, and narrows what it bounds.
    pub fn pass(&mut self, statement: &Statement) {
        self.learn(statement);
        let Op::Guard(holds) = statement.op else { return };
        let (holds, truth) = match self.locals.applied(holds) {
            Some((Prim::Not, &[inner])) => (inner, false),
            _ => (holds, true),
        };
        let Some((Prim::Less | Prim::LessEqual, &[a, b])) = self.locals.applied(holds) else {
            return;
        };
        let sides = if truth { [a, b] } else { [b, a] };
        for (side, prim) in [(0, Prim::Min), (1, Prim::Max)] {
            if let (Some(var), None) = (sides[side].var(), self.get(sides[side])) {
                self.steps = 0;
                let [mut own, other] = [side, 1 - side].map(|which| self.bounds(sides[which]));
                own[1 - side] = self.builder.prim(prim, &[own[1 - side], other[1 - side]]);
                self.narrowed.insert(var, own);
            }
        }
    }

    /// Whether a statement could give a weight above zero.
    pub fn statement(&mut self, statement: &Statement) -> Operand {
        (self.builder.span, self.steps) = (statement.span, 0);
        match statement.op {
            ref op if !op.runs(&Op::is_weight) => Operand::TRUE,
            Op::Guard(holds) => self.may_be(holds, true),
            Op::Factor(weight) => self.may_be_positive(weight),
            Op::Score { family, ref parameters, value } => self.may_give(family, parameters, value),
            Op::If { .. } | Op::Plus(_) => {
                self.in_some_arm(&statement.op, |s, arm| s.all(&arm.statements))
            }
            Op::Plate { size, index, ref body }
            | Op::Chain { steps: size, index, ref body, .. } => {
                let Some(size) = self.get(size) else { return Operand::TRUE };
                let misses = self.fold(Fold::Sum, nat(0), size, |s, row| {
                    s.known.bind(index, row);
                    let is_possible = s.scoped(|s| s.all(&body.statements));
                    s.branch(is_possible, |_, holds| nat(usize::from(!holds)))
                });
                self.builder.prim(Prim::Equal, &[misses, nat(0)])
            }
            _ => Operand::TRUE,
        }
    }

    /// Whether something could hold in an arm that could be taken.
    fn in_some_arm(
        &mut self,
        op: &Op,
        mut holds: impl FnMut(&mut Self, &Block) -> Operand,
    ) -> Operand {
        let mut any = Operand::FALSE;
        for (which, arm) in op.blocks().into_iter().enumerate() {
            let is_taken = match *op {
                Op::If { condition, .. } => self.may_be(condition, which == 0),
                _ => Operand::TRUE,
            };
            let here = self.branch(is_taken, |s, is_taken| match is_taken {
                true => s.scoped(|s| holds(s, arm)),
                false => Operand::FALSE,
            });
            any = self.builder.prim(Prim::Or, &[any, here]);
        }
        any
    }

    /// The definition of a value that the data does not decide, while there are steps left.
    fn look_into(&mut self, value: Operand) -> Option<&'a Statement> {
        self.steps += 1;
        self.locals.get(value).filter(|_| self.steps <= MOST_STEPS)
    }

    /// The result that an arm gives for one variable of its statement.
    fn result(&mut self, arm: &Block, position: usize) -> Operand {
        arm.statements.iter().for_each(|each| self.learn(each));
        arm.results[position]
    }

    /// Whether a boolean could have this value.
    fn may_be(&mut self, condition: Operand, truth: bool) -> Operand {
        if let Some(known) = self.get(condition) {
            return if truth { known } else { self.builder.prim(Prim::Not, &[known]) };
        }
        let Some(statement) = self.look_into(condition) else { return Operand::TRUE };
        match (&statement.op, self.locals.applied(condition)) {
            (_, Some((Prim::Not, &[inner]))) => self.may_be(inner, !truth),
            (_, Some((prim @ (Prim::And | Prim::Or), &[a, b]))) => {
                let both = [a, b].map(|side| self.may_be(side, truth));
                self.builder
                    .prim(if (prim == Prim::And) == truth { Prim::And } else { Prim::Or }, &both)
            }
            (_, Some((prim @ (Prim::Less | Prim::LessEqual), &[a, b]))) => {
                let [below, above] = if truth { [a, b] } else { [b, a] }.map(|x| self.bounds(x));
                self.may_be_below(below[0], above[1], (prim == Prim::Less) == truth)
            }
            (_, Some((Prim::Equal, &[a, b]))) => {
                let (known, other) = self.get(a).map_or((self.get(b), a), |known| (Some(known), b));
                match known {
                    Some(known) if self.builder.ty(known) == Type::Bool => {
                        self.branch(known, |s, value| s.may_be(other, value == truth))
                    }
                    _ if !truth || self.builder.ty(a) == Type::Bool => Operand::TRUE,
                    Some(_) => {
                        let target = self.bounds(if other == a { b } else { a });
                        self.may_meet(other, target)
                    }
                    None => {
                        let target = self.bounds(b);
                        self.may_meet(a, target)
                    }
                }
            }
            (op @ (Op::If { .. } | Op::Plus(_)), _) => self.in_some_arm(op, |s, arm| {
                let result = s.result(arm, statement.position_of(condition));
                s.may_be(result, truth)
            }),
            _ => Operand::TRUE,
        }
    }

    /// Whether one real could be below another. A NaN proves nothing, and nor does a tie between
    /// numbers so large that they may have been rounded into it.
    fn may_be_below(&mut self, a: Operand, b: Operand, is_strict: bool) -> Operand {
        let text = if is_strict { "not(b < a || (b == a && abs(a) < 1e15))" } else { "not(b < a)" };
        self.builder.formula(text, &[("a", a), ("b", b)], Some(&Type::Bool))[0]
    }

    fn overlap(&mut self, a: Bounds, b: Bounds) -> Operand {
        let both = [(a, b), (b, a)].map(|(low, high)| self.may_be_below(low[0], high[1], false));
        self.builder.prim(Prim::And, &both)
    }

    /// Whether a number could lie between two bounds. That it may lie on each side is not enough.
    fn may_meet(&mut self, number: Operand, target: Bounds) -> Operand {
        let statement = self.get(number).is_none().then(|| self.look_into(number)).flatten();
        let by_parts = match statement.map(|statement| (statement, &statement.op)) {
            Some((_, Op::Prim(Prim::ToReal | Prim::ToInt | Prim::ToNat | Prim::ToProb, inner))) => {
                self.may_meet(inner[0], target)
            }
            Some((statement, op @ (Op::If { .. } | Op::Plus(_)))) => {
                self.in_some_arm(op, |s, arm| {
                    let result = s.result(arm, statement.position_of(number));
                    s.may_meet(result, target)
                })
            }
            Some((_, &Op::Index(array, _))) if let Some(array) = self.get(array) => {
                let size = self.builder.size(array);
                let hits = self.fold(Fold::Sum, nat(0), size, |s, position| {
                    let element = s.builder.index(array, position);
                    let element = s.point(element);
                    let is_hit = s.overlap(element, target);
                    s.branch(is_hit, |_, is_hit| nat(usize::from(is_hit)))
                });
                self.builder.prim(Prim::Less, &[nat(0), hits])
            }
            _ => Operand::TRUE,
        };
        let bounds = self.bounds(number);
        let overlaps = self.overlap(bounds, target);
        self.builder.prim(Prim::And, &[overlaps, by_parts])
    }

    fn may_be_positive(&mut self, prob: Operand) -> Operand {
        let most = self.bounds(prob)[1];
        self.may_be_below(real(0.0), most, true)
    }

    /// Whether a family could give a value.
    fn may_give(&mut self, family: Family, parameters: &[Operand], value: Operand) -> Operand {
        let is_inside = self.in_support(family, parameters, value).unwrap_or_else(|| {
            let limits = self.limits(family, parameters);
            limits.map_or(Operand::TRUE, |limits| self.may_meet(value, limits))
        });
        let Some(value) = self.get(value) else { return is_inside };
        self.branch(is_inside, |s, is_inside| match is_inside {
            true => s.has_mass(family, parameters, value).unwrap_or(Operand::TRUE),
            false => Operand::FALSE,
        })
    }

    /// Whether a value is in a family's support, if the data decides that.
    fn in_support(
        &mut self,
        family: Family,
        parameters: &[Operand],
        x: Operand,
    ) -> Option<Operand> {
        let x = self.get(x)?;
        let given: Vec<Operand> = parameters.iter().map(|&p| self.get(p).unwrap_or(p)).collect();
        let mut test =
            self.block(|s| vec![s.builder.in_support(family, &given, x).unwrap_or(Operand::TRUE)]);
        remove_dead_from(&mut test, &self.builder.vars, &self.program.functions);
        let is_unknown =
            |&var: &Var| parameters.contains(&var.into()) && self.known.get(var).is_none();
        (!test.free_vars().iter().any(is_unknown)).then(|| self.builder.splice(test)[0])
    }

    /// Whether a count in a family's support has mass, if the data decides that: as it does for a
    /// rate that is multiplied by an exposure of 0.
    fn has_mass(&mut self, family: Family, parameters: &[Operand], x: Operand) -> Option<Operand> {
        if let Some(Masses::Weights(weights)) = family.masses() {
            if let Some(weights) = self.get(parameters[weights]) {
                return Some(
                    self.builder.formula("0 < w[x]", &[("w", weights), ("x", x)], None)[0],
                );
            }
            let Op::ArrayLiteral(elements) = &self.look_into(parameters[weights])?.op else {
                return None;
            };
            let each = elements.iter().map(|&element| self.may_be_positive(element)).collect();
            let each = self.builder.array(each, Type::Bool);
            return Some(self.builder.index(each, x));
        }
        let is_scalar = |&p: &Operand| self.builder.ty(p).element().is_none();
        if family.entry().outcome.innermost().is_continuous() || !parameters.iter().all(is_scalar) {
            return None;
        }
        // Only at 0 and 1 does a parameter take mass away, and there no digits are lost.
        let (mut are_decided, mut given) = (Operand::TRUE, Vec::new());
        for &parameter in parameters {
            if let Some(known) = self.get(parameter) {
                given.push(known);
                continue;
            }
            (self.builder.ty(parameter) == Type::Prob).then_some(())?;
            let is_positive = self.may_be_positive(parameter);
            let is_zero = self.builder.prim(Prim::Not, &[is_positive]);
            are_decided = self.builder.prim(Prim::And, &[are_decided, is_zero]);
            given.push(Operand::ZERO);
        }
        for (_, is_valid) in self.builder.test_parameters(family, &given) {
            are_decided = self.builder.prim(Prim::And, &[are_decided, is_valid]);
        }
        Some(self.branch(are_decided, |s, are_decided| {
            if !are_decided {
                return Operand::TRUE;
            }
            let density = s.builder.density(family, &given, x, Density::Accurate);
            s.builder.prim(Prim::Less, &[Operand::ZERO, density])
        }))
    }

    /// The least and the greatest outcome that a numeric family could have.
    fn limits(&mut self, family: Family, parameters: &[Operand]) -> Option<Bounds> {
        let (limits, mut bounds) = (family.limits()?, [f64::NEG_INFINITY, f64::INFINITY].map(real));
        for side in 0..2 {
            let (base, shift) = match limits[side] {
                Limit::Constant(number) => (real(number), 0.0),
                Limit::Parameter(which) => (self.bounds(parameters[which])[side], 0.0),
                Limit::Shifted(which, shift) => (self.bounds(parameters[which])[side], shift),
                Limit::Size(which) | Limit::LastPosition(which) => {
                    let Some(size) = self.size(parameters[which]) else { continue };
                    let is_last = matches!(family.support(), Support::Positions(_));
                    (self.builder.convert(size, &Type::Real), if is_last { -1.0 } else { 0.0 })
                }
            };
            bounds[side] = self.builder.prim(Prim::Add, &[base, real(shift)]);
        }
        Some(bounds)
    }

    /// The bounds of a number that has been copied. A prob may be beyond what a real can hold.
    fn point(&mut self, number: Operand) -> Bounds {
        if self.builder.ty(number) != Type::Prob {
            return [self.builder.convert(number, &Type::Real); 2];
        }
        ["min(prob2real(p), 1e300)", "if 0 < p: max(prob2real(p), 1e-300) else: 0.0"]
            .map(|text| self.builder.formula(text, &[("p", number)], Some(&Type::Real))[0])
    }

    fn bounds(&mut self, number: Operand) -> Bounds {
        if let Some(known) = self.get(number) {
            return self.point(known);
        }
        if let Some(&narrowed) = number.var().and_then(|var| self.narrowed.get(&var)) {
            return narrowed;
        }
        let range = self.facts.ranges.get(number, &self.program.vars);
        let proved = [range.lo.at, range.hi.at].map(real);
        let Some(own) = self.look_into(number).and_then(|its| self.computed(its, number)) else {
            return proved;
        };
        // A NaN, as from ∞ - ∞, gives way to what ranges prove.
        [(0, "if proved < own: own else: proved"), (1, "if own < proved: own else: proved")].map(
            |(side, text)| {
                let both = [("own", own[side]), ("proved", proved[side])];
                self.builder.formula(text, &both, Some(&Type::Real))[0]
            },
        )
    }

    /// The bounds of a number, from those of its operands.
    fn computed(&mut self, statement: &Statement, number: Operand) -> Option<Bounds> {
        use Prim::{Add, Max, Min, Mul, Neg, Sub, ToInt, ToNat, ToProb, ToReal};
        let is_nonnegative =
            |&x: &Operand| self.facts.ranges.get(x, &self.program.vars).lo.at >= 0.0;
        Some(match statement.op {
            Op::Draw(family, ref parameters) => self.limits(family, parameters)?,
            Op::Prim(ToReal | ToInt | ToNat | ToProb, ref x) => self.bounds(x[0]),
            Op::Prim(Neg, ref x) => {
                let [lo, hi] = self.bounds(x[0]);
                [hi, lo].map(|end| self.builder.prim(Neg, &[end]))
            }
            Op::Prim(prim @ (Add | Sub | Min | Max), ref x) => {
                let [a, b] = [x[0], x[1]].map(|operand| self.bounds(operand));
                let other = |side: usize| b[if prim == Sub { 1 - side } else { side }];
                [0, 1].map(|side| self.builder.prim(prim, &[a[side], other(side)]))
            }
            Op::Prim(Prim::Mod, ref x) if self.builder.ty(number) == Type::Nat => {
                let divisor = self.bounds(x[1])[1];
                [real(0.0), self.builder.prim(Sub, &[divisor, real(1.0)])]
            }
            Op::Prim(Mul, ref x) if x.iter().all(is_nonnegative) => {
                let [a, b] = [x[0], x[1]].map(|operand| self.bounds(operand)[1]);
                let text = "if a == 0 || b == 0: 0.0 else: max(a * b * 1.000001, 1e-300)";
                let most = self.builder.formula(text, &[("a", a), ("b", b)], Some(&Type::Real));
                [real(0.0), most[0]]
            }
            Op::If { condition, ref then, ref otherwise } => {
                let of_arm = |s: &mut Self, is_first| {
                    let arm = if is_first { then } else { otherwise };
                    let result = s.result(arm, statement.position_of(number));
                    s.bounds(result).to_vec()
                };
                if let Some(condition) = self.get(condition) {
                    return self.branches(condition, of_arm).try_into().ok();
                }
                let [a, b] = [true, false].map(|is_first| of_arm(self, is_first));
                [(0, Min), (1, Max)]
                    .map(|(side, prim)| self.builder.prim(prim, &[a[side], b[side]]))
            }
            _ => return None,
        })
    }
}
