//! Taking weights apart, and turning them into values.

use rustc_hash::FxHashSet;

use super::Simplifier;
use crate::ir::builder::Builder;
use crate::ir::{Block, Emit, Fold, Op, Operand, Rewrite, Statement, Substitution, nat};
use crate::passes::scores::Density;
use crate::tables::{Family, Prim};
use crate::types::Type;

/// A value inside every family's support at which no likely expression is singular.
pub(super) const REFERENCE: f64 = 0.618_033_988_749_895;

/// Whether a condition that ranges prove may be dropped although computing it may fail.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Operands {
    StillUsed,
    Dropped,
}

impl Simplifier {
    /// Writes a family's guards and checks, but for those that ranges prove.
    fn unless_proved(
        &mut self,
        family: Family,
        operands: Operands,
        write: impl FnOnce(&mut Builder),
    ) {
        let mut block = self.block(|s| {
            write(&mut s.builder);
            Vec::new()
        });
        block.statements.retain(|statement| {
            let (Op::Guard(holds) | Op::Check { holds, .. }) = statement.op else { return true };
            if statement.op.is_check() && family.admits_regular_parameters() {
                self.regularity.extend(holds.var());
            }
            self.range(holds).truth() != Some(true)
                || operands == Operands::Dropped && self.facts.is_fallible(holds)
        });
        self.prune_block(&mut block, &mut FxHashSet::default());
        block.statements.into_iter().for_each(|statement| self.builder.push(statement));
    }

    /// The concentrations of the Dirichlet draw that is a family's weights. Those are then valid,
    /// and sum to 1.
    pub(super) fn concentrations(&self, family: Family, parameters: &[Operand]) -> Option<Operand> {
        self.facts.alphas(parameters[family.weights()?.0])
    }

    /// Writes the checks of a family's parameters.
    pub(super) fn require(&mut self, family: Family, parameters: &[Operand], operands: Operands) {
        if self.concentrations(family, parameters).is_none() {
            self.unless_proved(family, operands, |b| b.check_parameters(family, parameters));
        }
    }

    /// Writes the check of one of a family's parameters.
    pub(super) fn require_of(&mut self, family: Family, parameters: &[Operand], position: usize) {
        let check = |b: &mut Builder| b.check_parameter(family, parameters, position);
        self.unless_proved(family, Operands::StillUsed, check);
    }

    /// The density at a value in the support.
    pub(super) fn density(
        &mut self,
        family: Family,
        parameters: &[Operand],
        x: Operand,
    ) -> Operand {
        if let Some((alphas, (_, text))) =
            self.concentrations(family, parameters).zip(family.weights())
        {
            let named = [family.named(parameters), vec![("alphas", alphas), ("x", x)]].concat();
            return self.formula(text, &named, Type::Prob);
        }
        // The algebra reads the shares of a simplex only by their logs.
        let is_unknown_array = self.builder.ty(x).element().is_some() && self.facts.is_varying(x);
        let form = if is_unknown_array { Density::Shortcut } else { Density::Accurate };
        // Tidying takes out the arms for an edge of the support, where the value cannot lie.
        self.note_from(0);
        let written = self.block(|s| vec![s.builder.density(family, parameters, x, form)]);
        self.inline(&mut Substitution::default(), &written)[0]
    }

    /// The same weights with each score as checks, a guard and a factor, and no draws.
    pub(super) fn open(&mut self, statements: &[Statement]) -> Vec<Statement> {
        let opened = self.block(|s| {
            statements.iter().for_each(|each| s.open_into(each.keeping(&|op| !op.is_draw())));
            Vec::new()
        });
        opened.statements
    }

    fn open_into(&mut self, mut statement: Statement) {
        let Op::Score { family, ref parameters, value } = statement.op else {
            if statement.op.runs(&|op| matches!(op, Op::Score { .. })) {
                for block in statement.op.blocks_mut() {
                    self.builder.open();
                    std::mem::take(&mut block.statements)
                        .into_iter()
                        .for_each(|inner| self.open_into(inner));
                    block.statements = self.builder.close(Vec::new()).statements;
                }
            }
            return self.builder.push(statement);
        };
        let span = std::mem::replace(&mut self.builder.span, statement.span);
        self.require(family, parameters, Operands::StillUsed);
        let mut sized = parameters.clone();
        if let Some((alphas, (at, _))) =
            self.concentrations(family, parameters).zip(family.weights())
        {
            sized[at] = alphas;
        }
        self.unless_proved(family, Operands::StillUsed, |b| {
            b.check_outcome(family, &sized, value);
            if let Some(holds) = b.in_support(family, &sized, value) {
                b.emit(Op::Guard(holds), []);
            }
        });
        let density = self.density(family, parameters, value);
        self.builder.emit(Op::Factor(density), []);
        self.builder.span = span;
    }

    /// Writes statements that hold no scores or draws without their weights, and gives the product
    /// of those. As in the original, nothing fails once that is zero.
    pub(super) fn mass(&mut self, statements: Vec<Statement>) -> Operand {
        self.mass_with(statements, &[])[0]
    }

    /// The same, followed by some values of the statements, which are undefined if the mass is zero.
    pub(super) fn mass_with(
        &mut self,
        statements: Vec<Statement>,
        results: &[Operand],
    ) -> Vec<Operand> {
        self.rest_of_mass(Operand::ONE, &mut statements.into_iter().peekable(), results)
    }

    /// The mass, followed by these results.
    fn rest_of_mass(
        &mut self,
        mut product: Operand,
        rest: &mut std::iter::Peekable<std::vec::IntoIter<Statement>>,
        results: &[Operand],
    ) -> Vec<Operand> {
        let mut is_alive = true;
        while let Some(next) = rest.peek() {
            let condition = match next.op {
                Op::Guard(holds) => rest.next().map(|_| holds),
                ref op if !is_alive && self.facts.may_fail_inside(op, &self.builder.vars) => {
                    Some(self.builder.prim(Prim::Less, &[Operand::ZERO, product]))
                }
                _ => None,
            };
            if let Some(condition) = condition {
                let then = self.block(|s| s.rest_of_mass(Operand::ONE, rest, results));
                let types: Vec<Type> =
                    then.results.iter().map(|&operand| self.builder.ty(operand)).collect();
                let otherwise = self.block(|s| {
                    let unused = s.builder.emit(Op::Undefined, types[1..].to_vec());
                    [vec![Operand::ZERO], unused].concat()
                });
                let mut outs = self.builder.emit(Op::If { condition, then, otherwise }, types);
                outs[0] = self.times_any(product, outs[0]);
                return outs;
            }
            let statement = rest.next().expect("it was just seen");
            if let Some(weight) = self.weigh(statement) {
                is_alive &= self.range(weight).is_positive();
                product = self.times_any(product, weight);
            }
        }
        [&[product], results].concat()
    }

    /// The product of two weights. A zero stays zero whatever follows it, even an overflow. Ranges
    /// do not allow for overflows, so only one that keeps clear of zero spares the test.
    fn times_any(&mut self, product: Operand, weight: Operand) -> Operand {
        if product.literal().is_some_and(|first| first.as_f64() == 0.0) {
            return product;
        }
        if self.range(product).lo.at > 0.0
            || weight.literal().is_some_and(|w| w.as_f64().is_finite())
        {
            return self.builder.prim(Prim::Mul, &[product, weight]);
        }
        let (written, both) = (self.builder.written().len(), [("p", product), ("w", weight)]);
        let product = self.formula("if log(p) == -∞: p else: p * w", &both, Type::Prob);
        self.note_from(written);
        product
    }

    /// Writes a statement without its weights, and gives their product if it has any.
    fn weigh(&mut self, mut statement: Statement) -> Option<Operand> {
        if let Op::Factor(weight) = statement.op {
            return Some(weight);
        }
        if !statement.op.runs(&Op::is_weight) {
            self.builder.push(statement);
            return None;
        }
        let written = self.builder.written().len();
        for block in statement.op.blocks_mut() {
            let Block { statements, results } = std::mem::take(block);
            let one = Operand::ONE;
            *block = self
                .block(|s| s.rest_of_mass(one, &mut statements.into_iter().peekable(), &results));
            // The mass goes last, after the state and the outputs of a loop.
            block.results.rotate_left(1);
        }
        let is_loop = statement.op.is_loop();
        let out =
            self.builder.fresh(None, if is_loop { Type::array(Type::Prob) } else { Type::Prob });
        statement.outs.push(out);
        let weight = match statement.op {
            Op::Plate { size, index, body } if statement.outs.len() == 1 => {
                let op = Op::Fold { fold: Fold::Product, lo: nat(0), hi: size, index, body };
                self.builder.emit(op, [Type::Prob])[0]
            }
            Op::Plate { size: count, .. } | Op::Chain { steps: count, .. } => {
                self.builder.push(statement);
                self.fold(Fold::Product, nat(0), count, |s, index| {
                    s.builder.index(out.into(), index)
                })
            }
            _ => {
                self.builder.push(statement);
                out.into()
            }
        };
        self.note_from(written);
        Some(weight)
    }

    /// The guards and checks of opened statements, with all that they need from those statements.
    pub(super) fn conditions(&self, opened: &[Statement]) -> Vec<Statement> {
        let keep = |op: &Op| matches!(op, Op::Guard(_) | Op::Check { .. });
        let statements = opened.iter().map(|statement| statement.keeping(&keep)).collect();
        let mut block = Block { statements, results: Vec::new() };
        self.prune_block(&mut block, &mut FxHashSet::default());
        block.statements
    }

    /// Whether each guard or check that `is_affected` asks only for regular parameters. Such a check
    /// gives the same answer for all regular values of the unknowns, so [`REFERENCE`] can stand for them.
    pub(super) fn are_generic(
        &self,
        conditions: &[Statement],
        is_affected: &dyn Fn(Operand) -> bool,
    ) -> bool {
        let is_regularity =
            |holds: Operand| holds.var().is_some_and(|var| self.regularity.contains(&var));
        conditions.iter().all(|statement| match statement.op {
            Op::Guard(holds) => !is_affected(holds),
            Op::Check { holds, .. } => !is_affected(holds) || is_regularity(holds),
            ref op if op.runs(&|op| op.is_weight() || op.is_check()) => {
                !op.operands().into_iter().any(|&operand| is_affected(operand))
                    && op
                        .blocks()
                        .into_iter()
                        .all(|block| self.are_generic(&block.statements, is_affected))
            }
            _ => true,
        })
    }

    /// Writes guards and checks. A loop of them over the data runs only if one fails, which is found
    /// out once and not for each sample.
    pub(super) fn impose(&mut self, conditions: Vec<Statement>) {
        for statement in conditions {
            let is_effect = statement.op.runs(&|op| op.is_weight() || op.is_check());
            // A fold may hold checks, but not the guards that would stand for them.
            let is_checked_fold = |op: &Op| matches!(op, Op::Fold { .. }) && op.runs(&Op::is_check);
            if !is_effect
                || !statement.op.is_loop()
                || self.facts.varies(&statement.op)
                || statement.op.runs(&is_checked_fold)
            {
                self.builder.push(statement);
                continue;
            }
            let mut test = self.block(|s| {
                s.copy(&mut Substitution::default(), &statement);
                Vec::new()
            });
            checks_to_guards(&mut test);
            let passing = self.mass(test.statements);
            let condition = self.builder.prim(Prim::Equal, &[passing, Operand::ZERO]);
            let then = Block { statements: vec![statement], results: Vec::new() };
            self.builder.emit(Op::If { condition, then, otherwise: Block::default() }, []);
        }
    }
}

fn checks_to_guards(block: &mut Block) {
    for statement in &mut block.statements {
        if let Op::Check { holds, .. } = statement.op {
            statement.op = Op::Guard(holds);
        }
        statement.op.blocks_mut().into_iter().for_each(checks_to_guards);
    }
}
