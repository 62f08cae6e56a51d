//! Blocks and statements, and the choice of which values get a name.

use cranelift_entity::SecondaryMap;

use super::Printer;
use super::forms::{self, node, word};
use super::terms::{Term, extended};
use super::values::is_leaf;
use crate::ir::{Block, Literal, Op, Operand, Program, Statement, Var};
use crate::syntax::ast::{self, Expr, Form, Operator, Pattern};
use crate::syntax::write::fits;
use crate::tables::Matrix;
use crate::types::Type;

/// About how many characters a value may have and be written where it is used.
const WIDEST_TERM: usize = 72;

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Pure,
    Measure,
    /// A measure of any outcome, since that is discarded.
    Weight,
}

#[derive(Clone, Copy, Default)]
pub struct Uses {
    pub count: u32,
    /// How many blocks lie around the binding.
    depth: u32,
    /// Set by a use in an inner block, which may be a loop, and by one that is written twice.
    needs_name: bool,
}

pub fn count_uses(program: &Program) -> SecondaryMap<Var, Uses> {
    fn count(block: &Block, depth: u32, uses: &mut SecondaryMap<Var, Uses>) {
        let read = |operand: &Operand, uses: &mut SecondaryMap<Var, Uses>| {
            if let Operand::Var(var) = *operand {
                uses[var].count += 1;
                uses[var].needs_name |= uses[var].depth != depth;
            }
        };
        for statement in &block.statements {
            statement.op.for_each_operand(|operand| read(operand, uses));
            statement.op.blocks().into_iter().for_each(|inner| count(inner, depth + 1, uses));
            statement.outs.iter().for_each(|&out| uses[out].depth = depth);
        }
        block.results.iter().for_each(|operand| read(operand, uses));
    }
    let mut uses = SecondaryMap::new();
    program.functions.values().for_each(|function| count(&function.body, 0, &mut uses));
    count(&program.body, 0, &mut uses);
    // A quantity keeps its name, and the columns of a compound array are written more than once.
    let mut columns = Vec::new();
    mark_columns(&program.result, &mut columns);
    let quantities: rustc_hash::FxHashSet<&str> =
        program.names.iter().map(String::as_str).collect();
    for (result, is_column) in program.body.results.iter().zip(columns) {
        if let Operand::Var(var) = *result {
            let is_quantity =
                program.vars[var].name.as_deref().is_some_and(|name| quantities.contains(name));
            uses[var].needs_name |= is_column || program.is_measure && is_quantity;
        }
    }
    uses
}

/// Says of each leaf whether it lies in a sum or in an array of compound values.
fn mark_columns(ty: &Type, columns: &mut Vec<bool>) {
    match ty {
        Type::Pair(..) => ty.components().into_iter().for_each(|part| mark_columns(part, columns)),
        _ => columns.extend(ty.leaves().iter().map(|_| !is_leaf(ty))),
    }
}

fn has_scan(op: &Op) -> bool {
    match op {
        Op::Chain { state, body, .. } if body.results.len() > state.len() => true,
        Op::If { .. } | Op::Plate { .. } | Op::Chain { .. } => {
            op.blocks().iter().any(|block| block.statements.iter().any(|inner| has_scan(&inner.op)))
        }
        _ => false,
    }
}

impl Printer<'_> {
    /// The block as a value or a measure whose outcome has the type `result_type`.
    pub fn block(&mut self, block: &Block, result_type: &Type, mode: Mode) -> Expr {
        self.block_giving(&block.statements, &block.results, result_type, mode)
    }

    pub fn block_giving(
        &mut self,
        statements: &[Statement],
        results: &[Operand],
        result_type: &Type,
        mode: Mode,
    ) -> Expr {
        let mark = self.names.mark();
        let (mut written, mut checks, mut tail) = (Vec::new(), Vec::new(), None);
        for (position, statement) in statements.iter().enumerate() {
            let is_last = position + 1 == statements.len();
            match &statement.op {
                Op::Check { holds, message, shown } if mode == Mode::Pure => {
                    checks.push((self.loose(*holds), self.failure(message, shown)));
                }
                Op::Guard(Operand::Literal(Literal::Bool(false))) => {
                    let reject = self.names.built_in("reject");
                    tail = Some(self.annotated(reject, &Type::measure(result_type.clone())));
                    break;
                }
                _ if is_last && self.is_tail(statement, results, result_type, mode) => {
                    tail = Some(self.tail(statement, result_type, mode));
                }
                _ => self.statement(statement, mode, &mut written),
            }
        }
        let result = tail.unwrap_or_else(|| {
            let value = self.pack(result_type, results);
            if mode == Mode::Pure { value } else { forms::unit_measure(value) }
        });
        self.names.restore(mark);
        let checked = checks
            .into_iter()
            .rfold(result, |rest, (holds, failure)| forms::choice(holds, rest, failure));
        forms::block(written, checked)
    }

    fn failure(&mut self, message: &str, shown: &[Operand]) -> Expr {
        let used =
            shown.iter().enumerate().take_while(|(at, _)| message.contains(&format!("{{{at}}}")));
        let numbers: Vec<_> = used.map(|(_, &number)| self.loose(number)).collect();
        self.names.call("error", [vec![node(Form::Text(message.into()))], numbers].concat())
    }

    /// A loop that has both state and outputs can only be written well as a measure.
    fn mode_of(&self, op: &Op, around: Mode) -> Mode {
        let is_total = matches!(op, Op::Fold { .. } | Op::Tally { .. } | Op::Integral { .. });
        let acts = around != Mode::Pure
            && !is_total
            && (op.has_effects(&self.program.functions) || has_scan(op));
        if acts { Mode::Measure } else { Mode::Pure }
    }

    /// Whether the statement can itself be the result of its block.
    fn is_tail(
        &self,
        statement: &Statement,
        results: &[Operand],
        result_type: &Type,
        mode: Mode,
    ) -> bool {
        let Statement { outs, op, .. } = statement;
        let is_pure = self.mode_of(op, mode) == Mode::Pure;
        let keeps_name =
            is_pure && outs.iter().any(|&out| self.uses[out].needs_name) && is_leaf(result_type);
        if keeps_name
            || is_pure && outs.is_empty()
            || !outs.iter().map(|&out| Operand::Var(out)).eq(results.iter().copied())
        {
            return false;
        }
        match op {
            Op::Guard(_) | Op::Undefined | Op::Chain { .. } => false,
            Op::If { .. } | Op::Plus(_) | Op::Fail(..) => true,
            _ if mode == Mode::Weight => true,
            Op::Call(function, _) if !self.callees[function].is_in_order() => false,
            Op::Plate { .. } => {
                result_type.element().is_some_and(|row| row.leaves().len() == outs.len())
            }
            _ => self.natural_type(statement) == *result_type,
        }
    }

    fn tail(&mut self, statement: &Statement, result_type: &Type, mode: Mode) -> Expr {
        let own = self.mode_of(&statement.op, mode);
        let result_type =
            if mode == Mode::Weight { &self.natural_type(statement) } else { result_type };
        let term = self.operation(statement, result_type, own);
        let expr = self.widened(term, result_type);
        if own == Mode::Pure && mode != Mode::Pure { forms::unit_measure(expr) } else { expr }
    }

    /// The type of the value whose leaves the statement binds.
    fn natural_type(&self, Statement { outs, op, .. }: &Statement) -> Type {
        let part = |operand: &Operand, position: usize| {
            operand.ty(&self.program.vars).parts()[position].clone()
        };
        match op {
            Op::Plate { .. } => Type::array(self.row_type(outs)),
            Op::Score { family, .. } => family.entry().outcome.clone(),
            Op::Observe { ty, reaches_out: true, .. } if outs.is_empty() => ty.clone(),
            Op::Apply(function, _) => part(function, 1),
            Op::Run(measure) => part(measure, 0),
            Op::Call(function, _) => self.callees[function].result(),
            _ => self.tuple_of(outs),
        }
    }

    fn statement(
        &mut self,
        statement: &Statement,
        around: Mode,
        written: &mut Vec<ast::Statement>,
    ) {
        let Statement { outs, op, .. } = statement;
        let mode = self.mode_of(op, around);
        if mode == Mode::Pure && outs.iter().all(|&out| self.uses[out].count == 0) {
            return;
        }
        match op {
            Op::Guard(holds) => {
                return written
                    .push(ast::Statement::Let(Pattern::Name(word("true")), self.loose(*holds)));
            }
            Op::Undefined => {
                for &out in outs {
                    let term = self.undefined(&self.program.vars[out].ty);
                    self.terms.insert(out, term);
                }
                return;
            }
            Op::Chain { steps, index, state, body } => {
                return self.chain(*steps, *index, state, body, outs, mode, written);
            }
            _ => {}
        }
        let result_type = self.natural_type(statement);
        let term = self.operation(statement, &result_type, mode);
        if let (Mode::Pure, &[out]) = (mode, &outs[..]) {
            let Uses { count, needs_name, .. } = self.uses[out];
            let is_alias =
                matches!(term.expr.form, Form::Name(_)) && self.program.vars[out].name.is_none();
            if is_leaf(&result_type)
                && (is_alias || count == 1 && !needs_name && fits(&term.expr, WIDEST_TERM))
            {
                self.terms.insert(out, term);
                return;
            }
        }
        let (value, mut after) = (self.widened(term, &result_type), Vec::new());
        let pattern = match op {
            Op::Call(function, _) => self.results_pattern(*function, outs),
            _ => self.unpack(&result_type, outs, &mut after),
        };
        written.push(bound(pattern, value, mode));
        written.append(&mut after);
    }

    /// What a statement computes: a value of type `result_type`, or a measure of those.
    fn operation(&mut self, statement: &Statement, result_type: &Type, mode: Mode) -> Term {
        let expr = match &statement.op {
            Op::Prim(prim, operands) => return self.prim(*prim, operands),
            Op::ArrayLiteral(elements) if elements.is_empty() => {
                return self.undefined(result_type);
            }
            Op::ArrayLiteral(elements) => node(Form::List(
                self.alike(elements, Type::clone).into_iter().map(|term| term.expr).collect(),
            )),
            Op::Index(array, index) => forms::index(self.loose(*array), self.loose(*index)),
            Op::Size(array) => {
                let array = self.loose(*array);
                self.size(array)
            }
            Op::Matrix(Matrix::Product, both) => {
                let [left, right] = [0, 1].map(|side| self.exact(both[side]));
                forms::binary(left, Operator::MatrixProduct, right)
            }
            Op::Matrix(op, operands) => self.applied(op.name(), operands),
            Op::Sort(array) => {
                let array = self.exact(*array);
                self.names.call("sort", vec![array])
            }
            Op::Fail(message, shown) => {
                let error = self.failure(message, shown);
                self.annotated(error, result_type)
            }
            Op::Draw(family, parameters) => self.applied(family.entry().name, parameters),
            Op::Score { family, parameters, value } => {
                let arguments =
                    vec![self.applied(family.entry().name, parameters), self.loose(*value)];
                self.names.call("observe", arguments)
            }
            Op::Factor(weight) => self.applied("factor", &[*weight]),
            Op::Check { holds: Operand::Literal(Literal::Bool(false)), message, shown } => {
                let failure = self.failure(message, shown);
                self.annotated(failure, &Type::measure(Type::Unit))
            }
            Op::Check { holds, message, shown } => {
                let nothing = forms::unit_measure(forms::tuple(Vec::new()));
                forms::choice(self.loose(*holds), nothing, self.failure(message, shown))
            }
            Op::Plus(arms) => {
                let first = Box::new(self.block(&arms[0], result_type, mode));
                let rest = arms[1..]
                    .iter()
                    .map(|arm| (Operator::Plus, self.block(arm, result_type, mode)));
                node(Form::Operators(first, rest.collect()))
            }
            Op::If { condition, then, otherwise } => {
                self.choice(*condition, [then, otherwise], result_type, mode)
            }
            Op::Call(function, arguments) => self.call(*function, arguments),
            Op::Observe { ty, target, body, reaches_out } => {
                let value = self.pack(ty, target);
                if *reaches_out && statement.outs.is_empty() {
                    let measure = self.block(body, ty, mode);
                    self.names.call("observe", vec![measure, value])
                } else {
                    let joint =
                        self.block(body, &Type::pair(ty.clone(), result_type.clone()), mode);
                    forms::call(self.names.call("disint", vec![joint]), vec![value])
                }
            }
            Op::Lambda { parameters, body } => self.lambda(parameters, body, result_type),
            Op::Apply(function, arguments) => {
                let argument = self.pack(function.ty(&self.program.vars).parts()[0], arguments);
                match self.loose(*function).form {
                    Form::Call(head, earlier) => {
                        forms::call(*head, [earlier, vec![argument]].concat())
                    }
                    form => forms::call(node(form), vec![argument]),
                }
            }
            Op::Run(measure) => self.loose(*measure),
            op => self.looping(op, result_type, mode),
        };
        Term { expr, ty: result_type.clone() }
    }

    pub fn applied(&mut self, name: &'static str, arguments: &[Operand]) -> Expr {
        let arguments = self.all_loose(arguments);
        if arguments.is_empty() {
            self.names.built_in(name)
        } else {
            self.names.call(name, arguments)
        }
    }

    fn choice(
        &mut self,
        condition: Operand,
        arms: [&Block; 2],
        result_type: &Type,
        mode: Mode,
    ) -> Expr {
        let condition = self.term(condition);
        let [then, otherwise] = arms.map(|arm| self.block(arm, result_type, mode));
        let is =
            |arm: &Expr, truth: &str| matches!(&arm.form, Form::Name(name) if **name == *truth);
        let is_short = |arm: &Expr| fits(arm, WIDEST_TERM);
        if is(&otherwise, "false") && is_short(&then) {
            return extended(condition, Operator::And, then, result_type);
        }
        if is(&then, "true") && is_short(&otherwise) {
            return extended(condition, Operator::Or, otherwise, result_type);
        }
        forms::choice(condition.expr, then, otherwise)
    }
}

pub fn bound(pattern: Pattern, value: Expr, mode: Mode) -> ast::Statement {
    if mode == Mode::Pure {
        ast::Statement::Let(pattern, value)
    } else {
        ast::Statement::Draw(pattern, value)
    }
}
