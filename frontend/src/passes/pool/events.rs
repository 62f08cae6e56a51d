//! The number of rows in which an event happens, if the rows are independent and alike.
//!
//! ```text
//! x <~ plate _ of n: m; sum(c < x)    ⇒    binomial(n, expect x <~ m: if c < x: 1 else: 0)
//! ```
//!
//! If the rows have a mass `z` that may not be 1, that chance is divided by `z`, and `z ^ n` is a factor.

use rustc_hash::FxHashSet;

use super::rows::Rows;
use crate::ir::builder::Builder;
use crate::ir::{Block, Emit, Input, Literal, Op, Operand, Program, Rewrite, Substitution, Var};
use crate::passes::editor::Editor;
use crate::passes::simplify::simplify;
use crate::tables::Prim;
use crate::types::Type;

pub struct Event {
    /// The part of a row that decides the event, with a guard that it happens.
    happens: Block,
    /// That part alone, if it holds weights.
    whole: Option<Block>,
}

impl Event {
    /// The event that a boolean, or a whole number that is 0 or 1, stands for, with the random
    /// variables of the row that nothing else reads.
    pub fn of(editor: &mut Editor, rows: &Rows, value: Operand) -> Option<(Self, FxHashSet<Var>)> {
        let ty = editor.builder.ty(value);
        let range = editor.facts.ranges.get(value, &editor.builder.vars);
        let is_indicator = matches!(ty, Type::Bool | Type::Nat | Type::Int)
            && 0.0 <= range.lo.at
            && range.hi.at <= 1.0;
        (is_indicator && rows.is_alike(value)).then_some(())?;
        let slice = rows.slice(value);
        let outs = slice.statements.iter().flat_map(|statement| &statement.outs);
        let pooled: FxHashSet<Var> =
            outs.copied().filter(|&out| rows.is_random(out.into())).collect();
        let is_private = |&var: &Var| {
            let mut count = 0;
            slice.for_each_use(&mut |operand| count += usize::from(operand == var.into()));
            count == rows.uses(var.into()) && rows.is_alike(var.into())
        };
        let runs = |kind: &dyn Fn(&Op) -> bool| slice.statements.iter().any(|it| it.op.runs(kind));
        let is_opaque = |op: &Op| match op {
            Op::Draw(family, _) => !family.entry().is_probability,
            _ => op.is_random() && !matches!(op, Op::Plus(_)) || op.is_check(),
        };
        if !pooled.iter().all(is_private) || runs(&is_opaque) {
            return None;
        }
        let weighs = runs(&|op| op.is_weight() || matches!(op, Op::Plus(_)));
        let whole = weighs.then(|| Block { results: vec![Operand::ONE], ..slice.clone() });
        let body = editor.builder.block(|b| {
            let outcome = b.inline(&mut Substitution::default(), &slice)[0];
            let happens = b.prim(Prim::Equal, &[outcome, Literal::number(&ty, 1).into()]);
            b.guard(happens);
            vec![Operand::ONE]
        });
        is_cheap(editor, &body).then_some((Self { happens: body, whole }, pooled))
    }

    /// Writes a draw of the number of times that it happens in so many rows.
    pub fn count(&self, b: &mut Builder, rows: Operand) -> Operand {
        let mut mass = |body: &Block| {
            let body = b.copy_block(&mut Substitution::default(), body);
            b.emit(Op::Expect(body), [Type::Prob])[0]
        };
        let (p, z) = (mass(&self.happens), self.whole.as_ref().map(mass));
        let text = match z {
            None => "binomial(n, min(p, 1))",
            Some(_) => "do { let true = 0 < z; factor(z ^ n); binomial(n, min(p / z, 1)) }",
        };
        b.formula(text, &[("n", rows), ("p", p), ("z", z.unwrap_or(Operand::ONE))], None)[0]
    }
}

/// Whether the mass of a block takes at most one integral, once it is simplified.
fn is_cheap(editor: &Editor, body: &Block) -> bool {
    let vars = editor.builder.vars.clone();
    let input = |var: Var| Input { name: "x".into(), ty: vars[var].ty.clone(), leaves: vec![var] };
    let simple = simplify(Program {
        inputs: body.free_vars().into_iter().map(input).collect(),
        vars,
        functions: Default::default(),
        body: body.clone(),
        result: Type::Prob,
        is_measure: true,
        names: Vec::new(),
        span: editor.builder.span,
    });
    let (mut draws, mut is_repeated) = (0, false);
    simple.body.for_each_statement(&mut |statement| match &statement.op {
        Op::Draw(family, _) => {
            draws += 1;
            is_repeated |= family.entry().outcome.element().is_some();
        }
        op => is_repeated |= op.is_loop() && op.runs(&Op::is_draw),
    });
    draws <= 1 && !is_repeated
}
