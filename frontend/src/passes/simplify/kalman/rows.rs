//! Which step of a chain each row of a later plate belongs to.
//!
//! ```text
//! plate j of m: observe(normal(x[day[j]], 1), y[j])   ⇒   in step t: the rows j for which day[j] == t
//! ```

use rustc_hash::{FxHashMap, FxHashSet};

use crate::algebra::affine::Subscripts;
use crate::analysis::Definitions;
use crate::ir::{
    Block, Emit, Folding, Loop, Op, Operand, Statement, Substitution, Var, copy_iteration,
};
use crate::passes::simplify::Simplifier;
use crate::types::Type;

/// The most steps back that a loop may read.
const MOST_LAG: i64 = 12;

/// For each of `n` steps, the rows whose key it is. The other rows come last.
const GROUPED: &str = "do { m = size(keys); key = array j of m: min(keys[j], n); \
    order = sort(array j of m: key[j] * m + j); \
    counts = bucket j from 0 to m: r_index k = n + 1 of key[j]: r_add 1; \
    run <~ chain first from 0 for t of n + 1: \
      return (array i of counts[t]: mod(order[first + i], m), first + counts[t]); \
    return fst(run) }";

/// How a loop reads arrays at fixed distances from its own index.
pub struct Window {
    /// How far the latest element is ahead of the index.
    pub lead: usize,
    /// How far each subscript is behind that.
    pub lags: FxHashMap<Operand, usize>,
    /// Whether each iteration reads the latest element.
    pub is_always_read: bool,
}

impl Simplifier {
    pub(super) fn window(&self, op: &Op, arrays: &FxHashSet<Var>) -> Option<Window> {
        let subscripts = Subscripts::of(op)?;
        let offset = |at| Some((at, subscripts.affine(at, &self.builder.vars)?.offset()?));
        let offsets: Vec<_> =
            op.subscripts(arrays)?.into_iter().map(offset).collect::<Option<_>>()?;
        let lead = offsets.iter().fold(0, |lead, &(_, offset)| offset.max(lead));
        let lag = |(at, offset): (_, i64)| {
            Some((at, lead.checked_sub(offset).filter(|&lag| lag <= MOST_LAG)? as usize))
        };
        let lags: FxHashMap<_, _> = offsets.into_iter().map(lag).collect::<Option<_>>()?;
        let is_always_read = op.inner().any(|each| {
            matches!(each.op, Op::Index(Operand::Var(array), at)
                if arrays.contains(&array) && lags[&at] == 0)
        });
        Some(Window { lead: lead as usize, lags, is_always_read })
    }

    /// Writes the rows of a plate for each step, if the data picks one step for a row to read. Nothing
    /// that is `dependent` may have a part in that.
    pub(super) fn rows_by_step(
        &mut self,
        plate: &Loop,
        arrays: &FxHashSet<Var>,
        dependent: &FxHashSet<Var>,
        steps: Operand,
    ) -> Option<Operand> {
        let mut key = self.step_key(plate.body, arrays, steps)?;
        self.prune_block(&mut key, &mut FxHashSet::default());
        let is_known =
            |var: &Var| !dependent.contains(var) && !self.facts.is_varying((*var).into());
        let is_drawn = |each: &Statement| each.op.runs(&Op::is_random);
        if !key.free_vars().iter().all(is_known) || key.statements.iter().any(is_drawn) {
            return None;
        }
        let each = Loop { body: &key, ..*plate };
        let keys = self.builder.plate(plate.size, |b, at| {
            copy_iteration(&mut Folding(b), &mut Substitution::default(), &each, at, &[])
        });
        Some(self.builder.formula(GROUPED, &[("keys", keys[0]), ("n", steps)], None)[0])
    }

    /// A block that gives the one position at which another reads the arrays, or else `none`.
    fn step_key(&mut self, block: &Block, arrays: &FxHashSet<Var>, none: Operand) -> Option<Block> {
        let (mut readers, mut positions) = (Vec::new(), FxHashSet::default());
        for statement in &block.statements {
            let read = statement.op.subscripts(arrays)?;
            readers.extend(read.first().map(|_| statement));
            positions.extend(read);
        }
        let mut statements: Vec<_> =
            block.statements.iter().map(|each| each.keeping(&Op::is_draw)).collect();
        let inner = Definitions::of(readers.iter().copied());
        let mut binders = Vec::new();
        block
            .for_each_statement(&mut |each| binders.extend(each.op.binders().into_iter().copied()));
        let is_inner =
            |at: Operand| inner.get(at).is_some() || at.var().is_some_and(|x| binders.contains(&x));
        let key = match (&positions.into_iter().collect::<Vec<_>>()[..], &readers[..]) {
            ([], _) => none,
            (&[only], _) if !is_inner(only) => only,
            (_, [Statement { op: Op::If { condition, then, otherwise }, span, .. }]) => {
                let (then, otherwise) =
                    (self.step_key(then, arrays, none)?, self.step_key(otherwise, arrays, none)?);
                let (op, out) = (
                    Op::If { condition: *condition, then, otherwise },
                    self.builder.fresh(None, Type::Nat),
                );
                statements.push(Statement { outs: vec![out], op, span: *span });
                out.into()
            }
            _ => return None,
        };
        Some(Block { statements, results: vec![key] })
    }
}
