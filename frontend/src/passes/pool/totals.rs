//! Sums of draws from a family that is closed under sums.
//!
//! ```text
//! summate i from 0 to n: 2 * x[i] + c[i], where x[i] <~ poisson(r[i])    ⇒    2 * total + sum(c), where
//!                                                                             total <~ poisson(sum(r))
//! a + b, where a <~ binomial(3, p) and b <~ binomial(4, p)               ⇒    binomial(7, p)
//! ```
//!
//! If the terms are returned too, they are drawn afterwards, given their total.

use cranelift_entity::EntitySet;
use rustc_hash::FxHashSet;

use super::events::Event;
use super::is_combinable;
use super::rows::{Rows, is_checked_by_sum};
use crate::ir::builder::Builder;
use crate::ir::{Block, Emit, Literal, Op, Operand, Statement, Var, nat};
use crate::passes::disintegrate::EMPTY;
use crate::passes::editor::{Editor, Sheet};
use crate::source::Span;
use crate::tables::{Family, Pooled, Prim};
use crate::types::Type;

/// The most operations between a term and its draw.
const MOST_STEPS: usize = 24;

/// An operation on the way from a draw to a term, which can be done to their sums as well.
enum Step {
    /// With its operands, and the position of the one that leads to the draw.
    Prim(Prim, Vec<Operand>, usize),
    /// The first value where a boolean holds, and the second where it does not.
    Choice([Operand; 2]),
}

enum Source {
    Draw(Statement),
    Event(Event),
}

/// How the term of a row comes from a draw that nothing else reads.
struct Plan {
    source: Source,
    /// From the source on.
    steps: Vec<Step>,
    /// The variables whose statements are pooled.
    pooled: FxHashSet<Var>,
    /// The position among the arrays of the rows of one that holds the draws themselves.
    kept: Option<usize>,
}

struct Planner<'a> {
    editor: &'a mut Editor,
    rows: &'a Rows,
    weighed: &'a EntitySet<Var>,
}

impl Planner<'_> {
    fn plan(&mut self, value: Operand, depth: usize) -> Option<Plan> {
        let statement = self.rows.find(value).filter(|_| depth < MOST_STEPS)?;
        if statement.op.is_draw() {
            return self.of_draw(statement);
        }
        (self.rows.uses(value) == 1 && statement.outs.len() == 1).then_some(())?;
        let found = self.through(statement, depth).map(|(mut plan, step)| {
            plan.steps.push(step);
            plan.pooled.insert(statement.outs[0]);
            plan
        });
        found.or_else(|| self.of_event(value))
    }

    /// The plan for an operand of a statement, and the step that the statement is.
    fn through(&mut self, statement: &Statement, depth: usize) -> Option<(Plan, Step)> {
        match &statement.op {
            Op::Prim(Prim::Not, inner) => {
                Some((self.plan(inner[0], depth + 1)?, Step::Choice([nat(0), nat(1)])))
            }
            Op::Prim(prim, operands) => (0..operands.len()).find_map(|at| {
                let is_linear = match prim {
                    Prim::Add | Prim::Sub | Prim::Neg | Prim::ToInt | Prim::ToReal => true,
                    Prim::ToProb => self.editor.builder.ty(operands[0]) == Type::Nat,
                    Prim::Mul => self.is_constant(operands[1 - at]),
                    Prim::Div => at == 0 && self.is_constant(operands[1]),
                    _ => false,
                };
                let plan = is_linear.then(|| self.plan(operands[at], depth + 1))??;
                Some((plan, Step::Prim(*prim, operands.clone(), at)))
            }),
            Op::If { condition, then, otherwise } => {
                let is_bare = then.statements.is_empty() && otherwise.statements.is_empty();
                let values = [then.results[0], otherwise.results[0]];
                let is_number = self.editor.builder.ty(values[0]) != Type::Bool;
                (is_bare && is_number && values.iter().all(|&it| self.is_constant(it)))
                    .then_some(())?;
                Some((self.plan(*condition, depth + 1)?, Step::Choice(values)))
            }
            _ => None,
        }
    }

    /// Whether a value is the same in all rows, and can be computed even if there are none.
    fn is_constant(&self, value: Operand) -> bool {
        let (facts, vars) = (&self.editor.facts, &self.editor.builder.vars);
        self.rows.is_shared(value)
            && self
                .rows
                .slice(value)
                .statements
                .iter()
                .all(|it| !facts.may_fail_inside(&it.op, vars))
    }

    fn of_draw(&mut self, statement: &Statement) -> Option<Plan> {
        let (Op::Draw(family, parameters), var) = (&statement.op, statement.outs[0]) else {
            return None;
        };
        let can_pool = |at: usize| !family.sum_shares(at) || self.rows.is_shared(parameters[at]);
        if family.of_sum().is_none() || !(0..parameters.len()).all(can_pool) {
            return self.of_event(var.into());
        }
        let kept = self.rows.body.results.iter().position(|&it| it == var.into());
        // Weights that read the terms are simplified best while those are independent.
        let can_keep = |at: usize| {
            family.given_sum().is_some() && !self.weighed.contains(self.rows.arrays[at])
        };
        (self.rows.uses(var.into()) == 1 + usize::from(kept.is_some()) && kept.is_none_or(can_keep))
            .then(|| Plan {
                source: Source::Draw(statement.clone()),
                steps: Vec::new(),
                pooled: [var].into_iter().collect(),
                kept,
            })
    }

    fn of_event(&mut self, value: Operand) -> Option<Plan> {
        let (event, pooled) = Event::of(self.editor, self.rows, value)?;
        let ty = self.editor.builder.ty(value);
        let steps = (ty == Type::Int).then(|| Step::Prim(Prim::ToInt, vec![value], 0));
        Some(Plan {
            source: Source::Event(event),
            steps: steps.into_iter().collect(),
            pooled,
            kept: None,
        })
    }
}

/// Pools the sum or the counting chain at a position.
pub fn of_rows(
    editor: &mut Editor,
    sheet: &mut Sheet,
    at: usize,
    weighed: &EntitySet<Var>,
) -> Option<()> {
    let mut rows = Rows::of(editor, sheet, at)?;
    let plan = Planner { editor, rows: &rows, weighed }.plan(rows.term, 0)?;
    let statement = sheet.get(at)?;
    let out = statement.outs[0];
    let start = if let Op::Chain { state, .. } = &statement.op { Some(state[0].1) } else { None };
    let may_be_empty = editor.facts.ranges.get(rows.size, &editor.builder.vars).contains(0.0);
    let is_continuous = matches!(&plan.source, Source::Draw(it) if editor.builder.vars[it.outs[0]].ty.is_continuous());
    // An empty sum has no density. That is a mistake in the data if nothing else could give one.
    let needs_terms = is_continuous && may_be_empty && !editor.facts.is_varying(rows.size);
    if needs_terms && !editor.observed.determines(out) {
        return None;
    }
    let is_determined = editor.observed.determines(out);
    let kept = plan.kept.map(|at| {
        rows.body.results.remove(at);
        rows.arrays.remove(at)
    });
    editor.replace_all(sheet, &rows.earlier.clone(), at, |editor| {
        let has_terms = editor.builder.prim(Prim::Less, &[nat(0), rows.size]);
        if needs_terms {
            editor.builder.check(has_terms, EMPTY, &[]);
        }
        plan.write_rest(&mut editor.builder, &mut rows);
        let drawn = editor.builder.block(|b| vec![plan.draw(b, &rows, is_determined)]);
        let total =
            match may_be_empty && !needs_terms && (is_continuous || may_fail(editor, &drawn)) {
                true => {
                    let zero = Literal::number(&editor.builder.ty(drawn.results[0]), 0).into();
                    let otherwise = Block { statements: Vec::new(), results: vec![zero] };
                    editor.builder.emit_compound(Op::If {
                        condition: has_terms,
                        then: drawn,
                        otherwise,
                    })[0]
                }
                false => editor.builder.splice(drawn)[0],
            };
        let b = &mut editor.builder;
        if let (Some(array), Source::Draw(draw)) = (kept, &plan.source) {
            let terms = draw_terms(b, &rows, draw, total);
            b.define(array, terms);
        }
        let sum = plan.steps.iter().fold(total, |sum, step| step.write(b, &rows, sum));
        let sum = start.map_or(sum, |start| b.prim(Prim::Add, &[start, sum]));
        b.define(out, sum);
    });
    Some(())
}

/// Whether anything before the draw of a total may fail, which it must not if there are no terms.
fn may_fail(editor: &mut Editor, drawn: &Block) -> bool {
    let Editor { facts, builder, .. } = editor;
    facts.note_block(drawn, &builder.vars);
    drawn.statements.iter().any(|statement| match statement.op {
        Op::Check { holds, .. } => facts.ranges.get(holds, &builder.vars).truth() != Some(true),
        // A sum without terms computes nothing.
        Op::Draw(..) | Op::Score { .. } | Op::Fold { .. } => false,
        _ => facts.may_fail_inside(&statement.op, &builder.vars),
    })
}

impl Plan {
    /// Writes what is left of the rows, with the checks of the parameters that differ between them.
    fn write_rest(&self, b: &mut Builder, rows: &mut Rows) {
        let own = match &self.source {
            Source::Draw(draw) => draw.op.operands().into_iter().copied().collect(),
            Source::Event(_) => Vec::new(),
        };
        let differs: Vec<bool> = own.iter().map(|&it| !rows.is_shared(it)).collect();
        let others = self.steps.iter().filter_map(Step::addend);
        let wanted: Vec<Operand> = own.iter().copied().chain(others).collect();
        rows.write_rest(b, &self.pooled, &wanted, &|b, family, parameters| {
            for at in (0..differs.len()).filter(|&at| differs[at] && !is_checked_by_sum(family, at))
            {
                b.check_parameter(family, parameters, at);
            }
        });
    }

    /// Writes the draw of the total, which an observation may determine.
    fn draw(&self, b: &mut Builder, rows: &Rows, is_determined: bool) -> Operand {
        let (family, own, span) = match &self.source {
            Source::Event(event) => return event.count(b, rows.size),
            Source::Draw(Statement { op: Op::Draw(family, own), span, .. }) => {
                (*family, own, *span)
            }
            Source::Draw(_) => unreachable!("the statement draws"),
        };
        let outer = std::mem::replace(&mut b.span, span);
        let first =
            |b: &mut Builder, &it| if rows.is_shared(it) { rows.at(b, it, nat(0)) } else { it };
        let shared: Vec<Operand> = own.iter().map(|it| first(b, it)).collect();
        for at in
            (0..own.len()).filter(|&at| rows.is_shared(own[at]) && !is_checked_by_sum(family, at))
        {
            b.check_parameter(family, &shared, at);
        }
        let is_alone =
            self.steps.iter().all(|step| step.addend().is_none_or(|it| it.literal().is_some()));
        let total = match family.observed_sum().filter(|_| is_determined && is_alone) {
            Some(text) => {
                b.formula(text, &[family.named(&shared), vec![("terms", rows.size)]].concat(), None)
                    [0]
            }
            None => draw_sum(b, family, rows.size, &shared, &|b, at, function| {
                rows.add_up(b, own[at], function)
            }),
        };
        b.span = outer;
        total
    }
}

impl Step {
    /// What it adds or subtracts.
    fn addend(&self) -> Option<Operand> {
        match self {
            Step::Prim(Prim::Add | Prim::Sub, operands, at) => Some(operands[1 - at]),
            _ => None,
        }
    }

    /// Writes the sum of this step's results, given that of its operands.
    fn write(&self, b: &mut Builder, rows: &Rows, sum: Operand) -> Operand {
        match *self {
            Step::Prim(Prim::ToInt, ..) => b.convert(sum, &Type::Int),
            Step::Prim(prim, ref operands, at) => {
                let operand = |(position, &operand)| match prim {
                    _ if position == at => sum,
                    Prim::Add | Prim::Sub => rows.add_up(b, operand, |_, term| term),
                    _ => rows.at(b, operand, nat(0)),
                };
                let operands: Vec<Operand> = operands.iter().enumerate().map(operand).collect();
                b.prim(prim, &operands)
            }
            Step::Choice(values) => {
                let [yes, no] = values.map(|value| rows.at(b, value, nat(0)));
                let text = match no.literal().map(Literal::as_f64) {
                    Some(0.0) => "yes * k",
                    _ => "no * n + (yes - no) * k",
                };
                let named = [("yes", yes), ("no", no), ("k", sum), ("n", rows.size)];
                let total = b.formula(text, &named, None)[0];
                match b.ty(yes) {
                    // Rounding must not make it negative.
                    Type::Prob if b.ty(total) == Type::Real => b.prim(Prim::Abs, &[total]),
                    ty => b.convert(total, &ty),
                }
            }
        }
    }
}

/// Writes the sum over some terms of a function of their parameter at a position.
type AddUp<'a> = &'a dyn Fn(&mut Builder, usize, fn(&mut Builder, Operand) -> Operand) -> Operand;

/// Writes a draw of the sum of so many terms, which have these parameters wherever they must agree.
fn draw_sum(
    b: &mut Builder,
    of: Family,
    terms: Operand,
    shared: &[Operand],
    add_up: AddUp,
) -> Operand {
    let (family, pooled) = of.of_sum().expect("the family is closed under sums");
    let parameter = |(position, pooled): (usize, &Pooled)| match *pooled {
        Pooled::Sum(at) => add_up(b, at, |_, it| it),
        Pooled::Norm(at) => {
            let squares = add_up(b, at, |b, it| b.prim(Prim::Mul, &[it, it]));
            b.prim(Prim::Sqrt, &[squares])
        }
        Pooled::Shared(at) => shared[at],
        Pooled::Alike(text) => {
            let named = [of.named(shared), vec![("terms", terms)]].concat();
            b.formula(text, &named, Some(&family.entry().parameters[position].ty))[0]
        }
    };
    let parameters = pooled.iter().enumerate().map(parameter).collect();
    let total = b.fresh(Some("total".into()), family.entry().outcome.clone());
    b.push(Statement { outs: vec![total], op: Op::Draw(family, parameters), span: b.span });
    total.into()
}

/// Writes the array of a draw in each row, given their total.
fn draw_terms(b: &mut Builder, rows: &Rows, draw: &Statement, total: Operand) -> Operand {
    let Op::Draw(family, own) = &draw.op else { unreachable!("the statement draws") };
    let arrays =
        b.plate(rows.size, |b, position| own.iter().map(|&it| rows.at(b, it, position)).collect());
    let named = [family.named(&arrays), vec![("terms", rows.size), ("total", total)]].concat();
    b.formula(family.given_sum().expect("the terms can be drawn"), &named, None)[0]
}

/// Draws of one family that can be added up: the position, the parameters and the span of each.
struct Group(Family, Vec<(usize, Vec<Operand>, Span)>);

/// Pools the draws among the terms of the sum at a position, whose other statements are `inside` it.
pub fn of_draws(
    editor: &mut Editor,
    sheet: &mut Sheet,
    at: usize,
    terms: Vec<Operand>,
    inside: Vec<usize>,
) -> Option<()> {
    let mut groups: Vec<Group> = Vec::new();
    for &term in &terms {
        let Some((position, Statement { op: op @ Op::Draw(family, own), span, .. })) =
            editor.sole(sheet, term)
        else {
            continue;
        };
        let fits = |Group(other, members): &&mut Group| {
            other == family
                && (0..own.len()).all(|at| !family.sum_shares(at) || members[0].1[at] == own[at])
        };
        match groups.iter_mut().find(fits) {
            _ if !is_combinable(op) || family.of_sum().is_none() => {}
            Some(group) => group.1.push((position, own.clone(), *span)),
            None => groups.push(Group(*family, vec![(position, own.clone(), *span)])),
        }
    }
    groups.retain(|group| group.1.len() > 1);
    let out = sheet.get(at).filter(|_| !groups.is_empty())?.outs[0];
    let drawn: FxHashSet<usize> = groups.iter().flat_map(|group| &group.1).map(|it| it.0).collect();
    let is_left = |&term: &Operand| sheet.find(term).is_none_or(|(at, _)| !drawn.contains(&at));
    let mut terms: Vec<Operand> = terms.into_iter().filter(is_left).collect();
    let taken: Vec<usize> = inside.into_iter().chain(drawn).collect();
    editor.replace_all(sheet, &taken, at, |editor| {
        let b = &mut editor.builder;
        for Group(family, members) in &groups {
            for (_, own, span) in members {
                b.span = *span;
                let unchecked = (0..own.len()).filter(|&at| !is_checked_by_sum(*family, at));
                unchecked.for_each(|at| b.check_parameter(*family, own, at));
            }
            terms.push(draw_sum(
                b,
                *family,
                nat(members.len()),
                &members[0].1,
                &|b, at, function| {
                    let each: Vec<Operand> =
                        members.iter().map(|it| function(b, it.1[at])).collect();
                    add(b, &each)
                },
            ));
        }
        let ty = b.ty(out.into());
        let terms: Vec<Operand> = terms.iter().map(|&term| b.convert(term, &ty)).collect();
        let sum = add(b, &terms);
        b.define(out, sum);
    });
    Some(())
}

fn add(b: &mut Builder, terms: &[Operand]) -> Operand {
    terms[1..].iter().fold(terms[0], |sum, &term| b.prim(Prim::Add, &[sum, term]))
}
