//! Gives each draw from Lebesgue measure the next coordinate of the position, mapped into its bounds.

mod count;
mod standard;

use cranelift_entity::EntitySet;
use hkc_frontend::analysis::Dependence;
use hkc_frontend::ir::builder::Builder;
use hkc_frontend::ir::{
    Block, Function, FunctionId, Input, Literal, Op, Operand, Program, Rewrite, Statement,
    Substitution, Var,
};
use hkc_frontend::source::Result;
use hkc_frontend::tables::{Family, Prim};
use hkc_frontend::types::Type;

use super::dependence::{dependents, reaches};
use count::count_ahead;
pub use standard::CENTRED_BITS;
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

/// `centred` are the bits that the program reads already, though nothing binds them yet.
pub fn with_coordinates(program: &Program, centred: Vec<Var>) -> Result<Program> {
    let mut b = Builder::new(program.vars.clone(), program.span);
    let position = b.fresh(None, Type::array(Type::Real));
    let gives_unknown = |op: &Op| op.blocks().is_empty() && reaches(op, program, &is_coordinate);
    let mut walk = Coordinates {
        program,
        b,
        map: Substitution::default(),
        unknown: dependents(&program.body, &gives_unknown),
        position,
        centred,
        centred_in_calls: None,
        is_in_function: false,
    };
    let body = walk.block(&program.body, Literal::Nat(0).into());
    let functions = program.functions.keys().map(|id| walk.function(id)).collect();
    let Coordinates { b, centred, .. } = walk;
    let mut program = Program { vars: b.vars, body, functions, ..program.clone() };
    let input =
        |var: Var| Input { name: "".into(), ty: program.vars[var].ty.clone(), leaves: vec![var] };
    let added: Vec<Input> = [position].into_iter().chain(centred).map(input).collect();
    program.inputs.extend(added);
    count_ahead(&mut program, position)?;
    Ok(program)
}

/// Numbers the coordinates with a cursor, which is one more result of every block.
struct Coordinates<'a> {
    program: &'a Program,
    b: Builder,
    map: Substitution,
    /// The variables that depend on a coordinate.
    unknown: Dependence<bool>,
    position: Var,
    centred: Vec<Var>,
    /// The hierarchical draws of all functions share one of those.
    centred_in_calls: Option<Var>,
    is_in_function: bool,
}

impl Coordinates<'_> {
    fn has_coordinates(&self, op: &Op) -> bool {
        reaches(op, self.program, &is_coordinate)
    }

    /// A function that has coordinates also takes the position, whether its hierarchical draws are
    /// centred, and the cursor.
    fn function(&mut self, id: FunctionId) -> Function {
        let mut function = self.program.functions[id].clone();
        if !self.has_coordinates(&Op::Call(id, Vec::new())) {
            return function;
        }
        let is_source = |op: &Op| op.blocks().is_empty() && self.has_coordinates(op);
        self.unknown =
            Dependence::within(&function.body.statements, &function.parameters, &is_source);
        let added =
            [Type::array(Type::Real), Type::Bool, Type::Nat].map(|ty| self.b.fresh(None, ty));
        let [position, centred, cursor] = added;
        (self.position, self.centred_in_calls, self.is_in_function) =
            (position, Some(centred), true);
        function.body = self.block(&function.body, cursor.into());
        // A flat prior leaves no weight, and without one the function would seem only to draw.
        let weight =
            Statement { outs: Vec::new(), op: Op::Factor(Operand::ONE), span: self.b.span };
        function.body.statements.insert(0, weight);
        function.parameters.extend(added);
        function.results.push(Type::Nat);
        function
    }

    fn block(&mut self, block: &Block, mut cursor: Operand) -> Block {
        self.b.open();
        let mut statements = block.statements.iter();
        while let Some(statement) = statements.next() {
            self.b.span = statement.span;
            if is_coordinate(&statement.op) {
                let taken = self.coordinate(statement, statements.as_slice(), cursor);
                statements = statements.as_slice()[taken..].iter();
                cursor = self.b.prim(Prim::Add, &[cursor, Literal::Nat(1).into()]);
            } else if self.has_coordinates(&statement.op) {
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

    /// Copies a branch, a call or a loop that has coordinates inside, and gives the cursor after it.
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
            Op::Call(callee, arguments) => {
                let added = [self.position.into(), self.centred_in_calls().into(), cursor];
                let op = Op::Call(*callee, [&self.map.operands(arguments)[..], &added].concat());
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
        for statement in &block.statements {
            let one = Literal::Nat(1).into();
            total = match &statement.op {
                op if !self.has_coordinates(op) => total,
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
