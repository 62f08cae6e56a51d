//! Finding the first row of data that is impossible, whatever is drawn.
//!
//! ```text
//! p <~ beta(1, 1); plate i of n: observe(binomial(10, p), y[i])
//!   ⇒   plate i of n: check y[i] <= 10, "the evidence is zero: `y[{i}]` is {y[i]}, …"
//! ```
//!
//! It reads the model before it is simplified, where each row still has its own weight.

use super::datum::nearest;
use super::possible::Possible;
use crate::ir::{Block, Emit, Op, Operand, Program, Statement, count_statements, nat};
use crate::source::Span;
use crate::types::Type;

const MOST_STATEMENTS: usize = 10_000;
/// The most statements outside a row that are run for each value of their draws.
const MOST_TRIED: usize = 200;

/// Where a weight stands.
#[derive(Clone, Default)]
struct Context {
    /// The conditions and the indices around it, from the outside in.
    conditions: Vec<Operand>,
    row: Option<Operand>,
    /// The place of the choice in a row of which it is in the first arm.
    choice: Option<Span>,
    /// Whether it is in the first arm of a choice between whole plates.
    is_one_case: bool,
}

/// A program that takes the same inputs, and fails with a message that starts with "the evidence is
/// zero" only if that is so. There is none if nothing could be shown to be impossible.
pub fn refute(program: &Program, is_conditioned: bool) -> Option<Program> {
    (count_statements(&program.body.statements) <= MOST_STATEMENTS).then_some(())?;
    let mut writer = Possible::new(program);
    let body = writer.block(|writer| {
        require(writer, &program.body, is_conditioned, &Context::default());
        Vec::new()
    });
    super::checking(program, writer.builder.vars, Default::default(), body)
}

/// Writes a check for each weight in a block that every sample with weight has to pass.
fn require(writer: &mut Possible, block: &Block, is_conditioned: bool, context: &Context) {
    let inside = |writer: &mut Possible, block: &Block, context: &Context| {
        writer.scoped(|writer| require(writer, block, is_conditioned, context));
        Vec::new()
    };
    for statement in &block.statements {
        let inner = || context.clone();
        match statement.op {
            ref op if !op.runs(&Op::is_weight) => {}
            Op::Plate { size, index, ref body }
            | Op::Chain { steps: size, index, ref body, .. } => {
                if let Some(size) = writer.get(size) {
                    writer.plate(size, |writer, row| {
                        writer.known.bind(index, row);
                        inside(writer, body, &Context { row: context.row.or(Some(row)), ..inner() })
                    });
                }
            }
            Op::If { condition, ref then, ref otherwise }
                if let Some(known) = writer.get(condition) =>
            {
                let mut context = inner();
                context.conditions.push(condition);
                writer.branches(known, |writer, holds| {
                    inside(writer, if holds { then } else { otherwise }, &context)
                });
            }
            ref op @ (Op::If { .. } | Op::Plus(_)) => {
                let mut context = inner();
                match op.runs(&|op| op.is_loop() && op.runs(&Op::is_weight)) {
                    true => context.is_one_case = true,
                    false => context.choice = context.choice.or(Some(statement.span)),
                }
                let is_possible = writer.statement(statement);
                let arm = op.blocks().into_iter().find(|arm| !arm.is_rejected());
                writer.branches(is_possible, |writer, is_possible| {
                    if !is_possible {
                        arm.into_iter().for_each(|arm| drop(inside(writer, arm, &context)));
                        check(writer, Operand::FALSE, statement, is_conditioned, &context);
                    }
                    Vec::new()
                });
            }
            _ => {
                let is_possible = writer.statement(statement);
                check(writer, is_possible, statement, is_conditioned, context);
            }
        }
        writer.pass(statement);
    }
    // Weights that are each possible may not be so for the same values of the draws.
    if let Some(last) = block.statements.iter().rfind(|each| each.op.runs(&Op::is_weight))
        && (context.row.is_some() || block.statements.len() <= MOST_TRIED)
        && let Some(is_possible) = writer.by_trial(block)
    {
        check(writer, is_possible, last, is_conditioned, context);
    }
}

/// Writes the check that a weight is possible.
fn check(
    writer: &mut Possible,
    holds: Operand,
    weight: &Statement,
    is_conditioned: bool,
    context: &Context,
) {
    if holds == Operand::TRUE {
        return;
    }
    let own = match weight.op {
        Op::Score { value, .. } => vec![value],
        ref op => op.free_vars().into_iter().map(Operand::from).collect(),
    };
    let values = own.into_iter().chain(context.conditions.iter().rev().copied());
    let is_known = |value| writer.get(value).is_some();
    let datum = nearest(writer.program, &writer.locals, is_conditioned, values, &is_known)
        .filter(|datum| datum.is_observed || context.row.is_none() || !datum.positions.is_empty());
    let verdict = match context.is_one_case {
        true => "impossible in this case, and no other case fits all the data",
        false => "impossible under the model",
    };
    writer.builder.span = context.choice.unwrap_or(weight.span);
    let fail = |writer: &mut Possible, subject: &str, shown: &[Operand]| {
        writer.builder.check(holds, &format!("the evidence is zero: {subject} {verdict}"), shown);
    };
    let Some(datum) = datum else {
        return match (context.row, &weight.op) {
            (Some(row), &Op::Score { value, .. })
                if let Some(value) = writer.get(value)
                    && matches!(
                        writer.builder.ty(value),
                        Type::Nat | Type::Int | Type::Prob | Type::Real
                    ) =>
            {
                fail(writer, "row {0} (counting from 0) has the value {1}, which is", &[row, value])
            }
            (Some(row), _) => fail(writer, "row {0} (counting from 0) is", &[row]),
            (None, _) => fail(writer, "what is required here is", &[]),
        };
    };
    let row = datum.positions.first().and_then(|&row| writer.get(row)).unwrap_or(nat(0));
    let value = writer.get(datum.value).expect("only known data is found");
    let subject = |value: &str| datum.describe("{0}", value) + ", which is";
    if datum.may_be_tag(writer.program) {
        fail(writer, &(datum.describe("{0}", "a value") + " that is"), &[row]);
    } else if writer.builder.ty(value) == Type::Bool {
        writer.branches(value, |writer, truth| {
            fail(writer, &subject(&truth.to_string()), &[row]);
            Vec::new()
        });
    } else {
        fail(writer, &subject("{1}"), &[row, value]);
    }
}
