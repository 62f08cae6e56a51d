//! Gives each draw from Lebesgue measure the next coordinate of the position, mapped into its bounds.

use cranelift_entity::{EntityRef, EntitySet};
use hkc_frontend::residual::builder::Builder;
use hkc_frontend::residual::{
    Atom, Block, FunctionId, Input, Literal, Op, Program, Statement, Substitution, Var, remove_dead,
};
use hkc_frontend::source::Result;
use hkc_frontend::tables::{Family, Prim, Standard};
use hkc_frontend::types::Type;

use super::dependence::{dependents, only_draws, retain};
use super::no_gradient;
use crate::expand::require;

const BOUNDED: &str = "do { let true = lo < hi; \
    if -∞ < lo && hi < ∞: do { \
      factor abs(hi - lo) * sigmoid(u) * sigmoid(-u); return lo + (hi - lo) * sigmoid(u) } \
    else: if -∞ < lo: do { factor exp(u); return lo + exp(u) } \
    else: if hi < ∞: do { factor exp(u); return hi - exp(u) } \
    else: return u }";

// Each of these gives a point `y` of a family's line, and the point `z` of its standard form.

/// A draw whose spread is itself unknown is either centred or measured in units of that spread.
const HIERARCHICAL: &str = "do { factor (if centred: 1 / scale else: 1); \
    return (if centred: (u, (u - location) / scale) else: (location + scale * u, u)) }";

/// Any other real starts near its own location, and within its own spread.
const STANDARDISED: &str = "do { step = min(scale, 1); factor step / scale; \
    return (location + step * u, step / scale * u) }";

/// Any other positive draw has its log for a coordinate.
const UNSCALED: &str = "do { factor 1 / scale; return (u, (u - location) / scale) }";

/// How far to move a point `z` down, where a density falls off at only this rate. A small shape
/// leaves a long plain beside a cliff, which no one step size suits, and this draws the plain in.
const SHORTENED: &str = "do { c = abs(0.25 / rate - 1); past = z + log(1 + c); \
    if rate < 0.25: do { factor 1 + c * sigmoid(-past); return -c * log(sigmoid(past)) } \
    else: return 0 }";

/// The bits of `Context::centred`. Later hierarchical draws share the last.
const CENTRED_BITS: usize = 64;

fn is_coordinate(statement: &Statement) -> bool {
    matches!(statement.op, Op::Draw(Family::Lebesgue, _))
}

fn has_coordinates(op: &Op) -> bool {
    let mut inside = op.blocks().into_iter().flat_map(|block| &block.statements);
    matches!(op, Op::Draw(Family::Lebesgue, _)) || inside.any(|inner| has_coordinates(&inner.op))
}

pub fn with_coordinates(program: &Program) -> Result<Program> {
    let mut b = Builder::new(program.vars.clone(), program.span);
    let position = b.fresh(None, Type::array(Type::Real));
    let mut walk = Coordinates {
        b,
        map: Substitution::default(),
        unknown: dependents(&program.body, &is_coordinate),
        position,
        centred: Vec::new(),
    };
    let body = walk.block(&program.body, Literal::Nat(0).into());
    let Coordinates { b, centred, .. } = walk;
    let mut program = Program { vars: b.vars, body, ..program.clone() };
    let input =
        |var: Var| Input { name: "".into(), ty: program.vars[var].ty.clone(), leaves: vec![var] };
    let added: Vec<Input> = [position].into_iter().chain(centred).map(input).collect();
    program.inputs.extend(added);

    // The count must be known before there is a position, so it is computed on its own.
    let mut count = program.clone();
    count.body.results = program.body.results.pop().into_iter().collect();
    retain(&mut count.body, &mut |statement| {
        if only_draws(&statement.op, &program) || matches!(statement.op, Op::Plus(_)) {
            statement.op = Op::Size(position.into());
        }
        !matches!(statement.op, Op::Score { .. } | Op::Factor(_) | Op::Guard(_) | Op::Check { .. })
    });
    // Functions are renumbered when some are dropped, so the slice's follow the program's.
    remove_dead(&mut count);
    let offset = program.functions.len();
    let mut renumber = |statement: &mut Statement| {
        if let Op::Call(callee, _) = &mut statement.op {
            *callee = FunctionId::new(callee.index() + offset);
        }
        true
    };
    retain(&mut count.body, &mut renumber);
    for (_, mut function) in std::mem::take(&mut count.functions) {
        retain(&mut function.body, &mut renumber);
        program.functions.push(function);
    }
    if count.body.free_vars().contains(&position) {
        let last =
            count.body.statements.iter().rfind(|statement| !statement.op.blocks().is_empty());
        let span = last.map_or(program.span, |statement| statement.span);
        return Err(no_gradient(span, "the number of its unknowns is itself random"));
    }
    let mut b = Builder::new(std::mem::take(&mut program.vars), program.span);
    let count = Substitution::default().block(&mut b, &count.body);
    program.vars = b.vars;
    program.body.statements.splice(..0, count.statements);
    program.body.results.extend(count.results);
    Ok(program)
}

/// Numbers the coordinates with a cursor, which is one more result of every block.
struct Coordinates {
    b: Builder,
    map: Substitution,
    /// The variables that depend on a coordinate.
    unknown: EntitySet<Var>,
    position: Var,
    centred: Vec<Var>,
}

impl Coordinates {
    fn block(&mut self, block: &Block, mut cursor: Atom) -> Block {
        self.b.open();
        let mut statements = block.statements.iter();
        while let Some(statement) = statements.next() {
            self.b.span = statement.span;
            if is_coordinate(statement) {
                let taken = self.coordinate(statement, statements.as_slice(), cursor);
                statements = statements.as_slice()[taken..].iter();
                cursor = self.b.prim(Prim::Add, &[cursor, Literal::Nat(1).into()]);
            } else if has_coordinates(&statement.op) {
                cursor = self.compound(statement, cursor);
            } else {
                self.map.statement(&mut self.b, statement);
            }
        }
        self.b.close([self.map.atoms(&block.results), vec![cursor]].concat())
    }

    /// Writes a draw's value, and gives the number of the statements `after` it that are written too.
    fn coordinate(&mut self, draw: &Statement, after: &[Statement], cursor: Atom) -> usize {
        let bounds: Vec<Atom> =
            draw.op.operands().into_iter().map(|bound| self.map.atom(*bound)).collect();
        let u = self.b.emit(Op::Index(self.position.into(), cursor), [Type::Real])[0];
        let Some(prior) = Prior::of(draw.outs[0], &bounds, after) else {
            let arguments = [("u", u), ("lo", bounds[0]), ("hi", bounds[1])];
            let value = self.b.formula(BOUNDED, &arguments, Some(&Type::measure(Type::Real)))[0];
            self.map.bind(draw.outs[0], value);
            return 0;
        };
        self.b.span = after[prior.length - 1].span;
        let value = self.standardise(&prior, u);
        let real = self.b.formula("x", &[("x", value)], Some(&Type::Real))[0];
        self.map.bind(prior.value, value);
        self.map.bind(draw.outs[0], real);
        prior.length
    }

    /// The outcome for a coordinate, weighted by the standard form's density.
    fn standardise(&mut self, prior: &Prior, u: Atom) -> Atom {
        let (family, mut parameters) = (prior.family, self.map.atoms(prior.parameters));
        let named = family.named(&parameters);
        require(&mut self.b, family, &named);
        let (text, [mut z, mut y], outcome) = match prior.standard {
            Standard::Outcome { location, scale } => {
                let is_nested = self.is_unknown(&[location, scale].map(|at| prior.parameters[at]));
                let text = if is_nested { HIERARCHICAL } else { STANDARDISED };
                let [y, value] = self.place(text, u, [parameters[location], parameters[scale]]);
                parameters[location] = Literal::Real(0.0).into();
                parameters[scale] = Literal::Prob(1.0).into();
                self.b.emit(Op::Score { family, parameters, value }, []);
                return y;
            }
            Standard::Log { location, scale, density } => {
                let frame = [(location, Type::Real), (scale, Type::Prob)]
                    .map(|(text, ty)| self.b.formula(text, &named, Some(&ty))[0]);
                let text = if self.is_unknown(prior.parameters) { HIERARCHICAL } else { UNSCALED };
                let [y, z] = self.place(text, u, frame);
                (density, [z, y], Prim::Exp)
            }
            Standard::Logit { density } => (density, [u, u], Prim::Sigmoid),
        };
        for (rate, sign) in family.decay_rates().into_iter().zip([1.0, -1.0]) {
            let Some(rate) = rate else { continue };
            let (rate, sign) =
                (self.b.formula(rate, &named, Some(&Type::Prob))[0], Literal::Real(sign).into());
            let arguments = [("rate", rate), ("z", self.b.prim(Prim::Mul, &[sign, z]))];
            let shift = self.b.formula(SHORTENED, &arguments, Some(&Type::measure(Type::Real)))[0];
            let shift = self.b.prim(Prim::Mul, &[sign, shift]);
            [z, y] = [z, y].map(|point| self.b.prim(Prim::Sub, &[point, shift]));
        }
        let density = self.b.formula(text, &[&named[..], &[("z", z)]].concat(), Some(&Type::Prob));
        self.b.emit(Op::Factor(density[0]), []);
        self.b.prim(outcome, &[y])
    }

    fn is_unknown(&self, old: &[Atom]) -> bool {
        old.iter().any(|atom| atom.var().is_some_and(|var| self.unknown.contains(var)))
    }

    /// The `y` and the `z` of a coordinate. A hierarchical one takes the next bit.
    fn place(&mut self, text: &'static str, u: Atom, [location, scale]: [Atom; 2]) -> [Atom; 2] {
        let mut arguments = vec![("u", u), ("location", location), ("scale", scale)];
        if text == HIERARCHICAL {
            if self.centred.len() < CENTRED_BITS {
                self.centred.push(self.b.fresh(None, Type::Bool));
            }
            arguments.push(("centred", self.centred[self.centred.len() - 1].into()));
        }
        let ty = Type::measure(Type::pair(Type::Real, Type::Real));
        let both = self.b.formula(text, &arguments, Some(&ty));
        [both[0], both[1]]
    }

    /// Copies a branch or a loop that has coordinates inside, and gives the cursor after it.
    fn compound(&mut self, statement: &Statement, cursor: Atom) -> Atom {
        let mut outs: Vec<Var> =
            statement.outs.iter().map(|out| self.map.rename(&mut self.b, *out)).collect();
        let after = self.b.fresh(None, Type::Nat);
        let (steps, index, state, body) = match &statement.op {
            Op::If { condition, then, otherwise } => {
                let (then, otherwise) = (self.block(then, cursor), self.block(otherwise, cursor));
                let op = Op::If { condition: self.map.atom(*condition), then, otherwise };
                outs.push(after);
                self.b.push(Statement { outs, op, span: statement.span });
                return after.into();
            }
            Op::Plate { size, index, body } => (self.map.atom(*size), *index, &[][..], body),
            Op::Chain { steps, index, state, body } => {
                (self.map.atom(*steps), *index, &state[..], body)
            }
            op => unreachable!("{op:?} holds no coordinates"),
        };
        // Where each round takes the same number, rounds stay independent of each other.
        let mut outside = EntitySet::new();
        outside.extend(statement.op.free_vars());
        let stride = self.stride(body, &outside);
        let index = self.map.rename(&mut self.b, index);
        let rename = |(var, start): &(Var, Atom)| {
            let start = self.map.atom(*start);
            (self.map.rename(&mut self.b, *var), start)
        };
        let mut state: Vec<(Var, Atom)> = state.iter().map(rename).collect();
        let (body, after) = match stride {
            Some(stride) => {
                self.b.open();
                let start = self.advanced(cursor, index.into(), stride);
                let mut inner = self.block(body, start);
                inner.results.pop();
                let mut body = self.b.close(inner.results);
                body.statements.extend(inner.statements);
                (body, self.advanced(cursor, steps, stride))
            }
            None => {
                let carried = self.b.fresh(None, Type::Nat);
                let mut body = self.block(body, carried.into());
                body.results.rotate_right(1);
                state.insert(0, (carried, cursor));
                outs.insert(0, after);
                (body, after.into())
            }
        };
        self.b.push(Statement {
            outs,
            op: Op::Chain { steps, index, state, body },
            span: statement.span,
        });
        after
    }

    fn advanced(&mut self, cursor: Atom, rounds: Atom, stride: Atom) -> Atom {
        let taken = self.b.prim(Prim::Mul, &[rounds, stride]);
        self.b.prim(Prim::Add, &[cursor, taken])
    }

    /// The number of coordinates in a block, if the variables from `outside` settle it.
    fn stride(&mut self, block: &Block, outside: &EntitySet<Var>) -> Option<Atom> {
        let mut total = Literal::Nat(0).into();
        for statement in block.statements.iter().filter(|statement| has_coordinates(&statement.op))
        {
            let one = Literal::Nat(1).into();
            total = match &statement.op {
                Op::Draw(..) => self.advanced(total, one, one),
                Op::Plate { size: count, body, .. } | Op::Chain { steps: count, body, .. } => {
                    count.var().is_none_or(|var| outside.contains(var)).then_some(())?;
                    let each = self.stride(body, outside)?;
                    self.advanced(total, self.map.atom(*count), each)
                }
                _ => return None,
            };
        }
        Some(total)
    }
}

/// The density that follows a draw from Lebesgue measure on the whole of that density's support.
struct Prior<'a> {
    family: Family,
    parameters: &'a [Atom],
    standard: Standard,
    /// The draw, in the family's own type.
    value: Var,
    /// The number of its statements.
    length: usize,
}

impl<'a> Prior<'a> {
    fn of(drawn: Var, bounds: &[Atom], after: &'a [Statement]) -> Option<Self> {
        let (own, length) = match after.first()? {
            Statement { op: Op::Prim(Prim::ToProb, real), outs, .. } if real[0] == drawn.into() => {
                (outs[0], 2)
            }
            _ => (drawn, 1),
        };
        let Op::Score { family, parameters, value } = &after.get(length - 1)?.op else {
            return None;
        };
        let standard = family.standard()?;
        let support = match standard {
            Standard::Outcome { .. } => [f64::NEG_INFINITY, f64::INFINITY],
            Standard::Log { .. } => [0.0, f64::INFINITY],
            Standard::Logit { .. } => [0.0, 1.0],
        };
        let is_own =
            *value == own.into() && !parameters.iter().any(|p| [*value, drawn.into()].contains(p));
        (is_own && bounds == support.map(|end| Literal::Real(end).into())).then_some(Prior {
            family: *family,
            parameters,
            standard,
            value: own,
            length,
        })
    }
}
