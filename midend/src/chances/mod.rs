//! Keeps the digits of chances that are written as arithmetic on reals, in both of their tails.
//!
//! ```text
//! real2prob(1 - exp(-x))                    ⇒   complement(exp(-x))
//! real2prob(sigmoid(b) - sigmoid(a))        ⇒   difference(sigmoid(b), sigmoid(a))
//! 0.25 + 0.75 * p                           ⇒   with_complement(…, 0.75 * complement(p))
//! ```
//!
//! A prob has a log and a complement, and a real has neither. So a real that is made from probs and
//! then used as one is computed as a prob throughout, also across branches, arrays and loops, though
//! not into a recursion. The real as it was written still serves away from 0 and 1, and where a part
//! of it turns out negative, so the same programs fail.

mod analysis;
mod forms;

use cranelift_entity::{EntitySet, SecondaryMap};
use hkc_frontend::analysis::{Definitions, Interval, Ranges};
use hkc_frontend::ir::builder::Builder;
use hkc_frontend::ir::{
    Block, Emit, Fold, Literal, Op, Operand, Program, Rewrite, Statement, Substitution, Var,
    remove_dead,
};
use hkc_frontend::tables::Prim;
use hkc_frontend::types::Type;

pub fn keep_complements(program: Program) -> Program {
    let definitions = Definitions::of(program.blocks().flat_map(|block| &block.statements));
    let mut pass = Chances {
        old: &program,
        ranges: Ranges::of(&program),
        wanted: analysis::wanted(&program, &definitions),
        delicate: analysis::delicate(&program, &definitions),
        complemented: analysis::complemented(&program, &definitions),
        definitions,
        refined: EntitySet::new(),
        b: Builder::new(program.vars.clone(), program.span),
        map: Substitution::default(),
        carried: SecondaryMap::new(),
    };
    let mut functions = program.functions.clone();
    for (id, function) in &program.functions {
        functions[id].body = pass.block(|pass| pass.inline_carrying(&function.body, &[]));
    }
    let body = pass.block(|pass| pass.inline_carrying(&program.body, &[]));
    let vars = pass.b.vars;
    let mut program = Program { vars, functions, body, ..program };
    remove_dead(&mut program);
    program
}

/// A real as a prob, or an array of them as an array of probs.
#[derive(Clone, Copy)]
struct Lifted {
    value: Operand,
    /// Whether the two are equal: a boolean, or an array of them.
    holds: Operand,
}

struct Chances<'a> {
    old: &'a Program,
    ranges: Ranges,
    definitions: Definitions<'a>,
    wanted: EntitySet<Var>,
    delicate: EntitySet<Var>,
    /// The old differences whose new values keep their digits.
    refined: EntitySet<Var>,
    complemented: EntitySet<Var>,
    b: Builder,
    map: Substitution,
    /// For the old reals that come out of a branch, a loop or an array.
    carried: SecondaryMap<Var, Option<Lifted>>,
}

impl Emit for Chances<'_> {
    fn builder(&mut self) -> &mut Builder {
        &mut self.b
    }
}

impl<'a> Chances<'a> {
    fn range(&self, old: Operand) -> Interval {
        self.ranges.get(old, &self.old.vars)
    }

    fn applied(&self, old: Operand) -> Option<(Prim, &'a [Operand])> {
        self.definitions.applied(old)
    }

    fn is_delicate(&self, old: Operand) -> bool {
        old.var().is_some_and(|var| self.delicate.contains(var))
    }

    /// Whether a real is what a loop's sum leaves of an ordinary total other than 1. The log of that
    /// sum would cost much and gain no digit.
    fn is_remainder(&self, old: Operand) -> bool {
        let Some((Prim::Sub, &[total, spent])) = self.applied(old) else { return false };
        let Some((Prim::ToReal, &[sum])) = self.applied(spent) else { return false };
        let is_sum = |found: &Statement| matches!(found.op, Op::Fold { fold: Fold::Sum, .. });
        total != Literal::Real(1.0).into()
            && !self.is_delicate(total)
            && self.definitions.get(sum).is_some_and(is_sum)
    }

    /// Whether a real, or an array of them, is worth carrying as probs too.
    fn is_carried(&self, old: Var) -> bool {
        let leaf = std::iter::successors(Some(&self.old.vars[old].ty), |ty| ty.element()).last();
        leaf == Some(&Type::Real) && self.wanted.contains(old) && self.delicate.contains(old)
    }

    /// Copies a block into the open one. The results at some positions are given again after the
    /// others, as probs.
    fn inline_carrying(&mut self, old: &Block, carried: &[usize]) -> Vec<Operand> {
        old.statements.iter().for_each(|statement| self.statement(statement));
        let mut results = self.map.operands(&old.results);
        for &position in carried {
            let Lifted { value, holds } = self.lift_any(old.results[position]);
            results.extend([value, holds]);
        }
        results
    }

    fn lift_any(&mut self, old: Operand) -> Lifted {
        if old.ty(&self.old.vars) == Type::Real {
            return self.lift(old);
        }
        old.var()
            .and_then(|var| self.carried[var])
            .unwrap_or_else(|| self.magnitudes(self.map.operand(old)))
    }

    /// New reals, at any depth, as they are.
    fn magnitudes(&mut self, reals: Operand) -> Lifted {
        if self.b.ty(reals) == Type::Real {
            let holds = self.b.prim(Prim::LessEqual, &[Literal::Real(0.0).into(), reals]);
            return Lifted { value: self.b.prim(Prim::Abs, &[reals]), holds };
        }
        let size = self.b.size(reals);
        let outs = self.plate(size, |this, index| {
            let element = this.b.index(reals, index);
            let Lifted { value, holds } = this.magnitudes(element);
            vec![value, holds]
        });
        Lifted { value: outs[0], holds: outs[1] }
    }

    fn statement(&mut self, statement: &Statement) {
        self.b.span = statement.span;
        if !statement.op.blocks().is_empty() {
            return self.compound(statement);
        }
        if let Op::Prim(prim, operands) = &statement.op
            && let Some(value) = self.prim(*prim, operands, statement.outs[0])
        {
            return self.map.bind(statement.outs[0], value);
        }
        self.b.copy(&mut self.map, statement);
        let &[out] = &statement.outs[..] else { return };
        self.carried[out] = match &statement.op {
            _ if !self.is_carried(out) => None,
            Op::Index(array, position) => {
                array.var().and_then(|var| self.carried[var]).map(|all| {
                    let position = self.map.operand(*position);
                    let [value, holds] =
                        [all.value, all.holds].map(|all| self.b.index(all, position));
                    Lifted { value, holds }
                })
            }
            Op::ArrayLiteral(elements) => {
                let all: Vec<Lifted> = elements.iter().map(|&each| self.lift_any(each)).collect();
                let mut gather = |part: fn(&Lifted) -> Operand| {
                    self.b.array(all.iter().map(part).collect(), self.b.ty(part(&all[0])))
                };
                Some(Lifted { value: gather(|each| each.value), holds: gather(|each| each.holds) })
            }
            _ => None,
        };
    }

    fn compound(&mut self, statement: &Statement) {
        let is_worth = |this: &Self, out: Var| match statement.op {
            Op::If { .. } | Op::Plus(_) => this.is_carried(out),
            _ => this.is_carried(out) && this.complemented.contains(out),
        };
        let is_join = matches!(
            statement.op,
            Op::If { .. } | Op::Plate { .. } | Op::Plus(_) | Op::Chain { .. }
        );
        let old_states = if let Op::Chain { state, .. } = &statement.op { &state[..] } else { &[] };
        let is_chosen = |at: &usize| {
            is_join
                && (is_worth(self, statement.outs[*at])
                    || old_states.get(*at).is_some_and(|state| is_worth(self, state.0)))
        };
        let carried: Vec<usize> = (0..statement.outs.len()).filter(is_chosen).collect();
        let mut added_states = Vec::new();
        for &(var, start) in carried.iter().filter_map(|at| old_states.get(*at)) {
            let start = self.lift_any(start);
            let [value, holds] = [start.value, start.holds]
                .map(|start| (self.b.fresh(None, self.b.ty(start)), start));
            self.carried[var] = Some(Lifted { value: value.0.into(), holds: holds.0.into() });
            added_states.extend([value, holds]);
        }
        let mut op = self.operation(&statement.op, |this, old| this.inline_carrying(old, &carried));
        let mut outs: Vec<Var> =
            statement.outs.iter().map(|out| self.map.rename(&mut self.b, *out)).collect();
        let added = op.blocks()[0].results.iter().skip(outs.len()).take(2 * carried.len());
        let types: Vec<Type> = added.map(|result| self.b.ty(*result)).collect();
        for (&position, both) in carried.iter().zip(types.chunks(2)) {
            let is_array =
                matches!(op, Op::Plate { .. } | Op::Chain { .. }) && position >= old_states.len();
            let [value, holds] = [&both[0], &both[1]].map(|ty| {
                self.b.fresh(None, if is_array { Type::array(ty.clone()) } else { ty.clone() })
            });
            outs.extend([value, holds]);
            self.carried[statement.outs[position]] =
                Some(Lifted { value: value.into(), holds: holds.into() });
        }
        if let Op::Chain { state, body, .. } = &mut op {
            // States come before outputs.
            let moved = state.len()..statement.outs.len() + added_states.len();
            outs[moved.clone()].rotate_right(added_states.len());
            body.results[moved].rotate_right(added_states.len());
            state.extend(added_states);
        }
        self.b.push(Statement { outs, op, span: statement.span });
        if let Op::Fold { fold: Fold::Sum | Fold::Product, .. } = statement.op
            && is_worth(self, statement.outs[0])
            && !statement.op.blocks()[0]
                .statements
                .iter()
                .any(|inner| matches!(inner.op, Op::Fold { .. }))
        {
            self.carried[statement.outs[0]] = Some(self.fold(&statement.op));
        }
    }

    /// An operation again, with each of its blocks written by `write`.
    fn operation(
        &mut self,
        old: &Op,
        mut write: impl FnMut(&mut Self, &Block) -> Vec<Operand>,
    ) -> Op {
        let mut op = self.b.copy_head(&mut self.map, old);
        for (new, old) in op.blocks_mut().into_iter().zip(old.blocks()) {
            *new = self.block(|this| write(this, old));
        }
        op
    }

    /// A sum or a product of reals as one of probs, which holds if no term is negative.
    fn fold(&mut self, old: &Op) -> Lifted {
        let values = self.operation(old, |this, old| vec![this.inline_carrying(old, &[0])[1]]);
        let mut is_proved = false;
        let mut faults = self.operation(old, |this, old| {
            let holds = this.inline_carrying(old, &[0])[2];
            is_proved = holds == Operand::TRUE;
            this.b.formula("if holds: 0 else: 1", &[("holds", holds)], None)
        });
        let value = self.b.emit(values, [Type::Prob])[0];
        if is_proved {
            return Lifted { value, holds: Operand::TRUE };
        }
        if let Op::Fold { fold, .. } = &mut faults {
            *fold = Fold::Max;
        }
        let faults = self.b.emit(faults, [Type::Nat])[0];
        Lifted { value, holds: self.b.prim(Prim::Equal, &[faults, Literal::Nat(0).into()]) }
    }

    /// What takes the place of a primitive, if anything does.
    fn prim(&mut self, prim: Prim, operands: &[Operand], out: Var) -> Option<Operand> {
        let (x, ty) = (operands[0], operands[0].ty(&self.old.vars));
        let is_bounded = |range: Interval| -2.0 <= range.lo.at && range.hi.at <= 2.0;
        let lifted = match (prim, &ty) {
            (Prim::Add | Prim::Mul | Prim::Div, Type::Prob) if self.wanted.contains(out) => {
                return self.with_complement(prim, operands, out);
            }
            (_, Type::Real) if !operands.iter().any(|&operand| self.is_delicate(operand)) => {
                return None;
            }
            (Prim::Abs, Type::Real) if !self.is_delicate(out.into()) => return None,
            (Prim::ToProb, Type::Real) if self.is_remainder(x) => return None,
            (Prim::ToProb, Type::Real) => self.lift(x),
            (Prim::Abs, Type::Real) if self.range(x).lo.at >= 0.0 => self.lift(x),
            (Prim::Abs, Type::Real) if self.range(x).hi.at <= 0.0 => self.lift_affine(0.0, -1.0, x),
            (Prim::Log1p, Type::Real) if self.is_one_term(x) => self.lift_affine(1.0, 1.0, x),
            // The sign of any other difference is anyone's guess.
            (Prim::Sub, Type::Real)
                if operands.iter().all(|&side| is_bounded(self.range(side))) =>
            {
                self.is_one_term(operands[1]).then(|| self.lift(out.into()))?
            }
            _ => return None,
        };
        let is_alone = !matches!(
            self.b.applied(lifted.value),
            Some((Prim::Add | Prim::Difference | Prim::WithComplement, _))
        );
        let is_prob = self.old.vars[out].ty == Type::Prob;
        if is_prob && is_alone && lifted.holds == Operand::TRUE {
            return Some(lifted.value);
        }
        // The code as written serves wherever it is accurate, and raises the errors.
        let operands: Vec<Operand> =
            operands.iter().map(|&operand| self.written(operand, 0)).collect();
        let written = self.b.prim(prim, &operands);
        if is_prob {
            let [mut value, rest] = [false, true].map(|is_rest| {
                self.b.branch(lifted.holds, |b, holds| {
                    let chance = if holds { lifted.value } else { written };
                    if is_rest { b.prim(Prim::Complement, &[chance]) } else { chance }
                })
            });
            if lifted.holds != Operand::TRUE {
                value = self.b.prim(Prim::WithComplement, &[value, rest]);
            }
            let may_cancel = Literal::Bool(self.may_cancel(x, 0)).into();
            return Some(self.b.prim(Prim::Refined, &[written, value, may_cancel]));
        }
        self.refined.insert(out);
        let (is_rough, to_real) = match prim {
            Prim::Log1p => ("x < 1e-6 - 1 || 1e300 < x", Prim::Log),
            _ => ("abs(written) < 1e-6", Prim::ToReal),
        };
        let is_rough =
            self.b.formula(is_rough, &[("x", operands[0]), ("written", written)], None)[0];
        let careful = self.b.branch(lifted.holds, |b, holds| match holds {
            true => b.prim(to_real, &[lifted.value]),
            false => written,
        });
        Some(self.b.prim(Prim::Rarely, &[is_rough, careful, written]))
    }

    /// Whether a small value of a real, as [written](Self::written), may have lost its digits.
    fn may_cancel(&self, old: Operand, depth: usize) -> bool {
        let is_sound = |part: &&Operand| part.var().is_some_and(|var| self.refined.contains(var));
        let cancels = |part: &Operand| self.may_cancel(*part, depth + 1);
        let is_signed = |part: &Operand| {
            self.is_delicate(*part)
                && self.range(*part).lo.at < 0.0
                && self.range(*part).hi.at.is_finite()
        };
        match self.applied(old) {
            _ if !self.is_delicate(old) => {
                old.literal().is_some_and(|number| number.as_f64() < 0.0)
            }
            _ if depth > 8 => true,
            Some((Prim::Mul | Prim::Div | Prim::NatPow, parts)) => {
                parts.iter().filter(|part| !is_sound(part)).any(cancels)
            }
            Some((Prim::Add, parts)) => parts.iter().any(|part| is_signed(part) || cancels(part)),
            found => !matches!(found, Some((Prim::ToReal, _))),
        }
    }

    /// Arithmetic on reals without the refinements of its parts, which that of the whole makes idle.
    fn written(&mut self, old: Operand, depth: usize) -> Operand {
        match self.applied(old).filter(|_| self.is_delicate(old) && depth < 4) {
            Some((prim @ (Prim::Add | Prim::Sub | Prim::Neg), operands))
                if old.ty(&self.old.vars) == Type::Real =>
            {
                let operands: Vec<Operand> =
                    operands.iter().map(|&part| self.written(part, depth + 1)).collect();
                self.b.prim(prim, &operands)
            }
            _ => self.map.operand(old),
        }
    }

    /// Whether a real is a prob, or minus one.
    fn is_one_term(&self, old: Operand) -> bool {
        match self.applied(old) {
            Some((Prim::Neg, inner)) => self.is_one_term(inner[0]),
            found => matches!(found, Some((Prim::ToReal | Prim::Erf | Prim::Tanh, _))),
        }
    }
}
