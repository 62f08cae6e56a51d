//! The simplifier: rewrites that keep a program's measure, its mass included, and make fewer
//! random choices.
//!
//! Each block is read from its last statement to its first, so a draw is looked at when all that
//! comes after it is already as simple as it gets. A rule either rewrites the [rest](Rest) of the
//! block, or leaves it as it is.
//!
//! | for a | the rules are in |
//! | --- | --- |
//! | draw | [`normal`], [`conjugate`], [`guards`], [`cells`] with [`preimages`], [`finite`], [`counts`] |
//! | branch that draws | [`sinking`], [`arms`] |
//! | row with several normal draws | [`layers`] |
//! | normal vector | [`multivariate`], with [`residuals`] |
//! | conjugate draw under a choice | [`collapse`] |
//! | linear Gaussian chain | [`kalman`] |
//! | plate or chain | [`plates`], [`fusion`], [`markov`], [`statistics`], [`totals`], [`vectors`] |

mod alignment;
mod arms;
mod cells;
mod collapse;
mod conjugate;
mod counts;
mod finite;
mod fusion;
mod guards;
mod kalman;
mod layers;
mod markov;
mod multivariate;
mod normal;
mod plates;
mod posteriors;
mod preimages;
mod prune;
mod residuals;
mod sinking;
mod slice;
mod statistics;
mod tidy;
mod totals;
mod truncation;
mod vectors;
mod weights;

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use slice::Slice;
use weights::Operands;

use crate::analysis::{Facts, Interval};
use crate::ir::builder::Builder;
use crate::ir::{
    Block, Emit, FunctionId, Functions, Op, Operand, Program, Statement, Var, count_statements,
    remove_dead,
};
use crate::source::Span;
use crate::tables::Family;
use crate::types::Type;

/// The number of operands that the rules may look at, and how much each statement adds to that.
/// When it runs out, what is left of the program stays as it is.
const BUDGET: usize = 500_000;
const BUDGET_PER_STATEMENT: usize = 20;
/// Blocks nested deeper than this are only tidied.
const MOST_DEPTH: usize = 24;

/// Gives a program of the same measure, which raises the same errors.
pub fn simplify(mut program: Program) -> Program {
    let mut simplifier = Simplifier {
        has_matrices: super::matrices::has_matrices(&program),
        builder: Builder::new(std::mem::take(&mut program.vars), program.span),
        functions: std::mem::take(&mut program.functions),
        facts: Facts::default(),
        arrays: tidy::Arrays::default(),
        regularity: FxHashSet::default(),
        budget: BUDGET + BUDGET_PER_STATEMENT * count_statements(&program.body.statements),
        depth: 0,
        loops: 0,
        weighed: FxHashMap::default(),
        chances: FxHashSet::default(),
        searches: FxHashSet::default(),
        rewrites: 0,
    };
    for id in simplifier.functions.keys() {
        let function = &mut simplifier.functions[id];
        function.parameters.iter().for_each(|&parameter| simplifier.facts.set_varying(parameter));
        let body = std::mem::take(&mut function.body);
        simplifier.functions[id].body = simplifier.body(&body, Place::Repeated);
    }
    program.body = simplifier.body(&program.body, Place::Once);
    (program.vars, program.functions) = (simplifier.builder.vars, simplifier.functions);
    remove_dead(&mut program);
    program
}

struct Simplifier {
    builder: Builder,
    functions: Functions,
    has_matrices: bool,
    facts: Facts,
    arrays: tidy::Arrays,
    /// The conditions that ask only for a parameter to be finite, or positive and finite.
    regularity: FxHashSet<Var>,
    budget: usize,
    /// The number of blocks around the one that is being rewritten.
    depth: usize,
    /// How many of those are the bodies of loops.
    loops: usize,
    /// Whether weights after a block may depend on a result of it. They may on any that is not listed.
    weighed: FxHashMap<Var, bool>,
    /// The sums that are proved to be at most 1.
    chances: FxHashSet<Var>,
    /// The functions that sums over counts have added, which neither fail nor run for ever.
    searches: FxHashSet<FunctionId>,
    /// How many draws a rule has rewritten.
    rewrites: usize,
}

/// How often a block runs for each sample, which decides whether work on the data leaves the sampler.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    Once,
    /// In plates over the data, out of which that work can be hoisted.
    InPlates,
    Repeated,
}

/// What comes after the statement that is being looked at, to the end of its block.
struct Rest {
    statements: VecDeque<Statement>,
    /// The block's results, and after them the draws that are [held](Rest::hold).
    results: Vec<Operand>,
    own_results: usize,
    /// The variables that those read.
    live: FxHashSet<Var>,
    place: Place,
}

impl Rest {
    /// Keeps a draw until the block is done, whether or not anything uses it.
    fn hold(&mut self, draw: Var) {
        self.results.push(draw.into());
        self.live.insert(draw);
    }

    fn held(&self) -> &[Operand] {
        &self.results[self.own_results..]
    }

    fn prepend(&mut self, statements: Vec<Statement>) {
        statements.into_iter().rev().for_each(|statement| self.statements.push_front(statement));
    }
}

#[derive(Clone)]
struct Draw {
    var: Var,
    family: Family,
    parameters: Vec<Operand>,
    span: Span,
}

/// What a rule that applied leaves to be done.
enum Rewritten {
    Done,
    /// This draw comes next, and other rules may apply to it.
    Redrawn(Draw),
}

impl Draw {
    fn statement(&self) -> Statement {
        Statement {
            outs: vec![self.var],
            op: Op::Draw(self.family, self.parameters.clone()),
            span: self.span,
        }
    }
}

impl Simplifier {
    fn body(&mut self, body: &Block, place: Place) -> Block {
        let tidy = self.tidy(body, true);
        let results = tidy.results.iter().filter_map(|result| result.var());
        self.weighed.extend(results.map(|result| (result, place != Place::Once)));
        self.builder.open_function();
        let simple = self.eliminate(tidy, place);
        self.builder.close(Vec::new());
        let simple = self.tidy(&simple, false);
        let collapsed = (place == Place::Once).then(|| self.collapse(body, &simple));
        collapsed.flatten().unwrap_or(simple)
    }

    /// Applies the rules to a block: that for Gaussian chains, and the others from its end to its start.
    fn eliminate(&mut self, mut block: Block, place: Place) -> Block {
        self.filter_chains(&mut block);
        loop {
            let rewrites = self.rewrites;
            block = self.eliminate_each(block, place);
            // A draw that is gone may have been all that kept a chain from being filtered.
            if self.rewrites == rewrites || !self.filter_chains(&mut block) {
                return block;
            }
        }
    }

    fn eliminate_each(&mut self, mut block: Block, place: Place) -> Block {
        if place == Place::Once {
            vectors::put_vectors_first(&mut block.statements);
        } else if layers::has_layers(&block) {
            block = self.sweep(block, place, Self::merge_layer);
        }
        counts::put_counts_last(&mut block.statements, self.loops > 0);
        self.sweep(block, place, Self::replace)
    }

    /// Lets `replace` write what takes the place of each statement, from the last to the first.
    fn sweep(
        &mut self,
        block: Block,
        place: Place,
        replace: fn(&mut Self, Statement, &mut Rest),
    ) -> Block {
        let live = block.results.iter().filter_map(|result| result.var()).collect();
        let (own_results, results) = (block.results.len(), block.results);
        let mut rest = Rest { statements: VecDeque::new(), results, own_results, live, place };
        self.builder.open();
        block.statements.into_iter().for_each(|statement| self.builder.push(statement));
        while let Some(mut statement) = self.builder.pop() {
            if !self.trim(&mut statement, &rest.live) {
                continue;
            }
            self.take_in(statement, &mut rest, replace);
        }
        self.builder.close(Vec::new());
        if !rest.held().is_empty() {
            rest.results.truncate(own_results);
            self.prune_rest(&mut rest);
        }
        Block { statements: rest.statements.into(), results: rest.results }
    }

    /// Puts what takes the place of a statement at the start of the rest.
    fn take_in(
        &mut self,
        statement: Statement,
        rest: &mut Rest,
        replace: fn(&mut Self, Statement, &mut Rest),
    ) {
        self.builder.span = statement.span;
        let mut replacement = self.block(|s| {
            replace(s, statement, rest);
            Vec::new()
        });
        self.prune_block(&mut replacement, &mut rest.live);
        rest.prepend(replacement.statements);
    }

    /// Writes what takes the place of a statement.
    fn replace(&mut self, statement: Statement, rest: &mut Rest) {
        match statement.op {
            _ if self.condition_gaussian(&statement, rest).is_some() => {}
            Op::Draw(family, parameters) => self.draw(
                Draw { var: statement.outs[0], family, parameters, span: statement.span },
                rest,
            ),
            Op::Plate { .. } if self.fold_draws(&statement, rest).is_some() => {}
            Op::Plate { .. } | Op::Chain { .. } => self.repetition(statement, rest),
            Op::Fold { .. } if rest.place != Place::Repeated && self.separate_fold(&statement) => {}
            Op::If { .. } | Op::Plus(_) => self.alternatives(statement, rest),
            _ => self.builder.push(statement),
        }
    }

    fn eliminate_inside(&mut self, statement: &mut Statement, place: Place) {
        if statement.op.is_transparent()
            && self.depth < MOST_DEPTH
            && (place != Place::Repeated || statement.op.runs(&Op::is_random))
        {
            let loops = usize::from(statement.op.is_loop());
            self.loops += loops;
            self.depth += 1;
            for block in statement.op.blocks_mut() {
                *block = self.eliminate(std::mem::take(block), place);
            }
            self.depth -= 1;
            self.loops -= loops;
            self.builder.span = statement.span;
        }
    }

    fn draw(&mut self, mut draw: Draw, rest: &mut Rest) {
        loop {
            if !rest.live.contains(&draw.var) && draw.family.entry().is_probability {
                return self.validate(&draw, Operands::Dropped);
            }
            let rules = [
                Self::absorb_weights,
                Self::truncate,
                Self::integrate_density,
                Self::partition,
                Self::sum_out,
                Self::sum_cells,
                Self::sum_count,
                Self::restrict,
            ];
            let rewritten = self.slice(&[draw.var], rest).and_then(|mut slice| {
                rules.into_iter().find_map(|rule| rule(self, &draw, &mut slice, rest))
            });
            let Some(rewritten) = rewritten else { return self.builder.push(draw.statement()) };
            self.rewrites += 1;
            self.refresh(rest);
            let Rewritten::Redrawn(next) = rewritten else { return };
            draw = next;
            self.facts.valid.insert(draw.var);
            self.facts.note(&draw.statement(), &self.builder.vars);
        }
    }

    /// The rules that take a draw's weights into its distribution.
    fn absorb_weights(
        &mut self,
        draw: &Draw,
        slice: &mut Slice,
        rest: &mut Rest,
    ) -> Option<Rewritten> {
        if self.strands_guards(draw, slice, rest) {
            return None;
        }
        self.normal(draw, slice, rest).or_else(|| self.conjugate(draw, slice, rest))
    }

    /// Writes the checks of a draw that is replaced.
    fn validate(&mut self, draw: &Draw, operands: Operands) {
        if !self.facts.valid.contains(&draw.var) {
            self.require(draw.family, &draw.parameters, operands);
        }
    }

    /// Brings the facts up to date after a rewrite, and drops what it has left unused.
    fn refresh(&mut self, rest: &mut Rest) {
        self.note_from(0);
        self.prune_rest(rest);
    }

    fn prune_rest(&self, rest: &mut Rest) {
        let statements = std::mem::take(&mut rest.statements).into();
        let mut block = Block { statements, results: rest.results.clone() };
        rest.live.clear();
        self.prune_block(&mut block, &mut rest.live);
        rest.statements = block.statements.into();
    }

    /// Records the statements of the open block from a position on.
    fn note_from(&mut self, position: usize) {
        for statement in &self.builder.written()[position..] {
            self.facts.note(statement, &self.builder.vars);
        }
    }

    fn range(&self, operand: Operand) -> Interval {
        self.facts.ranges.get(operand, &self.builder.vars)
    }

    /// A formula with one leaf.
    fn formula(&mut self, text: &'static str, arguments: &[(&str, Operand)], ty: Type) -> Operand {
        self.builder.formula(text, arguments, Some(&ty))[0]
    }

    /// The sum of an array of probs.
    fn total(&mut self, array: Operand) -> Operand {
        self.formula("summate i from 0 to size(all): all[i]", &[("all", array)], Type::Prob)
    }

    /// A draw whose parameters cannot be invalid.
    fn valid_draw(&mut self, family: Family, parameters: Vec<Operand>) -> Operand {
        let drawn =
            self.builder.emit(Op::Draw(family, parameters), [family.entry().outcome.clone()])[0];
        self.facts.valid.extend(drawn.var());
        drawn
    }
}
