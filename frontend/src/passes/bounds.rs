//! The bounds that later guards put on a draw.
//!
//! ```text
//! x <~ lebesgue; let true = abs(x - a) < 2   ⇒   x <~ lebesgue(a - 2, a + 2); let true = …
//! ```
//!
//! The guards stay where they are. Bounds only save a sampler or a quadrature from looking where
//! the weight is zero.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::algebra::bounds::Bound;
use crate::algebra::{Algebra, Role, Writer};
use crate::analysis::{Definitions, Facts, Inequality, asserted};
use crate::ir::builder::Builder;
use crate::ir::{
    Block, Literal, Op, Operand, Program, Rewrite, Statement, Substitution, Var, Vars, real,
    remove_dead,
};
use crate::tables::Prim;
use crate::types::Type;

/// How many definitions are looked through from a guard.
const DEEPEST: usize = 8;
/// The most bounds that are kept for one draw.
const MOST_BOUNDS: usize = 64;

/// The bounds on each draw of a list of statements.
pub struct Limits<'a> {
    statements: &'a [Statement],
    definitions: Definitions<'a>,
    positions: FxHashMap<Var, usize>,
    bounds: FxHashMap<Var, Vec<Bound>>,
}

impl<'a> Limits<'a> {
    /// Finds the bounds on the draws that `is_wanted` picks by their position.
    pub fn of(statements: &'a [Statement], vars: &Vars, is_wanted: &dyn Fn(usize) -> bool) -> Self {
        let (definitions, positions, bounds) = Default::default();
        let mut this = Self { statements, definitions, positions, bounds };
        for (position, statement) in statements.iter().enumerate() {
            this.definitions.add(statement);
            this.positions.extend(statement.outs.iter().map(|&out| (out, position)));
        }
        // Narrowing to a prob is looked through, so only ranges that follow from types may be used.
        let facts = Facts::default();
        for statement in statements {
            for inequality in asserted(&this.definitions, &statement.op) {
                let near = this.near(inequality);
                let is_draw = |&&at: &&usize| statements[at].op.is_draw() && is_wanted(at);
                for &position in near.iter().filter(is_draw) {
                    this.add(position, inequality, &near, &facts, vars);
                }
            }
        }
        this
    }

    /// The positions, in order, of the statements that are a few primitives away from an inequality.
    fn near(&self, inequality: Inequality) -> Vec<usize> {
        let (mut found, mut frontier) = (Vec::new(), vec![inequality.lesser, inequality.greater]);
        for _ in 0..=DEEPEST {
            for operand in std::mem::take(&mut frontier) {
                let position = operand.var().and_then(|var| self.positions.get(&var));
                if let Some(&position) = position.filter(|position| !found.contains(*position)) {
                    found.push(position);
                    frontier
                        .extend(self.definitions.applied(operand).into_iter().flat_map(|it| it.1));
                }
            }
        }
        found.sort_unstable();
        found
    }

    /// Solves an inequality for the draw at a position, if the bound can be known before the draw.
    fn add(
        &mut self,
        position: usize,
        each: Inequality,
        near: &[usize],
        facts: &Facts,
        vars: &Vars,
    ) {
        let draw = self.statements[position].outs[0];
        let mut derived = FxHashSet::from_iter([Operand::from(draw)]);
        for Statement { outs, op, .. } in near.iter().map(|&at| &self.statements[at]) {
            if matches!(op, Op::Prim(_, operands) if operands.iter().any(|x| derived.contains(x))) {
                derived.insert(outs[0].into());
            }
        }
        let role = |var: Var| match self.definitions.applied(var.into()) {
            _ if var == draw => Role::Unknown,
            Some((Prim::ToProb | Prim::ToNat, _)) => Role::Derived,
            _ if derived.contains(&var.into()) => Role::Derived,
            _ => Role::Coefficient,
        };
        let gap = f64::from(each.is_strict && !each.lesser.ty(vars).is_continuous());
        let mut algebra = Algebra::new(facts, vars, &self.definitions, &role).assuming_success();
        let Some(bound) = algebra.bound(draw, each, gap) else { return };
        if bound.at.mentions(&|var| !self.is_known(var, position, 0, facts, vars)) {
            return;
        }
        let all = self.bounds.entry(draw).or_default();
        let is_same = |other: &Bound| other.is_upper == bound.is_upper && other.at == bound.at;
        if all.len() < MOST_BOUNDS && !all.iter().any(is_same) {
            all.push(bound);
        }
    }

    /// Whether a variable is bound before a position, or can be computed there.
    fn is_known(
        &self,
        var: Var,
        position: usize,
        depth: usize,
        facts: &Facts,
        vars: &Vars,
    ) -> bool {
        let Some(&at) = self.positions.get(&var).filter(|&&at| at >= position) else { return true };
        let op = &self.statements[at].op;
        let mut operands = op.operands().into_iter().filter_map(|operand| operand.var());
        depth < DEEPEST
            && facts.is_speculable(op, vars)
            && operands.all(|operand| self.is_known(operand, position, depth + 1, facts, vars))
    }

    /// Writes, in the place of a draw, two reals that narrow these ends by its bounds. `map` has the
    /// copies of the statements before it.
    pub fn narrow(
        &self,
        builder: &mut Builder,
        map: &Substitution,
        draw: Var,
        mut ends: [Operand; 2],
    ) -> [Operand; 2] {
        for Bound { at, is_upper, .. } in self.bounds.get(&draw).into_iter().flatten() {
            let at = Writer::new(&self.definitions).after(map).term(builder, at);
            let (end, prim, open) = match is_upper {
                true => (&mut ends[1], Prim::Min, f64::INFINITY),
                false => (&mut ends[0], Prim::Max, f64::NEG_INFINITY),
            };
            *end = if *end == real(open) { at } else { builder.prim(prim, &[*end, at]) };
        }
        ends
    }
}

/// Narrows each draw from `lebesgue` or `counting` to the bounds that its block's guards give.
pub fn bound_improper_draws(mut program: Program) -> Program {
    bound(&mut program, false);
    remove_dead(&mut program);
    program
}

/// Narrows draws from `lebesgue` by constants alone, which makes no draw depend on another.
pub fn bound_by_constants(program: &mut Program) {
    bound(program, true);
}

fn bound(program: &mut Program, by_constants: bool) {
    let mut builder = Builder::new(std::mem::take(&mut program.vars), program.span);
    for block in program.blocks_mut() {
        bound_block(&mut builder, block, by_constants);
    }
    program.vars = builder.vars;
}

fn bound_block(builder: &mut Builder, block: &mut Block, by_constants: bool) {
    let inner = block.statements.iter_mut().flat_map(|statement| statement.op.blocks_mut());
    inner.for_each(|inner| bound_block(builder, inner, by_constants));
    let is_improper = |op: &Op| match op {
        Op::Draw(family, _) => {
            family.has_unit_density() && (family.entry().is_flat || !by_constants)
        }
        _ => false,
    };
    if !block.statements.iter().any(|statement| is_improper(&statement.op)) {
        return;
    }
    let is_wanted = |position: usize| is_improper(&block.statements[position].op);
    let mut limits = Limits::of(&block.statements, &builder.vars, &is_wanted);
    let is_kept = |bound: &Bound| !by_constants || bound.at.constant().is_some();
    limits.bounds.values_mut().for_each(|bounds| bounds.retain(is_kept));
    let mut renaming = Substitution::default();
    builder.open();
    for statement in &block.statements {
        let (Op::Draw(family, parameters), true) = (&statement.op, is_improper(&statement.op))
        else {
            builder.copy(&mut renaming, statement);
            continue;
        };
        builder.span = statement.span;
        let (draw, everywhere) = (
            statement.outs[0],
            [f64::NEG_INFINITY, f64::INFINITY].map(|end| Literal::Real(end).into()),
        );
        let bounds = renaming.operands(parameters).try_into().unwrap_or(everywhere);
        let bounds = limits.narrow(builder, &renaming, draw, bounds);
        let value = match family.entry().is_flat {
            true => builder.emit(Op::Draw(*family, bounds.to_vec()), [Type::Real])[0],
            false => builder.any_between(bounds, [0, 1].map(|end| bounds[end] != everywhere[end])),
        };
        if let Operand::Var(var) = value {
            builder.vars[var].name = builder.vars[draw].name.clone();
        }
        renaming.bind(draw, value);
    }
    *block = builder.close(renaming.operands(&block.results));
}
