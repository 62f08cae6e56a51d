//! The disintegrator: conditioning by solving the observation for a draw.
//!
//! ```text
//! x <~ normal(0, 1)                    fn t real:
//! y <~ normal(0, 2)             ⇒        x <~ normal(0, 1)
//! return (x + y, x)                      _ <~ observe(normal(0, 2), t - x)
//!                                        return x
//! ```
//!
//! Start with [`figure7`], which is the algorithm of Shan's "Conditional probability by lazy partial
//! evaluation". Its `bwd_eval` meets a [`goal`], and hands each case that the paper lacks to an
//! extension. An extension turns the case into simpler goals, and calls `bwd_eval` on those.
//!
//! | module | job |
//! | --- | --- |
//! | [`figure7`] | the heap, and forward and backward evaluation |
//! | [`search`] | the figure's `⊔`: which draw to solve for, and what to try when it is blocked |
//! | [`observations`] | from `Observe` statements to a goal for each leaf |
//! | [`point_masses`] | the base measure of a leaf, where points outweigh densities |
//! | [`scalars`] | inverses, repeated unknowns, several roots, counts, recursive calls |
//! | [`coordinates`] | pairs that are solved together, such as polar coordinates |
//! | [`branches`] | `if` and sums of measures, without copying the rest of the program |
//! | [`loops`] | arrays, elements, folds and recurrences, without unrolling |
//! | [`solver`] | the state that the rules work on, with backtracking and its budget |
//! | [`cleanup`] | dropping the aliases that solving leaves |
//! | [`messages`] | what the user is told of a refusal |

mod branches;
mod cleanup;
mod coordinates;
mod figure7;
mod goal;
mod linear;
mod loops;
mod messages;
mod observations;
mod point_masses;
mod scalars;
mod search;
mod solver;

use std::collections::{BTreeSet, VecDeque};

use rustc_hash::FxHashSet;

use self::branches::{ladders, weights};
use self::cleanup::Cleanup;
pub(super) use self::messages::EMPTY;
pub(super) use self::scalars::iteration::Curve;
use self::solver::{ScopeKind, Solver};
use crate::ir::builder::Builder;
use crate::ir::{
    Block, Functions, Program, Rewrite, Substitution, Var, Vars, count_statements, remove_dead,
};
use crate::source::Result;
use crate::with_deep_stack;

/// The most disintegrations that are listed, and the most searches that are made for them.
const MOST_LISTED: (usize, usize) = (16, 64);

/// The ways to solve every `Observe` for different draws, starting with that of [`disintegrate`].
pub fn all(program: Program) -> Result<Vec<Program>> {
    with_deep_stack(|| coordinates::in_any(ladders::balance(program), list))
}

fn list(program: Program) -> Result<Vec<Program>> {
    let (mut found, mut listed) = (Vec::new(), FxHashSet::default());
    let mut bans = VecDeque::from([BTreeSet::new()]);
    for search in 0..MOST_LISTED.1 {
        let Some(banned) = bans.pop_front().filter(|_| found.len() < MOST_LISTED.0) else { break };
        match solve(program.clone(), &banned, true) {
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

/// Solves every `Observe`, wherever it is. If the simplifier is to follow, guards that it turns into
/// masses are preferred to a draw.
pub fn disintegrate(program: Program, expects_simplifier: bool) -> Result<Program> {
    if !program.blocks().any(observations::holds_observe) {
        return Ok(program);
    }
    let best = |program| Ok(vec![solve(program, &BTreeSet::new(), expects_simplifier)?.0]);
    Ok(coordinates::in_any(ladders::balance(program), best)?.swap_remove(0))
}

/// Fuses each plate of draws with the loops that read it, where it can be, so that the draws of one
/// iteration can be integrated out together.
pub(crate) fn localize(block: Block, builder: &mut Builder, functions: &Functions) -> Block {
    let spare = Builder::new(Vars::new(), builder.span);
    let lent = std::mem::replace(builder, spare);
    let mut solver = Solver::new(lent, functions.clone(), 0, BTreeSet::new());
    let fused = solver
        .enter_block(block.clone(), ScopeKind::Closed, loops::fusion::fuse_all)
        .unwrap_or(block);
    (*builder, ..) = solver.finish();
    Cleanup(builder).copy_block(&mut Substitution::default(), &fused)
}

/// Solves every `Observe` for draws that are not banned, and says for which.
fn solve(
    mut program: Program,
    banned: &BTreeSet<Var>,
    expects_simplifier: bool,
) -> Result<(Program, BTreeSet<Var>)> {
    super::bounds::bound_by_constants(&mut program);
    let statements = program.blocks().map(|block| count_statements(&block.statements)).sum();
    let sorts = loops::order::sorts(&program);
    let builder = Builder::new(std::mem::take(&mut program.vars), program.span);
    let functions = std::mem::take(&mut program.functions);
    let mut solver = Solver::new(builder, functions, statements, banned.clone());
    solver.expects_simplifier = expects_simplifier;
    let body = observations::solve_program(&mut solver, std::mem::take(&mut program.body))
        .map_err(|failure| solver.explain(&failure, program.span))?;
    let (builder, functions, pivots) = solver.finish();
    (program.body, program.functions) = (body, functions);
    clean_up(&mut program, builder);
    if !sorts.is_empty() {
        program.blocks_mut().for_each(|block| loops::order::drop_idle_shuffles(block, &sorts));
        remove_dead(&mut program);
    }
    Ok((program, pivots))
}

/// Drops the aliases and the dead code that solving leaves, and moves weights into the arms of
/// choices. The builder holds the program's variables.
fn clean_up(program: &mut Program, mut builder: Builder) {
    Cleanup(&mut builder).copy_bodies(program);
    program.vars = std::mem::take(&mut builder.vars);
    remove_dead(program);
    builder.vars = std::mem::take(&mut program.vars);
    let mut has_moved = false;
    for block in program.blocks_mut() {
        has_moved |= weights::move_into_arms(&mut builder, block);
    }
    program.vars = builder.vars;
    if has_moved {
        remove_dead(program);
    }
}
