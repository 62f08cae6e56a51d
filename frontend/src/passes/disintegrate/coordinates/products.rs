//! Products that hold the two functions of one angle. The random factors that they share are the radius.
//!
//! ```text
//! u = 2 * r * cos(a) / s; v = -sin(a) * r    ⇒    u = 2 * x / s; v = -y
//! ```
//!
//! Spherical coordinates are two such pairs, of which one gives the radius of the other.

use rustc_hash::FxHashMap;

use super::observe;
use crate::algebra::products::Product;
use crate::analysis::Interval;
use crate::ir::builder::Builder;
use crate::ir::{Op, Operand, Var, real};
use crate::passes::disintegrate::scalars::roots;
use crate::passes::disintegrate::solver::Formulas;
use crate::passes::editor::{Editor, Sheet};
use crate::tables::{Polar, Prim};
use crate::types::Type;

/// A product with one function of the angle.
struct Multiple {
    position: usize,
    out: Var,
    /// Which of the two functions it holds.
    axis: usize,
    /// Its other factors.
    rest: Product,
}

/// Changes the coordinates of one pair in a block.
pub fn change(editor: &mut Editor, sheet: &mut Sheet) -> Option<()> {
    let products = observed_products(editor, sheet);
    let factors = products.iter().flat_map(|(.., product)| &product.above);
    let mut angles = factors.filter_map(|&factor| {
        let (prim, operands) = sheet.applied(factor)?;
        let polar = Polar::ALL.iter().find(|polar| polar.functions[0] == prim)?;
        editor.facts.is_varying(operands[0]).then_some((polar, operands[0]))
    });
    let (polar, angle, (radius, multiples)) = angles.find_map(|(polar, angle)| {
        Some((polar, angle, share_radius(editor, multiples(sheet, &products, polar, angle))?))
    })?;
    let ranges = radius.above.iter().map(|&it| editor.facts.ranges.get(it, &editor.builder.vars));
    let range = ranges.reduce(|all, it| Interval::of_prim(Prim::Mul, &[all, it]))?;
    let mut point = None;
    for Multiple { position, out, axis, mut rest } in multiples {
        editor.replace(sheet, position, |editor| {
            let b = &mut editor.builder;
            let point = point.get_or_insert_with(|| draw_point(b, polar, (&radius, range), angle));
            rest.above.push(point[axis]);
            let value = rest.write(b);
            b.define(out, value);
        });
    }
    Some(())
}

/// The products of a block that an observed value reads, other than as factors of larger ones.
fn observed_products(editor: &Editor, sheet: &Sheet) -> Vec<(usize, Var, Product)> {
    let all = sheet.positions().filter_map(|at| Some((at, sheet.get(at)?)));
    let all = all.filter(|(_, it)| matches!(it.op, Op::Prim(prim, _) if Product::includes(prim)));
    let mut as_factor: FxHashMap<Operand, usize> = FxHashMap::default();
    for (_, statement) in all.clone() {
        statement.op.for_each_operand(|&operand| *as_factor.entry(operand).or_default() += 1);
    }
    let is_whole = |&(_, out): &(usize, Var)| {
        editor.observed.reads(out)
            && editor.builder.vars[out].ty == Type::Real
            && editor.uses(out.into()) > as_factor.get(&out.into()).copied().unwrap_or(0)
    };
    let whole = all.map(|(at, statement)| (at, statement.outs[0])).filter(is_whole);
    whole.map(|(at, out)| (at, out, Product::of(out.into(), &|it| sheet.applied(it)))).collect()
}

fn multiples(
    sheet: &Sheet,
    products: &[(usize, Var, Product)],
    polar: &Polar,
    angle: Operand,
) -> Vec<Multiple> {
    let axis = |factor: Operand| {
        let (prim, operands) = sheet.applied(factor)?;
        polar.functions.iter().position(|&it| it == prim && operands[0] == angle)
    };
    let multiple = |(position, out, product): &(usize, Var, Product)| {
        let [own, rest] = product.partition(|factor| axis(factor).is_some());
        let (&[function], []) = (&own.above[..], &own.below[..]) else { return None };
        Some(Multiple { position: *position, out: *out, axis: axis(function)?, rest })
    };
    products.iter().filter_map(multiple).collect()
}

/// Takes the random factors that they all have out of some multiples of both functions.
fn share_radius(editor: &Editor, mut multiples: Vec<Multiple>) -> Option<(Product, Vec<Multiple>)> {
    (0..2).all(|axis| multiples.iter().any(|it| it.axis == axis)).then_some(())?;
    let mut radius = Product::default();
    for factor in multiples[0].rest.above.clone() {
        if editor.facts.is_varying(factor)
            && multiples.iter().all(|it| it.rest.above.contains(&factor))
        {
            multiples.iter_mut().for_each(|it| _ = it.rest.remove(factor));
            radius.above.push(factor);
        }
    }
    (!radius.above.is_empty()).then_some((radius, multiples))
}

/// Writes a draw of a point from Lebesgue measure, and observes that a radius and an angle give it.
fn draw_point(
    b: &mut Builder,
    polar: &Polar,
    (radius, range): (&Product, Interval),
    angle: Operand,
) -> [Operand; 2] {
    let point = [(); 2].map(|()| b.compute("lebesgue(-∞, ∞)", &[]));
    // A negative radius reaches the point from the opposite angle.
    let sign = match (range.lo.at < 0.0, range.hi.at > 0.0) {
        (true, true) => roots::either(b, [real(1.0), real(-1.0)], [Operand::TRUE; 2]),
        (true, false) => real(-1.0),
        (false, _) => real(1.0),
    };
    let [x, y] = point.map(|it| b.prim(Prim::Mul, &[sign, it]));
    let named = [("x", x), ("y", y)];
    b.require(polar.attains, &named);
    let distance = b.compute(polar.radius, &[("x", point[0]), ("y", point[1])]);
    let signed = b.compute_as(&Type::Real, "sign * d", &[("sign", sign), ("d", distance)]);
    let radius = radius.write(b);
    observe(b, radius, signed);
    let mut sides = [angle, b.compute_as(&Type::Real, polar.angle, &named)];
    if let Some(turn) = polar.turn {
        sides = sides.map(|side| b.prim(Prim::Mod, &[side, real(turn)]));
    }
    observe(b, sides[0], sides[1]);
    let jacobian = b.prim(Prim::Div, &[Operand::ONE, distance]);
    b.emit(Op::Factor(jacobian), []);
    point
}
