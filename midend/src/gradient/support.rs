//! Narrows each coordinate's bounds to where the later guards on it can hold, those in plates too.
//!
//! ```text
//! b <~ lebesgue(0, 10); plate i of n: { let true = abs(y[i]) < b }
//! ⇒   b <~ lebesgue(max(0, the greatest abs(y[i])), 10); plate …
//! ```
//!
//! A posterior that a wall cuts off often has its mode at that wall, where a gradient method cannot
//! move. As a bound, the wall is infinitely far away. An inequality is followed back to the draw
//! through the monotone functions on the way. The guards stay, so a bound may be loose.

use hkc_frontend::analysis::{Definitions, Facts, Inequality, asserted};
use hkc_frontend::ir::builder::Builder;
use hkc_frontend::ir::{
    Block, Emit, Fold, Literal, Op, Operand, Program, Rewrite, Statement, Substitution, Var,
};
use hkc_frontend::tables::{Family, Prim, Support};
use hkc_frontend::types::Type;
use rustc_hash::{FxHashMap, FxHashSet};

/// The most statements that are searched for guards, over all the draws of a program.
const BUDGET: usize = 200_000;
/// How many definitions are looked through from a guard.
const DEEPEST: usize = 12;

/// The least and the greatest value, as reals.
type Ends = [Operand; 2];

const EVERYWHERE: Ends = [
    Operand::Literal(Literal::Real(f64::NEG_INFINITY)),
    Operand::Literal(Literal::Real(f64::INFINITY)),
];

pub fn with_supports(mut program: Program) -> Program {
    let mut pass = Supports { b: Builder::new(program.vars.clone(), program.span), budget: BUDGET };
    for body in program.blocks_mut() {
        *body = pass.copy_block(&mut Substitution::default(), body);
    }
    Program { vars: pass.b.vars, ..program }
}

struct Supports {
    b: Builder,
    budget: usize,
}

impl Emit for Supports {
    fn builder(&mut self) -> &mut Builder {
        &mut self.b
    }
}

impl Rewrite for Supports {
    fn inline(&mut self, map: &mut Substitution, old: &Block) -> Vec<Operand> {
        for (at, statement) in old.statements.iter().enumerate() {
            let Op::Draw(Family::Lebesgue, bounds) = &statement.op else {
                self.copy(map, statement);
                continue;
            };
            let (Self { b, budget }, draw, span) = (&mut *self, statement.outs[0], statement.span);
            let outer = std::mem::replace(&mut b.span, span);
            let (later, binders, mut affected) = <(_, _, FxHashSet<_>)>::default();
            affected.insert(draw);
            let mut search = Search { b, map, budget, draw, later, binders, affected };
            let found = search.block(&old.statements[at + 1..], &mut FxHashMap::default());
            let ends = meet(b, [map.operand(bounds[0]), map.operand(bounds[1])], found);
            let outs = vec![map.rename(b, draw)];
            b.push(Statement { outs, op: Op::Draw(Family::Lebesgue, ends.into()), span });
            b.span = outer;
        }
        map.operands(&old.results)
    }
}

/// A bound that is NaN is left out, because no comparison with it holds.
fn meet(b: &mut Builder, first: Ends, second: Ends) -> Ends {
    [(0, "if x < y: y else: x"), (1, "if y < x: y else: x")].map(|(side, text)| {
        if second[side] == EVERYWHERE[side] || second[side] == first[side] {
            return first[side];
        }
        b.formula(text, &[("x", first[side]), ("y", second[side])], Some(&Type::Real))[0]
    })
}

/// The copies of later values that the open block can see.
type Copies = FxHashMap<Var, Operand>;

struct Search<'a, 'b> {
    b: &'a mut Builder,
    map: &'a Substitution,
    budget: &'a mut usize,
    draw: Var,
    /// What binds each variable after the draw.
    later: Definitions<'b>,
    /// The indices and states of the loops after it.
    binders: FxHashSet<Var>,
    /// The draw, and the primitives of it.
    affected: FxHashSet<Var>,
}

impl<'b> Search<'_, 'b> {
    fn is_affected(&self, operand: Operand) -> bool {
        operand.var().is_some_and(|var| self.affected.contains(&var))
    }

    fn block(&mut self, statements: &'b [Statement], copies: &mut Copies) -> Ends {
        let mut ends = EVERYWHERE;
        for statement @ Statement { outs, op, .. } in statements {
            let Some(left) = self.budget.checked_sub(1) else { break };
            *self.budget = left;
            self.later.add(statement);
            let found = match op {
                Op::Prim(_, operands) if operands.iter().any(|x| self.is_affected(*x)) => {
                    self.affected.insert(outs[0]);
                    None
                }
                Op::Score { family, parameters, value }
                    if let Support::Around(centre) = family.support() =>
                {
                    self.around([parameters[centre], *value], copies)
                }
                // Only ends that are parameters move with the data.
                Op::Score { family, .. }
                    if !matches!(family.support(), Support::Between(..) | Support::From(_)) =>
                {
                    None
                }
                Op::Guard(_) | Op::Score { .. } => {
                    for inequality in asserted(&self.later, op) {
                        let found = self.order(inequality, copies);
                        ends = meet(self.b, ends, found.unwrap_or(EVERYWHERE));
                    }
                    None
                }
                Op::If { condition, then, otherwise } => {
                    self.branch(*condition, [then, otherwise], copies)
                }
                Op::Plate { size: count, index, body }
                | Op::Chain { steps: count, index, body, .. } => {
                    self.binders.extend(op.binders());
                    self.rows(*count, *index, body, copies)
                }
                _ => None,
            };
            ends = meet(self.b, ends, found.unwrap_or(EVERYWHERE));
        }
        ends
    }

    /// Searches a block in a new one, of which the ends are the results.
    fn inside(&mut self, old: &'b Block, mut copies: Copies) -> Block {
        self.b.open();
        let ends = self.block(&old.statements, &mut copies);
        self.b.close(ends.into())
    }

    fn branch(
        &mut self,
        condition: Operand,
        arms: [&'b Block; 2],
        copies: &mut Copies,
    ) -> Option<Ends> {
        let condition = self.known(condition, copies, 0)?;
        let [then, otherwise] = arms.map(|arm| self.inside(arm, copies.clone()));
        let is_open = [0, 1].map(|side| {
            [&then, &otherwise].iter().all(|arm| arm.results[side] == EVERYWHERE[side])
        });
        is_open.contains(&false).then_some(())?;
        let outs = self.b.emit(Op::If { condition, then, otherwise }, [Type::Real, Type::Real]);
        Some([0, 1].map(|side| if is_open[side] { EVERYWHERE[side] } else { outs[side] }))
    }

    fn rows(
        &mut self,
        count: Operand,
        old_index: Var,
        body: &'b Block,
        copies: &mut Copies,
    ) -> Option<Ends> {
        let (lo, hi) = (Literal::Nat(0).into(), self.known(count, copies, 0)?);
        let index = self.b.fresh(None, Type::Nat);
        let mut inner = copies.clone();
        inner.insert(old_index, index.into());
        let body = self.inside(body, inner);
        Some([(0, Fold::Max), (1, Fold::Min)].map(|(side, fold)| {
            if body.results[side] == EVERYWHERE[side] {
                return EVERYWHERE[side];
            }
            let mut map = Substitution::default();
            let index = map.rename(self.b, index);
            let mut body = self.b.copy_block(&mut map, &body);
            body.results = vec![body.results[side]];
            self.b.emit(Op::Fold { fold, lo, hi, index, body }, [Type::Real])[0]
        }))
    }

    /// A value that does not depend on the draw, computed before it in a way that cannot fail.
    /// Where the original fails or is not reached, this may be anything.
    fn known(&mut self, operand: Operand, copies: &mut Copies, depth: usize) -> Option<Operand> {
        let Some(var) = operand.var() else { return Some(operand) };
        if let Some(copy) = copies.get(&var) {
            return Some(*copy);
        }
        (!self.is_affected(operand) && !self.binders.contains(&var) && depth < DEEPEST)
            .then_some(())?;
        let Some(Statement { op, .. }) = self.later.get(operand) else {
            return Some(self.map.operand(operand));
        };
        matches!(op, Op::Prim(..) | Op::Index(..) | Op::Size(_) | Op::ArrayLiteral(_))
            .then_some(())?;
        let operands =
            op.operands().into_iter().map(|operand| self.known(*operand, copies, depth + 1));
        let (operands, ty) = (operands.collect::<Option<Vec<Operand>>>()?, self.b.ty(operand));
        let copy = match op {
            Op::Prim(Prim::ToProb | Prim::ToNat, _) if self.b.ty(operands[0]) != Type::Nat => {
                self.b.prim(Prim::Abs, &operands)
            }
            Op::Prim(..) if Facts::default().may_fail(op, &self.b.vars) => return None,
            Op::Prim(prim, _) => self.b.prim(*prim, &operands),
            Op::Size(_) => self.b.size(operands[0]),
            Op::ArrayLiteral(_) => self.b.array(operands, ty.element()?.clone()),
            _ => {
                let size = self.b.size(operands[0]);
                let condition = self.b.prim(Prim::Less, &[operands[1], size]);
                let [then, otherwise] = [true, false].map(|is_inside| {
                    self.b.open();
                    let element = match is_inside {
                        true => vec![self.b.index(operands[0], operands[1])],
                        false => self.b.emit(Op::Undefined, [ty.clone()]),
                    };
                    self.b.close(element)
                });
                self.b.emit(Op::If { condition, then, otherwise }, [ty])[0]
            }
        };
        copies.insert(var, copy);
        Some(copy)
    }

    fn known_real(&mut self, operand: Operand, copies: &mut Copies) -> Option<Operand> {
        let known = self.known(operand, copies, 0)?;
        Some(self.b.formula("x", &[("x", known)], Some(&Type::Real))[0])
    }

    /// Where an inequality holds.
    fn order(&mut self, inequality: Inequality, copies: &mut Copies) -> Option<Ends> {
        let sides = [inequality.lesser, inequality.greater];
        let moving = sides.iter().position(|side| self.is_affected(*side))?;
        let (mut ends, other) = (EVERYWHERE, self.known_real(sides[1 - moving], copies)?);
        match inequality.is_mirrored {
            true => ends[0] = self.b.prim(Prim::Neg, &[other]),
            false => ends[1 - moving] = other,
        }
        self.preimage(sides[moving], ends, copies, 0)
    }

    /// Where two reals are within π of each other.
    fn around(&mut self, both: [Operand; 2], copies: &mut Copies) -> Option<Ends> {
        let moving = both.iter().position(|side| self.is_affected(*side))?;
        let other = [("o", self.known_real(both[1 - moving], copies)?)];
        let ends = ["o - pi", "o + pi"].map(|text| self.b.formula(text, &other, None)[0]);
        self.preimage(both[moving], ends, copies, 0)
    }

    /// Ends outside which the draw cannot put a number between these.
    fn preimage(
        &mut self,
        operand: Operand,
        [lo, hi]: Ends,
        copies: &mut Copies,
        depth: usize,
    ) -> Option<Ends> {
        if operand == self.draw.into() {
            return Some([lo, hi]);
        }
        let (prim, operands) = self.later.applied(operand).filter(|_| depth < DEEPEST)?;
        let position = operands.iter().position(|operand| self.is_affected(*operand))?;
        let mut arguments = vec![("lo", lo), ("hi", hi)];
        if let [first, second] = *operands {
            arguments.push(("o", self.known_real([second, first][position], copies)?));
        }
        let is_square = operands.get(1) == Some(&Literal::Nat(2).into());
        let is_prob = self.b.ty(operands[position]) == Type::Prob;
        let text = match (prim, position) {
            (Prim::ToReal | Prim::ToProb, _) => "(lo, hi)",
            (Prim::Add, _) => "(lo - o, hi - o)",
            (Prim::Sub, 0) => "(lo + o, hi + o)",
            (Prim::Sub, _) => "(o - hi, o - lo)",
            (Prim::Neg, _) => "(-hi, -lo)",
            (Prim::Mul, _) => {
                "if 0 < o: (lo / o, hi / o) else: if o < 0: (hi / o, lo / o) else: (-∞, ∞)"
            }
            (Prim::Div, 0) => {
                "if 0 < o: (lo * o, hi * o) else: if o < 0: (hi * o, lo * o) else: (-∞, ∞)"
            }
            (Prim::Div, _) if is_prob => {
                "if 0 < o: (o / abs(max(hi, 0)), o / abs(max(lo, 0))) else: (-∞, ∞)"
            }
            (Prim::Min, _) => "(lo, if hi < o: hi else: ∞)",
            (Prim::Max, _) => "(if o < lo: lo else: -∞, hi)",
            (Prim::Abs, _) => "(-hi, hi)",
            (Prim::NatPow, 0) if is_square && is_prob => "(sqrt(abs(max(lo, 0))), sqrt(abs(hi)))",
            (Prim::NatPow, 0) if is_square => "(-sqrt(abs(hi)), sqrt(abs(hi)))",
            (Prim::Sqrt, _) => "(max(lo, 0) ^ 2, hi ^ 2)",
            (Prim::Exp, _) => "(log(abs(max(lo, 0))), log(abs(hi)))",
            (Prim::Expm1, _) => "(log1p(max(lo, -1)), log1p(hi))",
            (Prim::Log1p, _) => "(expm1(lo), expm1(hi))",
            (Prim::NormalQuantileOfLog, _) => "(log(normal_cdf(lo)), log(normal_cdf(hi)))",
            (Prim::Log, _) => "(exp(lo), exp(hi))",
            (Prim::Log2, _) => "(2 ** lo, 2 ** hi)",
            (Prim::Log10, _) => "(10 ** lo, 10 ** hi)",
            (Prim::Sigmoid, _) => "(logit(abs(max(lo, 0))), logit(abs(hi)))",
            _ => return None,
        };
        let ends = self.b.formula(text, &arguments, Some(&Type::pair(Type::Real, Type::Real)));
        self.preimage(operands[position], [ends[0], ends[1]], copies, depth + 1)
    }
}
