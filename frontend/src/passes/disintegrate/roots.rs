//! Choosing among the solutions of an equation.
//!
//! Each function here writes a draw from counting measure on the solutions, in such a way that a
//! sampler spends its time on the likely ones.

use std::f64::consts::PI;

use super::backward::Way;
use super::copy::splice;
use super::heap::NodeId;
use super::solver::Solver;
use super::writing::{any_below, nat, real};
use crate::ir::builder::Builder;
use crate::ir::{Block, Literal, Note, Op, Operand, Statement, Substitution};
use crate::tables::{Inverse, Prim, Solutions};
use crate::types::Type;

/// The most statements that are moved into the arms of one choice.
const MOST_MOVED: usize = 32;

const GUIDED: &str = "do { k <~ counting; near = max(-1e15, min(centre - run / 2 + 0.5, 1e15)); \
                      let true = abs(k) < 1e18 / run; return floor(near) + k * run + step }";

/// The part of cell `n` that an arm answers for, by about how often each arm reaches it. With equal
/// parts, an arm that never reaches the cells that matter would lose half their mass unnoticed.
const SHARE: &str = "do { plain = 1 / (1 + abs(int2real(n))) ^ 2; \
                     guided = 1 / (run * (1 + abs(n - centre) / run) ^ 2); \
                     (if is_guided: guided else: plain) / (plain + guided) }";

impl Solver {
    pub fn any_solution(
        &mut self,
        inverse: &Inverse,
        named: &[(&str, Operand)],
        unknown: Operand,
        way: &Way,
    ) -> Operand {
        let with = |name, atom| [named, &[(name, atom)]].concat();
        match inverse.solutions {
            Solutions::One(solution) => self.eval(solution, named),
            Solutions::Signed(magnitude, admits) if self.range(unknown).lo.at >= 0.0 => {
                let root = self.eval(magnitude, named);
                self.require(admits, &with("x", root));
                root
            }
            Solutions::Signed(magnitude, admits) => {
                let root = self.eval_as(&Type::Real, magnitude, named);
                let roots = [root, self.builder.prim(Prim::Neg, &[root])];
                let admitted = roots.map(|root| self.eval(admits, &with("x", root)));
                self.either_root(roots, admitted)
            }
            Solutions::Periodic(solution, shift) => {
                let turn = self.any_cell(unknown, (PI, shift - 0.5), Some(way.pivot));
                self.eval(solution, &with("n", turn))
            }
        }
    }

    /// Those of two reals that are admitted.
    pub fn either_root(&mut self, [x, y]: [Operand; 2], [a, b]: [Operand; 2]) -> Operand {
        let either = "do { let true = a; return x } <|> do { let true = b; return y }";
        self.eval(either, &[("x", x), ("y", y), ("a", a), ("b", b)])
    }

    /// The integers `n` for which a value may lie between `n + shift` and `n + shift + 1` widths.
    pub fn any_cell(
        &mut self,
        value: Operand,
        (width, shift): (f64, f64),
        pivot: Option<NodeId>,
    ) -> Operand {
        let (range, fact) = (self.range(value), self.fact(value));
        let [first, last] = [range.lo.at, range.hi.at].map(|end| end / width - shift);
        let end = if range.hi.is_open { last.ceil() } else { last.floor() + 1.0 };
        let (first, count) = (first.floor(), (end - first.floor()).max(1.0));
        if count <= 8.0 + 12.0 * fact.spread / width && first.abs() + count < 1e15 {
            let step = any_below(&mut self.builder, nat(count as usize));
            return self.eval(
                "first + step",
                &[("first", Literal::Int(first as i64).into()), ("step", step)],
            );
        }
        // Counting measure is sampled near 0, so it counts runs of cells from the likeliest run.
        let guessed = [fact.centre, fact.centre + fact.spread].map(real);
        let typical = pivot.and_then(|pivot| self.typical(value, pivot)).unwrap_or(guessed);
        let [centre, edge] = typical.map(|point| {
            self.eval(
                "x / width - shift",
                &[("x", point), ("width", real(width)), ("shift", real(shift))],
            )
        });
        let run = self.eval(
            // In this order, `min` drops the NaN that comes of an infinite location.
            "floor(min(1e12, 2 * abs(edge - centre))) + 1",
            &[("centre", centre), ("edge", edge)],
        );
        // The guess may be far out, so half of the samples ignore it.
        let arms = [true, false].map(|is_guided| {
            self.builder.open();

            let cell = if is_guided {
                let step = any_below(&mut self.builder, run);
                self.eval(GUIDED, &[("centre", centre), ("run", run), ("step", step)])
            } else {
                self.eval("counting", &[])
            };
            let is_guided = Literal::Bool(is_guided).into();
            let named = [("n", cell), ("centre", centre), ("run", run), ("is_guided", is_guided)];
            let share = self.eval(SHARE, &named);
            self.builder.emit(Op::Factor(share), []);
            self.builder.close(vec![cell])
        });
        self.builder.emit(Op::Plus(arms.into()), [Type::Int])[0]
    }

    /// Writes the values that a variable has when the pivot is at its location, and one scale from
    /// it, if only arithmetic lies between the two.
    fn typical(&mut self, value: Operand, pivot: NodeId) -> Option<[Operand; 2]> {
        use Prim::{Add, Div, Mul, Neg, Sub, ToReal};
        let nodes = self.between(pivot, value);
        let statements: Vec<_> = nodes.iter().map(|&node| self.heap().statement(node)).collect();
        let (pivot, steps) = statements.split_first()?;
        let is_safe = |op: &Op| match op {
            Op::Prim(Div, operands) => !self.fact(operands[1]).is_random,
            _ => {
                matches!(op, Op::Prim(Add | Sub | Mul | Neg | ToReal, _)) || Note::of(op).is_some()
            }
        };
        let (Op::Draw(family, parameters), true) =
            (&pivot.op, steps.iter().all(|step| is_safe(&step.op)))
        else {
            return None;
        };
        let (entry, bulk) = (family.entry(), family.bulk());
        let named = family.named(parameters);
        let [location, scale] =
            [bulk.location, bulk.scale].map(|text| self.eval_as(&entry.outcome, text, &named));
        Some([location, self.builder.prim(Add, &[location, scale])].map(|point| {
            self.copying(|copier, builder| {
                copier.substitution.bind(pivot.outs[0], point);
                steps.iter().for_each(|step| copier.statement(builder, step));
                copier.substitution.operand(value)
            })
        }))
    }
}

/// Moves the weights that directly follow a choice among values into its arms. A sampler can then
/// take each arm in proportion to its weight, or add the weights up. Says whether it moved any.
pub fn weigh_in_arms(builder: &mut Builder, block: &mut Block) -> bool {
    let (mut has_moved, mut has_choice) = (false, false);
    for Statement { op, .. } in &mut block.statements {
        has_choice |= matches!(op, Op::Plus(_));
        op.blocks_mut().into_iter().for_each(|inner| has_moved |= weigh_in_arms(builder, inner));
    }
    if !has_choice {
        return has_moved;
    }
    let is_weight = |op: &Op| matches!(op, Op::Score { .. } | Op::Factor(_) | Op::Guard(_));
    let is_plain = |statement: &Statement| {
        is_weight(&statement.op) || matches!(statement.op, Op::Prim(..) | Op::Index(..))
    };
    let mut later = std::mem::take(&mut block.statements)
        .into_iter()
        .collect::<std::collections::VecDeque<_>>();
    while let Some(mut choice) = later.pop_front() {
        if let Op::Plus(arms) = &mut choice.op
            && arms.iter().all(|arm| arm.statements.iter().all(is_plain))
        {
            let (mut chosen, mut count) = (choice.outs.clone(), 0);
            for (position, Statement { outs, op, .. }) in
                later.iter().take(MOST_MOVED).take_while(|next| is_plain(next)).enumerate()
            {
                if op.free_vars().iter().any(|var| chosen.contains(var)) {
                    chosen.extend(outs);
                    count = if is_weight(op) { position + 1 } else { count };
                }
            }
            if count == 0 {
                block.statements.push(choice);
                continue;
            }
            has_moved = true;
            let moved: Vec<Statement> = later.drain(..count).collect();
            let outs: Vec<_> = choice
                .outs
                .iter()
                .chain(moved.iter().flat_map(|statement| &statement.outs))
                .copied()
                .collect();
            for arm in arms {
                let mut renaming = Substitution::default();
                builder.open();
                renaming.bind_all(&choice.outs, &splice(builder, std::mem::take(arm)));
                moved.iter().for_each(|statement| renaming.statement(builder, statement));
                *arm =
                    builder.close(outs.iter().map(|&out| renaming.operand(out.into())).collect());
            }
            choice.outs = outs;
        }
        block.statements.push(choice);
    }
    has_moved
}
