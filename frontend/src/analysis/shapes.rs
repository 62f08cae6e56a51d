//! Shapes: the sizes of an array at every depth, as symbols, and what each index stays below.
//!
//! ```text
//! a <~ plate _ of n: plate _ of size(x): …      a has the shape [n, size of x]
//! b = array i of n: array _ of i: …             b has the shape [n, ragged]
//! ```

use std::rc::Rc;

use cranelift_entity::SecondaryMap;

use super::{Dependence, Ranges};
use crate::ir::{Op, Operand, Statement, Var, Vars, nat};
use crate::tables::Support;

/// The size of all the arrays at one depth of a value.
#[derive(Clone, Copy, Debug, PartialEq)]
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
}

impl Shapes {
    /// Of a variable that was not recorded, such as an input, only the depth is known.
    pub fn shape(&self, operand: Operand, vars: &Vars) -> Shape {
        let Some(var) = operand.var() else { return Shape::default() };
        self.shapes[var].clone().unwrap_or_else(|| {
            let size = |depth| if depth == 0 { Size::Of(var, 0) } else { Size::Ragged };
            Shape((0..vars[var].ty.depth()).map(size).collect())
        })
    }

    /// The size of an array, if some operand holds it.
    pub fn size(&self, array: Operand) -> Option<Operand> {
        if let Size::Value(size) = self.outer(array.var()?) { Some(size) } else { None }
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
    fn canonical(&self, mut size: Size) -> Size {
        while let Size::Value(Operand::Var(var)) = size
            && let Some(array) = self.measures[var]
        {
            size = self.outer(array);
        }
        size
    }

    fn agree(&self, a: Size, b: Size) -> bool {
        a != Size::Ragged && self.canonical(a) == self.canonical(b)
    }

    /// Records the index of a loop.
    pub fn enter(&mut self, head: &Op) {
        if let Some((index, end)) = head.index_and_end() {
            self.limits[index] = Some(Size::Value(end));
        }
    }

    /// Records what a statement binds, given that its blocks are recorded.
    pub fn record(&mut self, statement: &Statement, ranges: &Ranges, vars: &Vars) {
        for (position, &out) in statement.outs.iter().enumerate() {
            match &statement.op {
                Op::Size(array) => self.measures[out] = array.var(),
                Op::Draw(family, parameters)
                    if let Support::Positions(array) = family.support() =>
                {
                    self.limits[out] = parameters[array].var().map(|array| self.outer(array));
                }
                _ if vars[out].ty.depth() == 0 => {}
                op => {
                    let constant = |size| match size {
                        Size::Value(value) => {
                            ranges.get(value, vars).point().map(|at| nat(at as usize))
                        }
                        _ => None,
                    };
                    let sizes = self.sizes(op, position, out, vars);
                    let sizes =
                        sizes.into_iter().map(|size| constant(size).map_or(size, Size::Value));
                    self.shapes[out] =
                        Some(Shape(sizes.collect())).filter(|shape| !shape.0.is_empty());
                }
            }
        }
    }

    /// The sizes of the array `out`, or none if nothing is known.
    fn sizes(&self, op: &Op, position: usize, out: Var, vars: &Vars) -> Vec<Size> {
        let of = |operand| self.shape(operand, vars).0.to_vec();
        let state = if let Op::Chain { state, .. } = op { &state[..] } else { &[] };
        match op {
            Op::Alias(_, value) => of(*value),
            Op::Draw(family, parameters) if let Support::Simplex(like) = family.support() => {
                of(parameters[like])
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
                if position >= state.len() =>
            {
                let inner = of(body.results[position]).into_iter().enumerate();
                let inner = inner.map(|(depth, size)| match self.outside(size, op) {
                    Some(size) => size,
                    None if self.is_invariant(size, op) => Size::Of(out, depth + 1),
                    None => Size::Ragged,
                });
                [Size::Value(*size)].into_iter().chain(inner).collect()
            }
            Op::If { .. } | Op::Plus(_) | Op::Chain { .. } => {
                let results = op.blocks().into_iter().map(|block| block.results[position]);
                let all: Vec<_> = results.chain(state.get(position).map(|s| s.1)).map(of).collect();
                let size = |depth: usize| {
                    let each = || all.iter().map(|sizes| sizes[depth]);
                    let named = each().map(|size| self.outside(size, op).unwrap_or(Size::Ragged));
                    // Whichever it is, it is the same throughout.
                    let is_even = each().all(|size| size != Size::Ragged);
                    self.common(named).unwrap_or(if is_even {
                        Size::Of(out, depth)
                    } else {
                        Size::Ragged
                    })
                };
                (0..vars[out].ty.depth()).map(size).collect()
            }
            _ => Vec::new(),
        }
    }

    fn common(&self, mut sizes: impl Iterator<Item = Size>) -> Option<Size> {
        let first = sizes.next().filter(|&first| first != Size::Ragged)?;
        sizes.all(|other| self.agree(first, other)).then_some(first)
    }

    /// A name for a size from inside an operation that still means something after it.
    fn outside(&self, size: Size, op: &Op) -> Option<Size> {
        let is_inner = |var: Var| {
            op.binders().contains(&&var) || op.inner().any(|inner| inner.outs.contains(&var))
        };
        [size, self.canonical(size)].into_iter().find(|size| !size.var().is_some_and(is_inner))
    }

    /// Whether a size is the same in each iteration of a loop.
    fn is_invariant(&self, size: Size, op: &Op) -> bool {
        let binders: Vec<Var> = op.binders().into_iter().copied().collect();
        let changing = Dependence::within(&op.blocks()[0].statements, &binders, &Op::is_random);
        self.canonical(size).var().is_some_and(|var| !changing.of(var.into()))
    }
}

impl Size {
    fn var(self) -> Option<Var> {
        match self {
            Size::Value(value) => value.var(),
            Size::Of(array, _) => Some(array),
            Size::Ragged => None,
        }
    }
}
