//! Gives each draw from Lebesgue measure the next coordinate of the position, mapped into its bounds.

mod standard;

use cranelift_entity::{EntityRef, EntitySet};
use hkc_frontend::analysis::{Dependence, needed};
use hkc_frontend::ir::builder::Builder;
use hkc_frontend::ir::{
    Block, FunctionId, Input, Literal, Op, Operand, Program, Rewrite, Statement, Substitution, Var,
    remove_dead,
};
use hkc_frontend::source::Result;
use hkc_frontend::tables::{Family, Prim};
use hkc_frontend::types::Type;

use super::dependence::{dependents, only_draws, retain};
use super::no_gradient;
use standard::Prior;

const BOUNDED: &str = "do { let true = lo < hi; \
    if -∞ < lo && hi < ∞: do { \
      factor abs(hi - lo) * sigmoid(u) * sigmoid(-u); return lo + (hi - lo) * sigmoid(u) } \
    else: if -∞ < lo: do { factor exp(u); return lo + exp(u) } \
    else: if hi < ∞: do { factor exp(u); return hi - exp(u) } \
    else: return u }";

fn is_coordinate(op: &Op) -> bool {
    matches!(op, Op::Draw(Family::Lebesgue, _))
}

fn has_coordinates(op: &Op) -> bool {
    op.runs(&is_coordinate)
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
    let inputs = needed(&count.body, &count.body.results, &|_| false);
    let mut is_random = inputs.contains(position);
    retain(&mut count.body, &mut |statement| {
        let op = &statement.op;
        if only_draws(op, &program) || matches!(op, Op::Plus(_)) {
            is_random |= statement.outs.iter().any(|&out| inputs.contains(out));
            statement.op = Op::Undefined;
        }
        !statement.op.is_weight() && !statement.op.is_check()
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
    if is_random {
        let last =
            count.body.statements.iter().rfind(|statement| !statement.op.blocks().is_empty());
        let span = last.map_or(program.span, |statement| statement.span);
        return Err(no_gradient(span, "the number of its unknowns is itself random"));
    }
    let mut b = Builder::new(std::mem::take(&mut program.vars), program.span);
    let count = b.copy_block(&mut Substitution::default(), &count.body);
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
    unknown: Dependence<bool>,
    position: Var,
    centred: Vec<Var>,
}

impl Coordinates {
    fn block(&mut self, block: &Block, mut cursor: Operand) -> Block {
        self.b.open();
        let mut statements = block.statements.iter();
        while let Some(statement) = statements.next() {
            self.b.span = statement.span;
            if is_coordinate(&statement.op) {
                let taken = self.coordinate(statement, statements.as_slice(), cursor);
                statements = statements.as_slice()[taken..].iter();
                cursor = self.b.prim(Prim::Add, &[cursor, Literal::Nat(1).into()]);
            } else if has_coordinates(&statement.op) {
                cursor = self.compound(statement, cursor);
            } else {
                self.b.copy(&mut self.map, statement);
            }
        }
        self.b.close([self.map.operands(&block.results), vec![cursor]].concat())
    }

    /// Writes a draw's value, and gives the number of the statements `after` it that are written too.
    fn coordinate(&mut self, draw: &Statement, after: &[Statement], cursor: Operand) -> usize {
        let bounds: Vec<Operand> =
            draw.op.operands().into_iter().map(|bound| self.map.operand(*bound)).collect();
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

    /// Copies a branch or a loop that has coordinates inside, and gives the cursor after it.
    fn compound(&mut self, statement: &Statement, cursor: Operand) -> Operand {
        let mut outs: Vec<Var> =
            statement.outs.iter().map(|out| self.map.rename(&mut self.b, *out)).collect();
        let after = self.b.fresh(None, Type::Nat);
        let (steps, index, state, body) = match &statement.op {
            Op::If { condition, then, otherwise } => {
                let (then, otherwise) = (self.block(then, cursor), self.block(otherwise, cursor));
                let op = Op::If { condition: self.map.operand(*condition), then, otherwise };
                outs.push(after);
                self.b.push(Statement { outs, op, span: statement.span });
                return after.into();
            }
            Op::Plate { size, index, body } => (self.map.operand(*size), *index, &[][..], body),
            Op::Chain { steps, index, state, body } => {
                (self.map.operand(*steps), *index, &state[..], body)
            }
            op => unreachable!("{op:?} holds no coordinates"),
        };
        // Where each iteration takes the same number, iterations stay independent of each other.
        let mut outside = EntitySet::new();
        outside.extend(statement.op.free_vars());
        let stride = self.stride(body, &outside);
        let index = self.map.rename(&mut self.b, index);
        let rename = |(var, start): &(Var, Operand)| {
            let start = self.map.operand(*start);
            (self.map.rename(&mut self.b, *var), start)
        };
        let mut state: Vec<(Var, Operand)> = state.iter().map(rename).collect();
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

    fn advanced(&mut self, cursor: Operand, iterations: Operand, stride: Operand) -> Operand {
        let taken = self.b.prim(Prim::Mul, &[iterations, stride]);
        self.b.prim(Prim::Add, &[cursor, taken])
    }

    /// The number of coordinates in a block, if the variables from `outside` settle it.
    fn stride(&mut self, block: &Block, outside: &EntitySet<Var>) -> Option<Operand> {
        let mut total = Literal::Nat(0).into();
        for statement in block.statements.iter().filter(|statement| has_coordinates(&statement.op))
        {
            let one = Literal::Nat(1).into();
            total = match &statement.op {
                Op::Draw(..) => self.advanced(total, one, one),
                Op::Plate { size: count, body, .. } | Op::Chain { steps: count, body, .. } => {
                    count.var().is_none_or(|var| outside.contains(var)).then_some(())?;
                    let each = self.stride(body, outside)?;
                    self.advanced(total, self.map.operand(*count), each)
                }
                _ => return None,
            };
        }
        Some(total)
    }
}
