//! Shapes: the sizes of an array at every depth, as symbols, and what each index stays below.
//!
//! ```text
//! a <~ plate _ of n: plate _ of size(x): …      a has the shape [n, size of x]
//! b = array i of n: array _ of i: …             b has the shape [n, ragged]
//! ```
//!
//! A shape holds for every sample that has not failed. Below an empty array, any size holds.

use std::cell::OnceCell;
use std::rc::Rc;

use cranelift_entity::SecondaryMap;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Dependence, Ranges};
use crate::ir::{Block, Op, Operand, Program, Statement, Var, Vars, nat};
use crate::tables::Support;

/// The size of all the arrays at one depth of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Size {
    /// A constant, or a nat that is in scope wherever the array is.
    Value(Operand),
    /// The one size that the arrays at this depth of that variable have.
    Of(Var, usize),
    /// They may differ.
    Ragged,
}

/// Sizes from the outside in. A scalar has none, and the first is never ragged.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Shape(pub Rc<[Size]>);

impl Shape {
    pub fn is_rectangular(&self) -> bool {
        !self.0.contains(&Size::Ragged)
    }
}

#[derive(Clone, Default)]
pub struct Shapes {
    shapes: SecondaryMap<Var, Option<Shape>>,
    /// The array of which a nat is the size.
    measures: SecondaryMap<Var, Option<Var>>,
    /// What an index stays below.
    limits: SecondaryMap<Var, Option<Size>>,
    /// What decides a [`Size::Of`], where that is less than all that the array is computed from.
    origins: FxHashMap<Size, Vec<Size>>,
}

impl Shapes {
    /// The shapes alone. [`Facts`](super::Facts) has ranges too, and so finds more constant sizes.
    pub fn of(program: &Program) -> Self {
        fn visit(shapes: &mut Shapes, block: &Block, vars: &Vars) {
            for statement in &block.statements {
                shapes.enter(&statement.op);
                statement.op.blocks().into_iter().for_each(|inner| visit(shapes, inner, vars));
                shapes.record(statement, &Ranges::default(), vars);
            }
        }
        let mut shapes = Self::default();
        program.blocks().for_each(|block| visit(&mut shapes, block, &program.vars));
        shapes
    }

    /// Of a variable that was not recorded, such as an input, only the depth is known.
    pub fn shape(&self, operand: Operand, vars: &Vars) -> Shape {
        let Some(var) = operand.var() else { return Shape::default() };
        self.shapes[var].clone().unwrap_or_else(|| {
            Shape((0..vars[var].ty.depth()).map(|depth| Size::unknown(var, depth)).collect())
        })
    }

    /// The size of an array, if some operand holds it.
    pub fn size(&self, array: Operand) -> Option<Operand> {
        if let Size::Value(size) = self.outer(array.var()?) { Some(size) } else { None }
    }

    /// The first name that an array's size had, which needs the least to compute.
    pub fn earliest_size(&self, array: Var) -> Size {
        self.canonical(self.outer(array))
    }

    pub fn is_size_of(&self, size: Operand, array: Operand) -> bool {
        array.var().is_some_and(|array| self.agree(Size::Value(size), self.outer(array)))
    }

    pub fn are_equal(&self, a: Operand, b: Operand) -> bool {
        self.agree(Size::Value(a), Size::Value(b))
    }

    /// Whether a nat is known to stay below some size.
    pub fn is_limited(&self, position: Operand) -> bool {
        self.limit(position).is_some()
    }

    /// Whether a nat counts up to this one, or is drawn among so many.
    pub fn is_below(&self, position: Operand, size: Operand) -> bool {
        self.limit(position).is_some_and(|limit| self.agree(limit, Size::Value(size)))
    }

    /// The same, for the size of an array.
    pub fn is_inside(&self, position: Operand, array: Operand) -> bool {
        let both = self.limit(position).zip(array.var());
        both.is_some_and(|(limit, array)| self.agree(limit, self.outer(array)))
    }

    fn limit(&self, position: Operand) -> Option<Size> {
        self.limits[position.var()?]
    }

    fn outer(&self, array: Var) -> Size {
        let known = self.shapes[array].as_ref().and_then(|shape| shape.0.first());
        known.copied().unwrap_or(Size::Of(array, 0))
    }

    /// The first name that a size had.
    fn canonical(&self, size: Size) -> Size {
        let earlier = |&size: &Size| match size {
            Size::Value(value) => Some(self.outer(self.measures[value.var()?]?)),
            Size::Of(array, depth) => {
                Some(self.shapes[array].as_ref()?.0[depth]).filter(|&found| found != size)
            }
            Size::Ragged => None,
        };
        std::iter::successors(Some(size), earlier).last().unwrap_or(size)
    }

    fn agree(&self, a: Size, b: Size) -> bool {
        a != Size::Ragged && self.canonical(a) == self.canonical(b)
    }

    /// Records the index of a loop. The shapes of a chain's state wait until its body is recorded.
    pub fn enter(&mut self, head: &Op) {
        if let Some((index, end)) = head.index_and_end() {
            self.limits[index] = Some(Size::Value(end));
        }
        state_of(head).iter().for_each(|&(var, _)| self.shapes[var] = None);
    }

    /// Records what a statement binds, given that its blocks are recorded.
    pub fn record(&mut self, statement: &Statement, ranges: &Ranges, vars: &Vars) {
        let op = &statement.op;
        if let Op::Chain { state, body, .. } = op {
            self.settle(state, &body.results, vars);
        }
        let inside = Inside::of(op);
        let constant = |size| match size {
            Size::Value(value) => ranges.get(value, vars).point().map(|at| nat(at as usize)),
            _ => None,
        };
        for (position, &out) in statement.outs.iter().enumerate() {
            match op {
                Op::Size(array) => self.measures[out] = array.var(),
                Op::Draw(family, parameters)
                    if let Support::Positions(array) = family.support() =>
                {
                    self.limits[out] = parameters[array].var().map(|array| self.outer(array));
                }
                _ if vars[out].ty.depth() == 0 => {}
                _ => {
                    // A pass may have given the variable a new definition.
                    for depth in 0..vars[out].ty.depth() {
                        self.origins.remove(&Size::Of(out, depth));
                    }
                    let sizes = self.sizes(&inside, position, out, vars).into_iter();
                    let sizes = sizes.map(|size| constant(size).map_or(size, Size::Value));
                    self.shapes[out] =
                        Some(Shape(sizes.collect())).filter(|shape| !shape.0.is_empty());
                }
            }
        }
    }

    /// Finds the sizes that a chain's state keeps. By induction over the steps, it assumes that all
    /// stay as they start, and withdraws those that the next state does not have.
    fn settle(&mut self, state: &[(Var, Operand)], next: &[Operand], vars: &Vars) {
        let arrays = || state.iter().zip(next).filter(|((var, _), _)| vars[*var].ty.depth() > 0);
        arrays().for_each(|(&(var, start), _)| self.shapes[var] = Some(self.shape(start, vars)));
        let mut is_settled = false;
        while !std::mem::replace(&mut is_settled, true) {
            for (&(var, _), &next) in arrays() {
                let (assumed, next) = (self.shape(var.into(), vars), self.shape(next, vars));
                let kept = |depth: usize| match assumed.0[depth] {
                    size if self.agree(size, next.0[depth]) => size,
                    _ => Size::unknown(var, depth),
                };
                let kept = Shape((0..assumed.0.len()).map(kept).collect());
                is_settled &= kept == assumed;
                self.shapes[var] = Some(kept);
            }
        }
    }

    /// The sizes of the array `out`, or none if nothing is known.
    fn sizes(&mut self, inside: &Inside, position: usize, out: Var, vars: &Vars) -> Vec<Size> {
        let (op, of) = (inside.op, |operand| self.shape(operand, vars).0.to_vec());
        match op {
            Op::Alias(_, value) | Op::Sort(value) => of(*value),
            Op::Draw(family, parameters) if let Some(like) = family.support().sized_like() => {
                of(parameters[like])
            }
            Op::Draw(family, parameters)
                if let Support::Correlation(n) | Support::CorrelationFactor(n) =
                    family.support() =>
            {
                vec![Size::Value(parameters[n]); 2]
            }
            Op::Matrix(op, operands) => {
                let [first, last] = [0, operands.len() - 1].map(|at| of(operands[at]));
                let columns = match last.get(1) {
                    _ if operands.len() == 1 => Some(first[0]),
                    Some(Size::Ragged) => Some(Size::Of(out, 1)),
                    columns => columns.copied(),
                };
                [if op.is_solve() { last[0] } else { first[0] }]
                    .into_iter()
                    .chain(columns)
                    .collect()
            }
            Op::Tally { bins, .. } => vec![Size::Value(*bins)],
            Op::Index(array, _) => {
                let mut sizes = of(*array).split_off(1);
                if sizes[0] == Size::Ragged {
                    sizes[0] = Size::Of(out, 0);
                }
                sizes
            }
            Op::ArrayLiteral(elements) => {
                let shapes: Vec<_> = elements.iter().map(|&element| of(element)).collect();
                let inner = (1..vars[out].ty.depth()).map(|depth| match &shapes[..] {
                    [] => Size::Of(out, depth),
                    all => self
                        .common(all.iter().map(|sizes| sizes[depth - 1]))
                        .unwrap_or(Size::Ragged),
                });
                [Size::Value(nat(elements.len()))].into_iter().chain(inner).collect()
            }
            Op::Plate { size, body, .. } | Op::Chain { steps: size, body, .. }
                if position >= state_of(op).len() =>
            {
                let inner = (1..).zip(of(body.results[position]));
                let inner = inner.map(|(depth, size)| match self.outside(size, inside) {
                    Some(size) => size,
                    None if self.is_invariant(size, inside) => self.named(out, depth, vec![size]),
                    None => Size::Ragged,
                });
                [Size::Value(*size)].into_iter().chain(inner).collect()
            }
            Op::If { .. } | Op::Plus(_) | Op::Chain { .. } => {
                let results = op.blocks().into_iter().map(|block| block.results[position]);
                let start = state_of(op).get(position).map(|&(_, start)| start);
                let all: Vec<_> = results.chain(start).map(of).collect();
                let size = |depth: usize| {
                    let each = all.iter().map(|sizes| sizes[depth]).collect();
                    self.either(each, inside, out, depth)
                };
                (0..vars[out].ty.depth()).map(size).collect()
            }
            _ => Vec::new(),
        }
    }

    /// The size at one depth of `out`, which is one of several arrays with these sizes there.
    fn either(&mut self, each: Vec<Size>, inside: &Inside, out: Var, depth: usize) -> Size {
        let outside = each.iter().map(|&size| self.outside(size, inside).unwrap_or(Size::Ragged));
        match (self.common(outside), inside.op) {
            (Some(size), _) => size,
            _ if each.contains(&Size::Ragged) => Size::Ragged,
            (_, Op::If { condition, .. }) => {
                self.named(out, depth, [each, vec![Size::Value(*condition)]].concat())
            }
            _ => Size::Of(out, depth),
        }
    }

    /// Names a size after an array, and notes what decides it.
    fn named(&mut self, array: Var, depth: usize, origins: Vec<Size>) -> Size {
        self.origins.insert(Size::Of(array, depth), origins);
        Size::Of(array, depth)
    }

    fn common(&self, mut sizes: impl Iterator<Item = Size>) -> Option<Size> {
        let first = sizes.next().filter(|&first| first != Size::Ragged)?;
        sizes.all(|other| self.agree(first, other)).then_some(first)
    }

    /// A name for a size from inside an operation that still means something after it.
    fn outside(&self, size: Size, inside: &Inside) -> Option<Size> {
        let is_outer = |size: &Size| !size.var().is_some_and(|var| inside.binds(var));
        [size, self.canonical(size)].into_iter().find(is_outer)
    }

    /// Whether a size is the same in each iteration of a loop, though the elements may not be.
    fn is_invariant(&self, size: Size, inside: &Inside) -> bool {
        let (mut pending, mut seen) = (vec![size], FxHashSet::default());
        while let Some(size) = pending.pop().map(|size| self.canonical(size)) {
            match self.origins.get(&size) {
                Some(origins) => pending.extend(origins.iter().filter(|&&size| seen.insert(size))),
                None if size.var().is_some_and(|var| inside.changes(var)) => return false,
                None => {}
            }
        }
        true
    }
}

/// The variables of one operation's blocks, found when they are first needed.
struct Inside<'a> {
    op: &'a Op,
    bound: OnceCell<FxHashSet<Var>>,
    changing: OnceCell<Dependence<bool>>,
}

impl<'a> Inside<'a> {
    fn of(op: &'a Op) -> Self {
        Self { op, bound: OnceCell::new(), changing: OnceCell::new() }
    }

    fn binds(&self, var: Var) -> bool {
        let outs = || self.op.inner().flat_map(|inner| &inner.outs);
        let all = || self.op.binders().into_iter().chain(outs()).copied().collect();
        self.bound.get_or_init(all).contains(&var)
    }

    /// Whether a variable may differ between the iterations of a loop.
    fn changes(&self, var: Var) -> bool {
        let find = || {
            let binders: Vec<Var> = self.op.binders().into_iter().copied().collect();
            Dependence::within(&self.op.blocks()[0].statements, &binders, &Op::is_random)
        };
        self.changing.get_or_init(find).of(var.into())
    }
}

fn state_of(op: &Op) -> &[(Var, Operand)] {
    if let Op::Chain { state, .. } = op { state } else { &[] }
}

impl Size {
    /// The size at one depth of an array about which nothing is known.
    fn unknown(array: Var, depth: usize) -> Size {
        if depth == 0 { Size::Of(array, 0) } else { Size::Ragged }
    }

    fn var(self) -> Option<Var> {
        match self {
            Size::Value(value) => value.var(),
            Size::Of(array, _) => Some(array),
            Size::Ragged => None,
        }
    }
}
