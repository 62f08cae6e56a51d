//! Code as a function of a vector of standard noise.
//!
//! ```text
//! b <~ normal(a, s)              ⇒   b = a + s * noise[0]
//! observe(normal(b, r), y)           the residual (y - b) / r
//! ```

use std::f64::consts::TAU;

use crate::analysis::{Degree, Linearity};
use crate::ir::builder::Builder;
use crate::ir::{
    Block, Folding, Literal, Op, Operand, Rewrite, Statement, Substitution, nat, real,
};
use crate::tables::{Family, Prim};
use crate::types::Type;

const VECTOR: &str =
    "array i of size(mean): mean[i] + summate j from 0 to i + 1: l[i][j] * noise[at + j]";
const WHITENED: &str = "do { n = size(mean); z = solve_lower(l, array i of n: x[i] - mean[i]); \
    array i of n: z[i] }";

/// What a copy is for. Between them, the three have each effect of the original once.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// The checks and the weights that do not depend on the noise. Normalising constants are such.
    Constants,
    Residuals,
    /// The other draws and checks, once the noise is known.
    Path,
}

pub struct Walk<'a> {
    linearity: &'a Linearity,
    purpose: Purpose,
    pub map: Substitution,
    /// It is zero if there is none.
    noise: Option<Operand>,
}

pub struct Walked {
    /// How much of the noise the code takes.
    pub count: Operand,
    /// Reals, and arrays of them at any depth.
    pub residuals: Vec<Operand>,
    /// Where each stretch of the noise that is flat, and not normal, starts and ends.
    pub flats: Vec<[Operand; 2]>,
}

pub fn has_noise(statement: &Statement, linearity: &Linearity) -> bool {
    linearity.is_noise(statement) || statement.op.inner().any(|each| has_noise(each, linearity))
}

pub fn is_flat(op: &Op) -> bool {
    matches!(op, Op::Draw(family, _) if !family.entry().is_probability)
}

/// How much noise some statements take, if the text fixes that.
pub fn fixed_count(statements: &[Statement], linearity: &Linearity) -> Option<usize> {
    let of = |block: &Block| fixed_count(&block.statements, linearity);
    statements.iter().try_fold(0, |total: usize, each| {
        total.checked_add(match &each.op {
            _ if !has_noise(each, linearity) => 0,
            Op::Draw(family, _) => family.covariance_factor().is_none().then_some(1)?,
            Op::If { then, otherwise, .. } => of(then)?.max(of(otherwise)?),
            op => op.index_and_end()?.1.count()?.checked_mul(of(op.blocks()[0])?)?,
        })
    })
}

impl<'a> Walk<'a> {
    pub fn new(linearity: &'a Linearity, purpose: Purpose, map: Substitution) -> Self {
        Self { linearity, purpose, map, noise: None }
    }

    /// Copies some statements into the open block.
    pub fn run(&mut self, b: &mut Builder, all: &[Statement], noise: Option<Operand>) -> Walked {
        self.noise = noise;
        self.statements(b, all, nat(0))
    }

    fn statements(&mut self, b: &mut Builder, all: &[Statement], first: Operand) -> Walked {
        let mut walked = Walked { count: nat(0), residuals: Vec::new(), flats: Vec::new() };
        for statement in all {
            let span = std::mem::replace(&mut b.span, statement.span);
            let at = b.prim(Prim::Add, &[first, walked.count]);
            let count = self.statement(b, statement, at, &mut walked.residuals);
            let before = walked.count;
            walked.count = b.prim(Prim::Add, &[before, count]);
            if statement.op.runs(&is_flat) {
                walked.flats.push([before, walked.count]);
            }
            b.span = span;
        }
        walked
    }

    /// Copies a statement whose noise starts `at` a position, and gives how much it takes.
    fn statement(
        &mut self,
        b: &mut Builder,
        statement: &Statement,
        at: Operand,
        residuals: &mut Vec<Operand>,
    ) -> Operand {
        let op = &statement.op;
        let is_constant = |operand: Operand| self.linearity.degree(operand) == Degree::Constant;
        let is_effect = |op: &Op| op.is_draw() || op.is_weight() || op.is_check();
        let owner = match op {
            _ if !op.runs(&is_effect) => self.purpose,
            Op::Draw(family, parameters) if self.linearity.is_noise(statement) => {
                let (value, count) = self.draw(b, *family, &self.map.operands(parameters), at);
                self.map.bind(statement.outs[0], value);
                return count;
            }
            Op::Score { family, parameters, value }
                if !parameters.iter().chain([value]).all(|&x| is_constant(x)) =>
            {
                let (parameters, x) = (self.map.operands(parameters), self.map.operand(*value));
                residuals.extend(self.score(b, *family, parameters, x));
                return nat(0);
            }
            _ if op.is_weight() => Purpose::Constants,
            Op::Check { holds, shown, .. }
                if is_constant(*holds) && shown.iter().all(|&x| is_constant(x)) =>
            {
                Purpose::Constants
            }
            Op::If { condition, .. } if is_constant(*condition) => {
                return self.branch(b, statement, at, residuals);
            }
            Op::Plate { size, .. } | Op::Chain { steps: size, .. } if is_constant(*size) => {
                return self.repetition(b, statement, at, residuals);
            }
            _ => Purpose::Path,
        };
        if owner == self.purpose {
            Folding(b).copy(&mut self.map, statement);
        } else if !statement.outs.is_empty() {
            Folding(b).copy(&mut self.map, &statement.keeping(&|_| false));
        }
        nat(0)
    }

    /// The value of a draw, and how much noise it takes.
    fn draw(
        &self,
        b: &mut Builder,
        family: Family,
        parameters: &[Operand],
        at: Operand,
    ) -> (Operand, Operand) {
        let (factor, is_flat) = (family.covariance_factor(), !family.entry().is_probability);
        let count = if factor.is_some() { b.size(parameters[0]) } else { nat(1) };
        let Some(noise) = self.noise else {
            if is_flat {
                b.emit(Op::Factor(Literal::Prob(TAU.sqrt()).into()), []);
                return (real(0.0), count);
            }
            b.check_parameters(family, parameters);
            return (parameters[0], count);
        };
        let mut named = [family.named(parameters), vec![("noise", noise), ("at", at)]].concat();
        let text = match factor {
            Some(factor) => {
                named.push(("l", b.formula(factor, &named, None)[0]));
                VECTOR
            }
            None if is_flat => "noise[at]",
            None => "mean + sd * noise[at]",
        };
        (b.formula(text, &named, None)[0], count)
    }

    fn score(
        &self,
        b: &mut Builder,
        family: Family,
        parameters: Vec<Operand>,
        x: Operand,
    ) -> Option<Operand> {
        let mut named = [family.named(&parameters), vec![("x", x)]].concat();
        match (self.purpose, family.covariance_factor()) {
            (Purpose::Constants, _) => {
                b.check_outcome(family, &parameters, x);
                b.emit(Op::Score { family, value: parameters[0], parameters }, []);
                None
            }
            (Purpose::Residuals, None) => Some(b.formula("(x - mean) / sd", &named, None)[0]),
            (Purpose::Residuals, Some(factor)) => {
                named.push(("l", b.formula(factor, &named, None)[0]));
                Some(b.formula(WHITENED, &named, None)[0])
            }
            (Purpose::Path, _) => None,
        }
    }

    fn block(&mut self, b: &mut Builder, block: &Block, at: Operand) -> (Block, Walked) {
        b.open();
        let walked = self.statements(b, &block.statements, at);
        (b.close(self.map.operands(&block.results)), walked)
    }

    /// Both arms take the same noise. Each gives zeros for the residuals of the other.
    fn branch(
        &mut self,
        b: &mut Builder,
        statement: &Statement,
        at: Operand,
        residuals: &mut Vec<Operand>,
    ) -> Operand {
        let mut head = b.copy_head(&mut self.map, &statement.op);
        let arms: Vec<_> =
            statement.op.blocks().into_iter().map(|arm| self.block(b, arm, at)).collect();
        for (own, (new, (arm, walked))) in head.blocks_mut().into_iter().zip(&arms).enumerate() {
            b.open();
            let mut results = b.splice(arm.clone());
            results.push(walked.count);
            for (other, (_, each)) in arms.iter().enumerate() {
                results.extend(each.residuals.iter().map(|&part| match b.ty(part).element() {
                    _ if other == own => part,
                    Some(element) => b.array(Vec::new(), element.clone()),
                    None => real(0.0),
                }));
            }
            *new = b.close(results);
        }
        let outs = b.emit_compound(head);
        let (own, added) = outs.split_at(statement.outs.len());
        self.map.bind_all(&statement.outs, own);
        residuals.extend(&added[1..]);
        let counts = arms[0].1.count.count().zip(arms[1].1.count.count());
        counts.map_or(added[0], |(then, otherwise)| nat(then.max(otherwise)))
    }

    fn repetition(
        &mut self,
        b: &mut Builder,
        statement: &Statement,
        at: Operand,
        residuals: &mut Vec<Operand>,
    ) -> Operand {
        let (mut head, body) =
            (b.copy_head(&mut self.map, &statement.op), statement.op.blocks()[0]);
        let (index, size) = head.index_and_end().expect("it is a loop");
        let each = nat(fixed_count(&body.statements, self.linearity).expect("it is countable"));
        b.open();
        let named = [("at", at), ("each", each), ("i", index.into())];
        let first = b.formula("at + each * i", &named, Some(&Type::Nat))[0];
        let walked = self.statements(b, &body.statements, first);
        *head.blocks_mut()[0] =
            b.close([self.map.operands(&body.results), walked.residuals].concat());
        let outs = b.emit_compound(head);
        self.map.bind_all(&statement.outs, &outs);
        residuals.extend(&outs[statement.outs.len()..]);
        b.prim(Prim::Mul, &[each, size])
    }
}
