//! Giving each weight a loop of its own, for each parameter that the data may pick for it.
//!
//! ```text
//! plate i of n: { observe(m, z[i]); observe(poisson([a, b][z[i]]), y[i]) }
//!   ⇒   plate i of n: observe(m, z[i])
//!       plate i of n: if z[i] == 0: observe(poisson(a), y[i])
//!       plate i of n: if z[i] != 0: observe(poisson(b), y[i])
//! ```
//!
//! Such a *site* is one weight inside plates and arms that the data decides, with what it reads.

use rustc_hash::FxHashSet;

use super::super::Simplifier;
use crate::algebra::{Algebra, Form, Role, Sum};
use crate::analysis::Definitions;
use crate::ir::{Block, Emit, Literal, Op, Operand, Rewrite, Statement, Substitution, Var, nat};
use crate::tables::{Masses, Prim};
use crate::types::Type;

/// How many times one weight may be split in two.
const MOST_CASES: usize = 24;

const IN_RANGE: &str =
    "if i < n: i else: error(\"the index {0} is out of range for an array of size {1}\", i, n)";

/// What follows an arm: the branch's variables get the arm's results, and more statements run.
struct Sequel<'a> {
    outs: &'a [Var],
    results: &'a [Operand],
    statements: &'a [Statement],
    next: Option<&'a Sequel<'a>>,
}

fn is_condition(op: &Op) -> bool {
    op.is_weight() || op.is_check()
}

impl Simplifier {
    /// The same block, with its weights as sites wherever they depend on no draw beside them.
    pub(super) fn isolate_weights(&mut self, block: Block) -> Block {
        let mut statements: Vec<Statement> = Vec::new();
        for statement in block.statements {
            if !statement.op.runs(&Op::is_weight)
                || !self.facts.varies(&statement.op)
                || !self.is_laid_out_by_data(&statement.op)
                || !self.is_separable(&statement)
            {
                statements.push(statement);
                continue;
            }
            let whole = self.with_sources(&statement, statements.iter());
            for weight in self.each_weight(&whole) {
                for case in self.cases(weight) {
                    let Some(spelled) = self.by_elements(&case) else {
                        statements.extend(case.statements);
                        continue;
                    };
                    for weight in self.each_weight(&spelled) {
                        statements
                            .extend(self.cases(weight).into_iter().flat_map(|it| it.statements));
                    }
                }
            }
            statements.push(statement.keeping(&Op::is_draw));
        }
        self.pruned(&Block { statements, results: block.results })
    }

    /// Whether the data alone says how often each of an operation's weights is applied.
    fn is_laid_out_by_data(&self, op: &Op) -> bool {
        match *op {
            Op::If { condition: head, .. } | Op::Plate { size: head, .. }
                if op.runs(&is_condition) =>
            {
                !self.facts.is_varying(head)
                    && op.inner().all(|each| self.is_laid_out_by_data(&each.op))
            }
            _ => {
                is_condition(op)
                    || !op.runs(&|op| is_condition(op) || op.is_random() && !op.is_draw())
            }
        }
    }

    /// A statement, after the plain computations on draws that it reads from the `earlier` ones.
    pub(super) fn with_sources<'a>(
        &self,
        statement: &Statement,
        earlier: impl DoubleEndedIterator<Item = &'a Statement>,
    ) -> Block {
        let mut read: FxHashSet<Var> = statement.op.free_vars().into_iter().collect();
        let mut statements = vec![statement.clone()];
        for source in earlier.rev() {
            let op = &source.op;
            if source.outs.iter().any(|out| read.contains(out))
                && self.facts.varies(op)
                && !op.has_effects(&self.functions)
                && !op.runs(&|op| op.is_loop() || op.is_random() || op.has_matrices())
            {
                read.extend(op.free_vars());
                statements.push(source.clone());
            }
        }
        statements.reverse();
        Block { statements, results: Vec::new() }
    }

    /// For each weight and check in a block, a copy of the block that has no other effect.
    fn each_weight(&mut self, block: &Block) -> Vec<Block> {
        let mut weights = Vec::new();
        block.for_each_statement(&mut |each| {
            weights.extend(Some(&each.op).filter(|op| is_condition(op)))
        });
        let only = |weight: &Op| {
            let keep = |op: &Op| std::ptr::eq(op, weight);
            let statements = block.statements.iter().map(|each| each.keeping(&keep)).collect();
            let mut site = Block { statements, results: Vec::new() };
            self.prune_block(&mut site, &mut FxHashSet::default());
            self.pruned(&site)
        };
        weights.into_iter().map(only).collect()
    }

    /// A site for each way in which the data picks the parameters of one.
    fn cases(&mut self, site: Block) -> Vec<Block> {
        let mut count = 0;
        let split = self.block(|s| {
            s.split(&mut Substitution::default(), &site.statements, None, &mut count);
            Vec::new()
        });
        if count > MOST_CASES { vec![site] } else { self.each_weight(&split) }
    }

    /// Copies statements, with all that follows a pick in each of its cases. It gives up once it has
    /// counted too many.
    fn split(
        &mut self,
        copies: &mut Substitution,
        statements: &[Statement],
        sequel: Option<&Sequel>,
        count: &mut usize,
    ) {
        for (at, statement) in statements.iter().enumerate() {
            let Statement { outs, op, .. } = statement;
            let (rest, weighs) = (&statements[at + 1..], op.runs(&is_condition));
            // The number of a segment is as good as its parameter, if the segment can become a range.
            let is_segment = |out: Var| {
                self.facts.loops_may_be_shared
                    && matches!(op, Op::If { .. })
                    && self.builder.vars[out].ty == Type::Nat
                    && self.range(out.into()).hi.at < MOST_CASES as f64
            };
            let picks =
                outs.iter().any(|&out| self.facts.is_varying(out.into()) || is_segment(out));
            self.builder.span = statement.span;
            match *op {
                _ if *count > MOST_CASES => return,
                Op::If { condition, ref then, ref otherwise }
                    if (picks || weighs) && !self.facts.is_varying(condition) =>
                {
                    *count += usize::from(picks);
                    let condition = copies.operand(condition);
                    self.branches(condition, |s, holds| {
                        s.builder.assume(condition, holds);
                        let Block { statements, results } = if holds { then } else { otherwise };
                        let sequel = Sequel { outs, results, statements: rest, next: sequel };
                        s.split(&mut copies.clone(), statements, Some(&sequel), count);
                        Vec::new()
                    });
                    return;
                }
                Op::Index(array, position)
                    if picks
                        && !self.facts.is_varying(position)
                        && copies.operand(position).literal().is_none()
                        && let Some(elements @ [_, ..]) =
                            self.builder.elements(copies.operand(array)) =>
                {
                    let elements = elements.to_vec();
                    let ends = [("i", copies.operand(position)), ("n", nat(elements.len()))];
                    let position = self.formula(IN_RANGE, &ends, Type::Nat);
                    self.note_from(0);
                    *count += elements.len() - 1;
                    for (which, &element) in elements.iter().enumerate().take(MOST_CASES + 1) {
                        let is_here = self.builder.prim(Prim::Equal, &[position, nat(which)]);
                        self.branches(is_here, |s, is_here| {
                            if is_here {
                                let mut copies = copies.clone();
                                copies.bind(outs[0], element);
                                s.split(&mut copies, rest, sequel, count);
                            }
                            Vec::new()
                        });
                    }
                    return;
                }
                Op::Plate { size, index, ref body } if weighs => {
                    self.plate(copies.operand(size), |s, position| {
                        copies.bind(index, position);
                        s.split(copies, &body.statements, None, count);
                        Vec::new()
                    });
                }
                _ => self.copy(copies, statement),
            }
        }
        if let Some(Sequel { outs, results, statements, next }) = sequel {
            copies.bind_all(outs, &copies.operands(results));
            self.split(copies, statements, *next, count);
        }
    }

    /// A site that scores a position among listed weights whose total is a constant, as those of
    /// `[1 - p, p]`, with a guard and the weight at that position in place of the score.
    fn by_elements(&mut self, site: &Block) -> Option<Block> {
        let (locals, mut score) = (Definitions::of(&site.statements), None);
        site.for_each_statement(&mut |each| {
            score = score.or(Some(each).filter(|it| it.op.is_weight()))
        });
        let Op::Score { family, ref parameters, value } = score?.op else { return None };
        let Masses::Weights(which) = family.masses()? else { return None };
        let weights = Some(parameters[which]).filter(|&all| self.facts.is_varying(all))?;
        let Op::ArrayLiteral(elements) = &locals.get(weights)?.op else { return None };
        let role = |var: Var| match self.facts.is_varying(var.into()) {
            true => Role::Derived,
            false => Role::Coefficient,
        };
        let mut algebra = Algebra::new(&self.facts, &self.builder.vars, &locals, &role);
        let terms = elements.iter().map(|&element| algebra.expand(element, Form::Plain));
        let total = terms.fold(Sum::default(), Sum::plus).as_constant()?.constant()?;
        (total.is_normal() && total > 0.0).then_some(())?;
        self.builder.span = score?.span;
        let spelled = self.block(|s| {
            let is_inside = s.builder.prim(Prim::Less, &[value, nat(elements.len())]);
            s.builder.emit(Op::Guard(is_inside), []);
            let weight = s.builder.index(weights, value);
            let share = s.builder.prim(Prim::Div, &[weight, Literal::Prob(total).into()]);
            s.builder.emit(Op::Factor(share), [])
        });
        let mut site = site.clone();
        let mut block = &mut site;
        while !block.statements.last()?.op.is_weight() {
            let inner = block.statements.last_mut()?.op.blocks_mut();
            block = inner.into_iter().find(|inner| !inner.statements.is_empty())?;
        }
        block.statements.pop();
        block.statements.extend(spelled.statements);
        Some(site)
    }
}
