//! An angle that is observed up to whole turns, and is an affine function of a draw.
//!
//! Solving `mod` gives a sum over all the turns, which has no gradient, and is noisy over many rows. A
//! bounded draw has only a few turns, and for some families the table has the whole sum.
//!
//! ```text
//! a <~ uniform(lo, hi)                        k <~ counting measure on the turns from lo to hi
//! observe(return mod(a, 2 * pi), t)      ⇒    observe(return a, lo + mod(t - lo, 2 * pi) + 2 * pi * k)
//! ```

use cranelift_entity::EntitySet;

use super::observe;
use crate::ir::builder::Builder;
use crate::ir::{Note, Op, Operand, Program, Statement, Var, real};
use crate::passes::disintegrate::solver::Formulas;
use crate::passes::editor::{self, Editor, Sheet};
use crate::tables::{Family, Limit, Prim, Solutions};
use crate::types::Type;

/// The most operations between an angle and its draw.
const MOST_STEPS: usize = 12;
/// The most turns that are listed, if their number is known.
const MOST_TURNS: f64 = 1000.0;

/// An angle as `scale * draw + shift`.
struct Angle {
    draw: usize,
    scale: f64,
    /// The positions of the operations from the draw on, each with that of its operand on the way.
    steps: Vec<(usize, usize)>,
}

impl Angle {
    /// Of the draws in which a value is affine, takes the latest, which is the least likely to be shared.
    fn of(editor: &Editor, sheet: &Sheet, value: Operand, depth: usize) -> Option<Self> {
        let (position, statement) = sheet.find(value).filter(|_| depth < MOST_STEPS)?;
        let (prim, operands) = match &statement.op {
            Op::Draw(family, _) if family.entry().outcome.is_continuous() => {
                return Some(Self { draw: position, scale: 1.0, steps: Vec::new() });
            }
            Op::Prim(prim, operands) => (*prim, operands),
            _ => return None,
        };
        let through = |at: usize| {
            let other = operands[operands.len() - 1 - at];
            let constant = editor.facts.ranges.get(other, &editor.builder.vars).point();
            let gain = match (prim, at) {
                (Prim::Add | Prim::Sub | Prim::Neg | Prim::ToReal, _) => 1.0,
                (Prim::Mul, _) => constant?.abs(),
                (Prim::Div, 0) => 1.0 / constant?.abs(),
                _ => return None,
            };
            let mut angle = Self::of(editor, sheet, operands[at], depth + 1)?;
            angle.scale *= gain;
            angle.steps.push((position, at));
            angle.scale.is_normal().then_some(angle)
        };
        (0..operands.len()).filter_map(through).max_by_key(|angle| angle.draw)
    }
}

/// Rewrites those observations of angles in a program that it can.
pub fn unwrap(program: &mut Program) {
    let mut angles = EntitySet::<Var>::new();
    editor::round(program, &mut |_, sheet| {
        let found = sheet.positions().filter_map(|at| sheet.get(sides(sheet, at)?.0));
        angles.extend(found.map(|remainder| remainder.outs[0]));
    });
    let weighed =
        editor::weighed_apart(program, &|it| it.outs.iter().any(|&out| angles.contains(out)));
    editor::round(program, &mut |editor, sheet| {
        for at in sheet.positions() {
            unwrap_at(editor, sheet, at, &weighed);
        }
    });
}

/// If an angle is observed at a position: that of its `mod`, and then the angle, its target and a turn.
fn sides(sheet: &Sheet, at: usize) -> Option<(usize, [Operand; 3])> {
    let Op::Observe { target, body, .. } = &sheet.get(at)?.op else { return None };
    let (Note::Diffuse, target) = Note::of(&sheet.find(*target.first()?)?.1.op)? else {
        return None;
    };
    let (remainder, [value, turn]) = modulo(sheet, body.results[0])?;
    let (_, [target, _]) = modulo(sheet, target).filter(|(_, both)| both[1] == turn)?;
    Some((remainder, [value, target, turn]))
}

fn unwrap_at(
    editor: &mut Editor,
    sheet: &mut Sheet,
    at: usize,
    weighed: &EntitySet<Var>,
) -> Option<()> {
    let (remainder, [value, target, turn]) = sides(sheet, at)?;
    let angle = Angle::of(editor, sheet, value, 0)?;
    let period = turn.literal()?.as_f64().abs() / angle.scale;
    let draw = sheet.get(angle.draw)?.clone();
    let Op::Draw(family, parameters) = &draw.op else { return None };
    let steps: Vec<(Statement, usize)> = angle
        .steps
        .iter()
        .map(|&(step, at)| Some((sheet.get(step)?.clone(), at)))
        .collect::<Option<_>>()?;
    // One of the values of the draw that give the angle.
    let solve = |b: &mut Builder| {
        let jacobian = b.compute_as(&Type::Prob, "1 / abs(k)", &[("k", real(angle.scale))]);
        b.emit(Op::Factor(jacobian), []);
        steps.iter().rev().fold(target, |target, (step, at)| undo(b, step, *at, target))
    };

    let way: Vec<usize> = [angle.draw]
        .into_iter()
        .chain(angle.steps.iter().map(|it| it.0))
        .chain([remainder])
        .collect();
    let is_private =
        way.iter().all(|&at| sheet.get(at).is_some_and(|it| editor.uses(it.outs[0].into()) == 1));
    let is_alone =
        editor.uses(sheet.get(remainder)?.outs[0].into()) == 1 && !weighed.contains(draw.outs[0]);
    let given = family.given_wrapped().filter(|_| is_alone && !is_private);
    if let Some(density) = family.wrapped_density().filter(|_| is_private || given.is_some()) {
        // The weight is the sum over all turns, so no weight depends on which turn it is.
        editor.replace(sheet, angle.draw, |editor| {
            editor.builder.check_parameters(*family, parameters);
            if given.is_some() {
                let any = editor.builder.compute("lebesgue(-∞, ∞)", &[]);
                editor.builder.define(draw.outs[0], any);
            }
        });
        editor.replace_all(sheet, if is_private { &way[1..] } else { &[] }, at, |editor| {
            let b = &mut editor.builder;
            let period = b.prim(Prim::Abs, &[real(period)]);
            let named =
                [family.named(parameters), vec![("x", solve(b)), ("period", period)]].concat();
            let density = b.compute_as(&Type::Prob, density, &named);
            b.emit(Op::Factor(density), []);
            if let Some(text) = given {
                let point = b.compute(text, &named);
                observe(b, draw.outs[0].into(), point);
            }
        });
        return Some(());
    }
    let width =
        width(editor, *family, &draw).filter(|it| it.is_none_or(|it| it / period < MOST_TURNS))?;
    editor.replace(sheet, at, |editor| {
        let b = &mut editor.builder;
        let [lo, hi] = b.limits(*family, parameters).expect("the family is numeric");
        let width = width.map_or_else(|| b.prim(Prim::Sub, &[hi, lo]), real);
        let named = [("x", solve(b)), ("lo", lo), ("width", width), ("period", real(period))];
        // A width of some whole turns may have been rounded up.
        let count = b.compute("floor(abs(width / period * 0.999999999999)) + 1", &named);
        let turn = match count.nat() {
            Some(1) => real(0.0),
            _ => b.compute("weight(n, categorical(array _ of n: 1.0))", &[("n", count)]),
        };
        let named = [&named[..], &[("k", turn)]].concat();
        let point = b.compute("lo + mod(x - lo, period) + k * period", &named);
        observe(b, draw.outs[0].into(), point);
    });
    Some(())
}

/// The position and the operands of the `mod` that gives a value.
fn modulo(sheet: &Sheet, value: Operand) -> Option<(usize, [Operand; 2])> {
    match sheet.find(value)? {
        (at, Statement { op: Op::Prim(Prim::Mod, both), .. }) => Some((at, [both[0], both[1]])),
        _ => None,
    }
}

/// Writes what the operand at a position must be for a step to give a real.
fn undo(b: &mut Builder, step: &Statement, position: usize, target: Operand) -> Operand {
    let Op::Prim(prim, operands) = &step.op else { unreachable!("a step is a primitive") };
    let Some(Solutions::One(text)) = prim.inverse(position).map(|it| it.solutions) else {
        unreachable!("an affine step has one solution")
    };
    let named = [("t", target), ("o", operands[operands.len() - 1 - position])];
    b.compute_as(&Type::Real, text, &named[..operands.len()])
}

/// If a draw is bounded, the width of its support where that is known.
fn width(editor: &Editor, family: Family, draw: &Statement) -> Option<Option<f64>> {
    let parameters = draw.op.operands();
    let known = |limit| match limit {
        Limit::Constant(at) => Some(at),
        Limit::Parameter(at) => {
            editor.facts.ranges.get(*parameters[at], &editor.builder.vars).point()
        }
        _ => None,
    };
    match family.limits()? {
        [Limit::Shifted(a, lo), Limit::Shifted(b, hi)] if a == b => Some(Some(hi - lo)),
        limits => match limits.map(known) {
            ends if ends.iter().flatten().any(|end| end.is_infinite()) => None,
            [Some(lo), Some(hi)] => Some(Some(hi - lo)),
            _ => family.entry().is_probability.then_some(None),
        },
    }
}
