//! Observing through an affine function of a vector of draws.
//!
//! | the function | the vector | rule |
//! | --- | --- | --- |
//! | is square | has a density | [`square`] solves the system |
//! | gives fewer values | is normal | [`normal`] draws those first, and the vector given them |
//! | is not affine | is a multivariate normal | it becomes a plate of flat draws and a weight, for other rules |

mod normal;
mod square;

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::goal::{Base, Goal};
use super::messages::Reason;
use super::search::rewrites::solve_again;
use super::solver::facts::{Law, holds_continuous};
use super::solver::{Failure, Formulas, Solver, Step, blocked};
use crate::algebra::Linear;
use crate::analysis::{Degree, Linearity};
use crate::ir::{Block, Loop, Op, Operand, Statement, Var, nat};
use crate::passes::gaussians::Gaussian;
use crate::tables::{Prim, Support};
use crate::types::Type;

/// The most scalars that are drawn ahead of their vector.
const MOST_SCALARS: usize = 8;

/// A vector that is drawn, by one draw or by a plate.
struct Source {
    var: Var,
    level: usize,
    statement: Rc<Statement>,
}

impl Source {
    fn is_one_draw(&self) -> bool {
        self.statement.op.is_draw()
    }

    /// What lies between it and a value.
    fn slice(&self, solver: &mut Solver, value: Operand) -> Vec<Statement> {
        let nodes = solver.between(solver.place(self.var.into()), value);
        let statements = solver.heap().statements(nodes.get(1..).unwrap_or_default());
        statements.into_iter().map(Rc::unwrap_or_clone).collect()
    }

    fn function(&self, solver: &mut Solver, block: Block) -> Option<Linear> {
        let functions = solver.functions().clone();
        Linear::of(&mut solver.builder, &functions, self.var, block)
    }

    /// Asks for a draw that is outside the branch being solved.
    fn demand(&self, solver: &Solver) -> Step {
        match solver.scopes().is_outside(self.level) {
            true => Err(Failure::Demand(self.level, self.var)),
            false => Ok(()),
        }
    }
}

/// What is drawn, within reach, of all that a value is computed from with no draw in between.
fn ancestors(solver: &mut Solver, value: Operand) -> Vec<Source> {
    let (mut pending, mut seen) = (Vec::from_iter(value.var()), FxHashSet::default());
    let mut found = Vec::new();
    while let Some(var) = pending.pop() {
        solver.spend(1);
        let is_new = solver.is_random(var.into()) && seen.insert(var);
        let Some((level, statement)) = solver.find(var.into()).filter(|_| is_new) else { continue };
        if solver.scopes().is_beyond_loop(level) || solver.scopes().is_immovable(var) {
            continue;
        }
        match statement.op.runs(&Op::is_random) {
            true => found.push(Source { var, level, statement }),
            false => statement.op.add_free_vars(&mut pending),
        }
    }
    found
}

/// The vectors among those that could be solved for.
fn sources(solver: &mut Solver, value: Operand) -> Vec<Source> {
    let mut found = ancestors(solver, value);
    found.retain(|&Source { var, ref statement, .. }| {
        let ty = solver.ty(var.into());
        let is_vector = match statement.op {
            Op::Draw(family, _) => matches!(family.support(), Support::Vector(_)),
            Op::Plate { .. } => ty.depth() == 1 && holds_continuous(&ty),
            _ => false,
        };
        is_vector && solver.fact(var.into()).law == Law::Diffuse && !solver.is_banned(var)
    });
    found
}

/// Meets a goal for a scalar, if its candidate is computed from a multivariate normal draw, or by an
/// operation on matrices from a plate of normal draws.
pub fn observe_scalar(solver: &mut Solver, goal: &Goal, candidate: Var) -> Option<Step> {
    solver.has_matrices().then_some(())?;
    let source = sources(solver, candidate.into()).into_iter().find(|source| {
        let is_dense = |statement: &Statement| statement.op.runs(&Op::has_matrices);
        source.is_one_draw()
            || Gaussian::is(&source.statement)
                && source.slice(solver, candidate.into()).iter().any(is_dense)
    })?;
    Some(source.demand(solver).and_then(|()| {
        let mut statements = source.slice(solver, goal.value);
        let scalars = cut(solver, source.var, &statements, goal.value);
        let function = scalars.as_ref().and_then(|scalars| {
            let all = solver.builder.fresh(None, Type::array(Type::Real));
            let op = Op::ArrayLiteral(scalars.iter().map(|&var| var.into()).collect());
            statements.push(Statement { outs: vec![all], op, span: goal.span });
            source.function(solver, Block { statements, results: vec![all.into()] })
        });
        let Some((scalars, function)) = scalars.zip(function) else {
            return flatten(solver, goal, &source);
        };
        normal::draw_first(solver, &source, &function, &scalars);
        scalars.iter().for_each(|&scalar| solver.relearn(scalar, goal.value));
        solve_again(solver, goal, goal.value)
    }))
}

/// Affine reals through which all of a value's dependence on a vector goes: one, as early as can be, or
/// else those that the other operations read.
fn cut(solver: &Solver, source: Var, slice: &[Statement], value: Operand) -> Option<Vec<Var>> {
    let linearity = Linearity::of(source, slice);
    let has = |var: &Var, degree| linearity.degree((*var).into()) == degree;
    let is_real = |var: &Var| has(var, Degree::Affine) && solver.ty((*var).into()) == Type::Real;
    let moves = |var: &Var| !has(var, Degree::Constant);
    // Going backward, these are the variables that what has been passed still needs.
    let (mut needed, mut dominator, mut edge) = (Vec::from_iter(value.var()), None, Vec::new());
    for statement in slice.iter().rev() {
        if let [only] = needed[..]
            && is_real(&only)
        {
            dominator = Some(only);
        }
        if !statement.outs.iter().any(|out| needed.contains(out)) {
            continue;
        }
        needed.retain(|var| !statement.outs.contains(var));
        let is_boundary = statement.outs.iter().any(|out| has(out, Degree::Other));
        for var in statement.op.free_vars().into_iter().filter(moves) {
            needed.extend((!needed.contains(&var)).then_some(var));
            let is_new = is_boundary && has(&var, Degree::Affine) && !edge.contains(&var);
            edge.extend(is_new.then_some(var));
        }
    }
    let is_usable = (1..=MOST_SCALARS).contains(&edge.len()) && edge.iter().all(is_real);
    dominator.map(|only| vec![only]).or(is_usable.then_some(edge))
}

/// Meets a goal for an array, by these rules or by `otherwise`.
pub fn observe_array(
    solver: &mut Solver,
    goal: &Goal,
    otherwise: impl Fn(&mut Solver) -> Step,
) -> Step {
    let ty = solver.ty(goal.value);
    let may_apply = holds_continuous(&ty) && goal.tags.is_empty();
    let mut sources = if may_apply { sources(solver, goal.value) } else { Vec::new() };
    sources.retain(|source| goal.value != source.var.into());
    if sources.is_empty() {
        return otherwise(solver);
    }
    // The rules for loops take linear time, but cannot choose among the terms of a sum as `solve` does.
    // Noise that is added element by element is better than either, since that map is never singular.
    let is_alone = sources.len() == 1 && !has_noise(solver, goal.value, sources[0].var);
    let is_better = |source: &Source| match is_alone {
        true => source.is_one_draw() || is_dense(solver, source, goal.value),
        false => source.is_one_draw() && is_elementwise(solver, source, goal.value),
    };
    let (first, last): (Vec<_>, Vec<_>) = sources.into_iter().partition(is_better);
    let mut obstacle = None;
    for source in first.iter().map(Some).chain([None]).chain(last.iter().map(Some)) {
        let outcome = solver.attempt(|solver| match source {
            Some(source) => through(solver, goal, source)
                .unwrap_or_else(|| blocked(goal.span, Reason::Determined, None)),
            None => otherwise(solver),
        });
        match outcome {
            Err(failure @ Failure::Blocked(_)) if source.is_none() => obstacle = Some(failure),
            Err(Failure::Blocked(_)) => {}
            outcome => return outcome,
        }
    }
    Err(obstacle.expect("the other rules have been tried"))
}

/// The size of an array, if the statement that makes it says so.
fn size_of(solver: &Solver, array: Operand) -> Option<Operand> {
    let (_, statement) = solver.find(array)?;
    match &statement.op {
        Op::ArrayLiteral(elements) => Some(nat(elements.len())),
        Op::Draw(family, parameters) => size_of(solver, parameters[family.support().sized_like()?]),
        op => Loop::of(op).map(|the_loop| the_loop.size),
    }
}

/// Whether a list has continuous draws that are not in the vector.
fn has_noise(solver: &mut Solver, list: Operand, vector: Var) -> bool {
    let Some((_, statement)) = solver.find(list) else { return false };
    let is_list = matches!(statement.op, Op::ArrayLiteral(_));
    is_list
        && ancestors(solver, list)
            .iter()
            .any(|it| it.var != vector && solver.fact(it.var.into()).law == Law::Diffuse)
}

/// Whether each element of a value comes from the vector's element at the same place.
fn is_elementwise(solver: &mut Solver, source: &Source, value: Operand) -> bool {
    let vector = FxHashSet::from_iter([source.var]);
    source.slice(solver, value).iter().all(|statement| {
        let own = statement.op.index_and_end().map(|(index, _)| index.into());
        statement.op.subscripts(&vector).is_some_and(|all| all.iter().all(|&at| Some(at) == own))
            && !matches!(statement.op, Op::Fold { .. } | Op::Matrix(..))
    })
}

/// Whether a value has as many elements as the vector, and is made with sums over all of that.
fn is_dense(solver: &mut Solver, source: &Source, value: Operand) -> bool {
    let size = size_of(solver, source.var.into());
    let is_sum = |op: &Op| match *op {
        Op::Fold { lo, hi, .. } => lo == nat(0) && Some(hi) == size,
        _ => matches!(op, Op::Matrix(..)),
    };
    is_square(solver, source, value)
        && source.slice(solver, value).iter().any(|statement| statement.op.runs(&is_sum))
}

fn is_square(solver: &Solver, source: &Source, value: Operand) -> bool {
    size_of(solver, value).is_some_and(|size| size_of(solver, source.var.into()) == Some(size))
}

/// Whether some value is a sum of several of a vector's elements.
fn combines(source: Var, block: &Block) -> bool {
    let linearity = Linearity::of(source, &block.statements);
    let is_affine = |operand: &Operand| linearity.degree(*operand) == Degree::Affine;
    let is_sum = |op: &Op| match op {
        Op::Prim(Prim::Add | Prim::Sub, both) => both.iter().all(is_affine),
        Op::Fold { body, .. } | Op::Tally { body, .. } => body.results.iter().any(is_affine),
        _ => matches!(op, Op::Matrix(..)),
    };
    block.statements.iter().any(|statement| statement.op.runs(&is_sum))
}

fn through(solver: &mut Solver, goal: &Goal, source: &Source) -> Option<Step> {
    if let Err(demand) = source.demand(solver) {
        return Some(Err(demand));
    }
    let is_circular = solver.any_depends(&[goal.target], solver.place(source.var.into()));
    let value = goal.value.var().filter(|_| !is_circular)?;
    let block = Block { statements: source.slice(solver, goal.value), results: vec![goal.value] };
    // Where no two elements meet, the rules for loops have said all that there is to say.
    (source.is_one_draw() || combines(source.var, &block)).then_some(())?;
    let has_density = matches!(goal.base, Base::Lebesgue | Base::Undecided);
    let is_vector = solver.ty(goal.value).depth() == 1;
    let Some(function) = source.function(solver, block).filter(|_| has_density && is_vector) else {
        return Some(flatten(solver, goal, source));
    };
    if is_square(solver, source, goal.value) || !Gaussian::is(&source.statement) {
        return Some(square::solve(solver, goal, source, &function));
    }
    normal::draw_first(solver, source, &function, &[value]);
    Some(solve_again(solver, goal, goal.value))
}

/// `x <~ m   ⇒   x <~ plate _ of n: lebesgue; observe(m, x)`
fn flatten(solver: &mut Solver, goal: &Goal, source: &Source) -> Step {
    let Statement { op: Op::Draw(family, parameters), span, .. } = (*source.statement).clone()
    else {
        return blocked(goal.span, Reason::Opaque("this function of a vector"), None);
    };
    let node = solver.place(source.var.into());
    solver.remove(node);
    solver.write(node, span, |solver| {
        let size = solver.builder.outcome_size(family, &parameters);
        let index = solver.builder.fresh(None, Type::Nat);
        solver.builder.open();
        let flat = solver.compute("lebesgue(-∞, ∞)", &[]);
        let op = Op::Plate { size, index, body: solver.builder.close(vec![flat]) };
        solver.builder.push(Statement { outs: vec![source.var], op, span });
        solver.builder.emit(Op::Score { family, parameters, value: source.var.into() }, []);
    });
    solve_again(solver, goal, source.var.into())
}
