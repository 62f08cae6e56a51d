//! The least and the greatest value of a count that its guards and scores allow.
//!
//! ```text
//! plate j of k: observe(binomial(n, p), y[j])   ⇒   n starts at the greatest y[j]
//! ```

use rustc_hash::{FxHashMap, FxHashSet};

use super::terms::{Kind, Terms};
use crate::analysis::Inequality;
use crate::ir::{Block, Emit, Fold, Op, Operand, Rewrite, Statement, Substitution, Var, nat, real};
use crate::passes::simplify::Simplifier;
use crate::tables::Prim;
use crate::types::Type;

/// Writes code that follows each line at the counts 0 and 1, in reals so that nothing fails.
struct Lines<'a> {
    terms: &'a Terms<'a>,
    copies: Substitution,
    points: FxHashMap<Var, [Operand; 2]>,
}

impl Terms<'_> {
    /// Writes the first and the last value, as ints. If no value is allowed, they are one that is not.
    pub fn support(&self, s: &mut Simplifier) -> [Operand; 2] {
        let points = FxHashMap::from_iter([(self.count, [real(0.0), real(1.0)])]);
        let mut lines = Lines { terms: self, copies: Substitution::default(), points };
        let mut block = s.block(|s| lines.ends(s, self.statements).to_vec());
        s.prune_block(&mut block, &mut FxHashSet::default());
        let ends = s.builder.splice(block);
        let text = "do { first = -floor(-min(max(lo, 0), 1e18)); \
                    (first, max(first, floor(min(max(hi, 0), 1e18)))) }";
        let ends = s.builder.formula(text, &[("lo", ends[0]), ("hi", ends[1])], None);
        s.note_from(0);
        [ends[0], ends[1]]
    }
}

impl Lines<'_> {
    fn at(&self, s: &mut Simplifier, operand: Operand) -> [Operand; 2] {
        match operand.var().and_then(|var| self.points.get(&var)) {
            Some(&both) => both,
            None => [s.builder.convert(self.copies.operand(operand), &Type::Real); 2],
        }
    }

    fn ends(&mut self, s: &mut Simplifier, statements: &[Statement]) -> [Operand; 2] {
        let mut ends = [real(0.0), real(1e18)];
        for statement in statements {
            for [lo, hi] in self.follow(s, statement) {
                ends = [(Prim::Max, ends[0], lo), (Prim::Min, ends[1], hi)]
                    .map(|(prim, end, other)| s.builder.prim(prim, &[end, other]));
            }
        }
        ends
    }

    /// Writes a statement's lines, and gives the intervals that it keeps the count within.
    fn follow(&mut self, s: &mut Simplifier, statement: &Statement) -> Vec<[Operand; 2]> {
        let (op, curves) = (&statement.op, &self.terms.curves);
        if !curves.reaches(op) {
            s.copy(&mut self.copies, &statement.keeping(&|_| false));
            return Vec::new();
        }
        let lines: Vec<usize> = (0..statement.outs.len())
            .filter(|&at| curves.get(statement.outs[at].into()).is_line)
            .collect();
        match *op {
            Op::Prim(..) | Op::Alias(..) if !lines.is_empty() => {
                let all: Vec<_> = op.operands().into_iter().map(|&x| self.at(s, x)).collect();
                let point = |at: usize| match *op {
                    Op::Prim(prim, _) if prim == Prim::Neg || all.len() == 2 => {
                        s.builder.prim(prim, &all.iter().map(|both| both[at]).collect::<Vec<_>>())
                    }
                    _ => all[0][at],
                };
                self.points.insert(statement.outs[0], [0, 1].map(point));
                Vec::new()
            }
            Op::If { condition, ref then, ref otherwise } if self.terms.is_open(op) => {
                let outs = s.branches(self.copies.operand(condition), |s, truth| {
                    let arm = if truth { then } else { otherwise };
                    let ends = self.ends(s, &arm.statements);
                    ends.into_iter()
                        .chain(lines.iter().flat_map(|&at| self.at(s, arm.results[at])))
                        .collect()
                });
                for (&at, both) in lines.iter().zip(outs[2..].chunks(2)) {
                    self.points.insert(statement.outs[at], [both[0], both[1]]);
                }
                vec![[outs[0], outs[1]]]
            }
            Op::Plate { size, index, ref body } if self.terms.is_open(op) => {
                let size = self.copies.operand(size);
                vec![[0, 1].map(|end| self.tightest(s, size, index, body, end))]
            }
            _ if op.is_weight() && matches!(self.terms.kind(s, op), Some(Kind::Concave(_))) => {
                let limits = self.terms.limits(s, op).into_iter().flatten();
                limits.map(|limit| self.solve(s, limit)).collect()
            }
            _ => Vec::new(),
        }
    }

    /// The greatest lower end or the least upper end in the rows of a plate.
    fn tightest(
        &mut self,
        s: &mut Simplifier,
        size: Operand,
        index: Var,
        body: &Block,
        end: usize,
    ) -> Operand {
        let mark = s.builder.mark();
        let mut constant = None;
        let tightest = s.fold([Fold::Max, Fold::Min][end], nat(0), size, |s, row| {
            self.copies.bind(index, row);
            let found = self.ends(s, &body.statements)[end];
            constant = Some(found).filter(|&found| found == [real(0.0), real(1e18)][end]);
            found
        });
        constant.inspect(|_| s.builder.rewind(mark)).unwrap_or(tightest)
    }

    /// Where `room + slope n` is not negative.
    fn solve(&self, s: &mut Simplifier, limit: Inequality) -> [Operand; 2] {
        let [lesser, greater] = [limit.lesser, limit.greater].map(|side| self.at(s, side));
        let sign = if limit.is_mirrored { Prim::Add } else { Prim::Sub };
        let gaps = [0, 1].map(|at| s.builder.prim(sign, &[greater[at], lesser[at]]));
        let [below, above] = [limit.lesser, limit.greater].map(|x| self.terms.curves.get(x).slope);
        let slope = match below.zip(above) {
            Some((below, above)) => {
                real(if limit.is_mirrored { above + below } else { above - below })
            }
            None => s.builder.prim(Prim::Sub, &[gaps[1], gaps[0]]),
        };
        let room = s.builder.prim(Prim::Sub, &[gaps[0], real(f64::from(limit.is_strict))]);
        let named = [("room", room), ("slope", slope)];
        ["if 0 < slope: -room / slope else: 0", "if slope < 0: -room / slope else: 1e18"]
            .map(|text| s.formula(text, &named, Type::Real))
    }
}
