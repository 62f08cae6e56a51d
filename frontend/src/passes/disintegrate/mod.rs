//! The disintegrator: conditioning by solving the observation for a draw.
//!
//! It follows Figure 7 of Shan's "Conditional probability by lazy partial evaluation", on
//! let-normal programs. The statements of a block are a [heap] of lazy bindings. [Backward
//! evaluation](backward) turns the definitions between a draw and the observed value around, and the
//! draw into a score. All else stays lazy until [forward evaluation](forward) puts the heap in order.
//!
//! | module | job |
//! | --- | --- |
//! | [`statements`], [`observe`] | from `Observe` statements to leaves, and each leaf's base measure |
//! | [`search`], [`budget`] | which draw to solve for, and when to give up |
//! | [`backward`], [`collect`], [`forms`], [`roots`], [`counts`] | solving: one occurrence, several, many solutions, discrete values |
//! | [`branches`], [`nests`], [`atoms`] | cases, and where points outweigh densities |
//! | [`arrays`], [`fusion`], [`elements`], [`folds`], [`extremes`], [`recurrences`] | loops, which are rewritten until a round holds its own draw |

mod arrays;
mod atoms;
mod backward;
mod branches;
mod budget;
mod collect;
mod copy;
mod counts;
mod elements;
mod extremes;
mod facts;
mod folds;
mod forms;
mod forward;
mod fusion;
mod heap;
mod messages;
mod nests;
mod observe;
mod recurrences;
mod roots;
mod search;
mod solver;
mod statements;
mod writing;

use std::collections::{BTreeSet, VecDeque};

use rustc_hash::FxHashSet;

use self::budget::Budget;
use self::copy::Copier;
pub(crate) use self::elements::unrolled;
use self::facts::Fact;
pub(crate) use self::facts::Functions;
use self::heap::Border;
use self::messages::Reason;
use self::solver::{Failure, Obstacle, Solver, Step};
pub(crate) use self::writing::any_below;
use crate::ir::builder::Builder;
use crate::ir::{Block, Input, Op, Operand, Program, Statement, Var, VarInfo, Vars, remove_dead};
use crate::source::Result;
use crate::types::{Name, Type};
use crate::with_deep_stack;

/// The most disintegrations that are listed, and the most searches that are made for them.
const MOST_LISTED: (usize, usize) = (16, 64);

/// Conditions a `measure(pair(a, b))` on its first part. The result takes that as its last input,
/// and is a `measure(b)` whose mass is the density of the observed value.
pub fn condition(program: &Program) -> Result<Program> {
    with_deep_stack(|| remove_observations(observing(program)?))
}

/// The disintegrations that solve for different draws, starting with that of [`condition`].
pub fn all(program: &Program) -> Result<Vec<Program>> {
    let program = with_deep_stack(|| observing(program).map(nests::regroup))?;
    let (mut found, mut listed) = (Vec::new(), FxHashSet::default());
    let mut bans = VecDeque::from([BTreeSet::new()]);
    for search in 0..MOST_LISTED.1 {
        let Some(banned) = bans.pop_front().filter(|_| found.len() < MOST_LISTED.0) else { break };
        match with_deep_stack(|| solve(program.clone(), &banned)) {
            Ok((solved, pivots)) if listed.insert(pivots.clone()) => {
                let drawn = pivots.into_iter().filter(|pivot| program.vars.is_valid(*pivot));
                bans.extend(drawn.map(|pivot| &banned | &BTreeSet::from([pivot])));
                found.push(solved);
            }
            Err(refusal) if search == 0 => return Err(refusal),
            _ => {}
        }
    }
    Ok(found)
}

/// Solves every `Observe`, wherever it is.
pub(crate) fn remove_observations(program: Program) -> Result<Program> {
    if !program.blocks().any(statements::holds_observe) {
        return Ok(program);
    }
    Ok(solve(nests::regroup(program), &BTreeSet::new())?.0)
}

/// The program that observes the first part of its result at a new input.
fn observing(program: &Program) -> Result<Program> {
    let (Type::Pair(observed, rest), true) = (&program.result, program.is_measure) else {
        return Err(messages::not_a_joint(program.span, &program.result, program.is_measure));
    };
    let mut program = program.clone();
    let target = add_observed_input(&mut program, observed);
    let body = Block {
        statements: Vec::new(),
        results: program.body.results.drain(..target.len()).collect(),
    };
    let op = Op::Observe { ty: (**observed).clone(), target, body, reaches_out: true };
    program.body.statements.push(Statement { outs: Vec::new(), op, span: program.span });
    program.names.drain(..parts(observed).min(program.names.len()));
    program.result = (**rest).clone();
    Ok(program)
}

/// Adds an input called `t`, or as near that as is free, and gives its leaves.
pub(crate) fn add_observed_input(program: &mut Program, ty: &Type) -> Vec<Operand> {
    let is_taken = |name: &str| program.inputs.iter().any(|input| *input.name == *name);
    let name = (0..).map(|primes| format!("t{}", "'".repeat(primes))).find(|name| !is_taken(name));
    let name: Name = name.expect("there are endless names").into();
    let fresh = |ty| program.vars.push(VarInfo { name: Some(name.clone()), ty });
    let leaves: Vec<Var> = ty.leaves().into_iter().map(fresh).collect();
    program.inputs.push(Input { name, ty: ty.clone(), leaves: leaves.clone() });
    leaves.into_iter().map(Operand::Var).collect()
}

/// Fuses each plate of draws with the loops that read it, where it can be, so that the draws of one
/// round can be integrated out together.
pub(crate) fn localize(block: Block, builder: &mut Builder, functions: &Functions) -> Block {
    let spare = Builder::new(Vars::new(), builder.span);
    let mut solver =
        Solver::new(std::mem::replace(builder, spare), functions.clone(), Budget::new(0));
    let fused = solver.inside(block.clone(), Border::Wall, Solver::fuse_all).unwrap_or(block);
    *builder = solver.builder;
    Copier::last().block(builder, &fused)
}

/// How many parts of a type are not pairs.
fn parts(ty: &Type) -> usize {
    if let Type::Pair(first, second) = ty { parts(first) + parts(second) } else { 1 }
}

/// Solves every `Observe` for draws that are not banned, and says for which.
fn solve(mut program: Program, banned: &BTreeSet<Var>) -> Result<(Program, BTreeSet<Var>)> {
    crate::passes::integrate::bound_by_constants(&mut program);
    let budget = Budget::new(program.blocks().map(solver::size).sum());
    let builder = Builder::new(std::mem::take(&mut program.vars), program.span);
    let mut solver = Solver::new(builder, std::mem::take(&mut program.functions), budget);
    solver.banned.extend(banned);
    let body =
        solve_everywhere(&mut solver, std::mem::take(&mut program.body)).map_err(|failure| {
            let too_long = Obstacle { span: program.span, reason: Reason::TooLong, remedy: None };
            match failure {
                Failure::Blocked(obstacle) => messages::refusal(&obstacle),
                _ => messages::refusal(solver.first_obstacle.as_ref().unwrap_or(&too_long)),
            }
        })?;
    let Solver { mut builder, functions, pivots, .. } = solver;
    (program.body, program.functions) = (body, functions);
    for block in program.blocks_mut() {
        *block = Copier::last().body(&mut builder, std::mem::take(block));
    }
    program.vars = std::mem::take(&mut builder.vars);
    remove_dead(&mut program);
    builder.vars = std::mem::take(&mut program.vars);
    let mut has_moved = false;
    program.blocks_mut().for_each(|block| has_moved |= roots::weigh_in_arms(&mut builder, block));
    program.vars = builder.vars;
    if has_moved {
        remove_dead(&mut program);
    }
    Ok((program, pivots.into_iter().collect()))
}

fn solve_everywhere(solver: &mut Solver, body: Block) -> Step<Block> {
    for id in solver.functions.keys() {
        let function = solver.functions[id].clone();
        if statements::holds_observe(&function.body) {
            // The arguments may be anything, so they are not constants behind a wall.
            function
                .parameters
                .iter()
                .for_each(|&var| solver.facts.set(var, Fact::UNKNOWN, &solver.builder.vars));
            solver.facts.learn_block(&function.body, &solver.builder.vars, &solver.functions);
            solver.functions[id].body =
                solver.inside(function.body, Border::Loop, Solver::observations)?;
        }
    }
    solver.inside(body, Border::Wall, Solver::observations)
}
