//! Which values need their digits near 0 and 1, and which may have lost them.

use cranelift_entity::EntitySet;
use hkc_frontend::analysis::Definitions;
use hkc_frontend::ir::{Block, Literal, Op, Operand, Program, Statement, Var};
use hkc_frontend::tables::Prim;
use hkc_frontend::types::Type;
use rustc_hash::FxHashMap;

fn states(op: &Op) -> &[(Var, Operand)] {
    if let Op::Chain { state, .. } = op { state } else { &[] }
}

fn bound(statement: &Statement) -> impl Iterator<Item = Var> {
    statement.outs.iter().copied().chain(states(&statement.op).iter().map(|(var, _)| *var))
}

/// The operands whose values make up a variable's.
fn sources(statement: &Statement, out: Var) -> Vec<Operand> {
    match &statement.op {
        Op::Prim(_, operands) | Op::ArrayLiteral(operands) => operands.clone(),
        Op::Index(array, _) => vec![*array],
        op @ (Op::If { .. } | Op::Plate { .. } | Op::Fold { .. } | Op::Plus(_)) => {
            let position = statement.position_of(out.into());
            op.blocks().into_iter().map(|block| block.results[position]).collect()
        }
        Op::Chain { state, body, .. } => {
            let inside = state.iter().position(|(var, _)| *var == out);
            let position = inside.unwrap_or_else(|| statement.position_of(out.into()));
            state
                .get(position)
                .map(|(_, start)| *start)
                .into_iter()
                .chain([body.results[position]])
                .collect()
        }
        _ => Vec::new(),
    }
}

/// The variables that go into a narrowing, a complement, a difference of probs or a test against 1.
pub fn wanted(program: &Program, definitions: &Definitions) -> EntitySet<Var> {
    use Prim::{Abs, BetaCdf, Complement, Log1p, Sub, ToProb};
    let (mut found, mut pending) = (EntitySet::new(), Vec::new());
    let mut chains = FxHashMap::default();
    for block in program.blocks() {
        block.for_each_statement(&mut |statement| match &statement.op {
            Op::Chain { state, .. } => {
                chains.extend(state.iter().map(|&(var, _)| (var, statement)))
            }
            Op::Prim(Abs, all) if is_sum_of_squares(all[0], definitions) => {}
            Op::Prim(ToProb | Abs | Log1p | Complement | BetaCdf, all) => {
                pending.extend(all.last())
            }
            Op::Prim(Prim::LessEqual, both) if both[1] == Literal::Prob(1.0).into() => {
                pending.push(both[0])
            }
            Op::Prim(Sub, both) if is_widened(&both[1], definitions) => pending.extend(both),
            _ => {}
        });
    }
    while let Some(operand) = pending.pop() {
        let Some(var) = Operand::var(operand).filter(|var| found.insert(*var)) else { continue };
        // The digits of a function's operand are not those of its value.
        let is_transparent = |statement: &&Statement| match statement.op {
            Op::Prim(prim, _) => passes_digits_on(prim),
            _ => true,
        };
        let definition = definitions.get(operand).or_else(|| chains.get(&var).copied());
        if let Some(statement) = definition.filter(is_transparent) {
            pending.extend(sources(statement, var));
        }
    }
    found
}

/// Whether a real is `a * a + b * b`, where one term may be a constant. That is a length and no chance.
fn is_sum_of_squares(operand: Operand, definitions: &Definitions) -> bool {
    let is_square = |&term: &Operand| match definitions.applied(term) {
        Some((Prim::Mul, &[a @ Operand::Var(_), b])) => a == b,
        _ => term.literal().is_some_and(|constant| constant.as_f64() >= 0.0),
    };
    matches!(definitions.applied(operand), Some((Prim::Add, both)) if both.iter().all(is_square))
}

pub fn passes_digits_on(prim: Prim) -> bool {
    use Prim::{Add, Div, Max, Min, Mul, NatPow, Neg, Pow, Sqrt, Sub, ToReal};
    matches!(prim, Add | Sub | Mul | Div | Neg | NatPow | Pow | Sqrt | Min | Max | ToReal)
}

/// The variables that a double may hold too roughly: probs that come from a log or have a
/// complement, and arithmetic on those.
pub fn delicate(program: &Program, definitions: &Definitions) -> EntitySet<Var> {
    use Prim::*;
    made_from(program, definitions, &|prim, operands| match prim {
        Exp | Sigmoid | Complement | Pow | Erf | Tanh | Expm1 => true,
        NormalCdf | GammaCdf | GammaTail | BetaCdf | BetaQuantileOfLog => true,
        Sub => operands[0] == Literal::Real(1.0).into(),
        Div => operands[0].ty(&program.vars) == Type::Prob,
        _ => false,
    })
}

/// The variables in which a chance is taken from 1 or from another chance. Only these repay a second
/// form in every iteration of a loop.
pub fn complemented(program: &Program, definitions: &Definitions) -> EntitySet<Var> {
    made_from(program, definitions, &|prim, operands| match prim {
        Prim::Complement | Prim::Erf | Prim::Tanh | Prim::Expm1 => true,
        Prim::Sub => {
            operands[0] == Literal::Real(1.0).into()
                || operands.iter().all(|side| is_widened(side, definitions))
        }
        _ => false,
    })
}

fn is_widened(operand: &Operand, definitions: &Definitions) -> bool {
    matches!(definitions.applied(*operand), Some((Prim::ToReal, _)))
}

type Seeds<'a> = &'a dyn Fn(Prim, &[Operand]) -> bool;

/// The results of some primitives, and all that their digits are passed on to.
fn made_from(program: &Program, definitions: &Definitions, is_seed: Seeds) -> EntitySet<Var> {
    fn visit(block: &Block, definitions: &Definitions, is_seed: Seeds, found: &mut EntitySet<Var>) {
        for statement in &block.statements {
            let is_made = |var: Var, found: &EntitySet<Var>| {
                let has_source = || {
                    sources(statement, var)
                        .iter()
                        .filter_map(|x| x.var())
                        .any(|x| found.contains(x))
                };
                match &statement.op {
                    Op::Prim(Prim::Abs, all) if is_sum_of_squares(all[0], definitions) => false,
                    Op::Prim(prim, operands) => {
                        let passes =
                            passes_digits_on(*prim) || matches!(prim, Prim::ToProb | Prim::Abs);
                        is_seed(*prim, operands) || passes && has_source()
                    }
                    _ => has_source(),
                }
            };
            // A state that is found goes round its loop again.
            loop {
                statement
                    .op
                    .blocks()
                    .into_iter()
                    .for_each(|inner| visit(inner, definitions, is_seed, found));
                let new: Vec<Var> = bound(statement)
                    .filter(|var| !found.contains(*var) && is_made(*var, found))
                    .collect();
                found.extend(new.iter().copied());
                if !states(&statement.op).iter().any(|(var, _)| new.contains(var)) {
                    break;
                }
            }
        }
    }
    let mut found = EntitySet::new();
    program.blocks().for_each(|block| visit(block, definitions, is_seed, &mut found));
    found
}
