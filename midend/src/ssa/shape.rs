//! The part of an array's type that gives its size at every depth.
//!
//! ```text
//! float[v0][3]    v0 rows of 3          float[][=]    rows of one size, which no value holds
//! float[]         of some size          float[v0][]   v0 rows, which may differ in size
//! ```
//!
//! Like a range, a shape holds while the sample is alive. Each operation [implies](Values::implied)
//! a shape for its result, and lowering adds what the frontend's analysis has found beyond that.
//!
//! A size is no use of its value: it keeps nothing alive, and holds nothing in place. So a pass may
//! remove or move that value, and then the size is [forgotten](Kernel::forget_lost_sizes).

use cranelift_entity::EntitySet;
use hkc_runtime::Dense;

use super::{Arith, Kernel, Op, Region, Value, Values};

/// The size of all the arrays at one depth of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Size {
    /// A constant, or an integer that is in scope wherever the array is.
    Value(Value),
    /// They have one size, which no value holds.
    Even,
    /// They may differ.
    Ragged,
}

impl Size {
    pub fn value(self) -> Option<Value> {
        if let Size::Value(value) = self { Some(value) } else { None }
    }
}

/// Sizes from the outside in. A scalar has none, and the first is never ragged.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Shape(pub Vec<Size>);

impl Shape {
    pub(crate) fn unknown(rank: u32) -> Shape {
        Shape((0..rank).map(|depth| if depth == 0 { Size::Even } else { Size::Ragged }).collect())
    }

    pub fn is_rectangular(&self) -> bool {
        !self.0.contains(&Size::Ragged)
    }

    pub(crate) fn element(&self) -> Shape {
        let mut sizes = self.0[1..].to_vec();
        if let Some(first @ Size::Ragged) = sizes.first_mut() {
            *first = Size::Even;
        }
        Shape(sizes)
    }

    /// Of a value that is one array or the other.
    pub(crate) fn either(&self, other: &Shape) -> Shape {
        let size = |(&a, &b): (&Size, &Size)| match (a, b) {
            _ if a == b => a,
            (Size::Ragged, _) | (_, Size::Ragged) => Size::Ragged,
            _ => Size::Even,
        };
        Shape(self.0.iter().zip(&other.0).map(size).collect())
    }

    /// Gives each size that is a value another one, or none.
    pub(crate) fn rename(&mut self, mut rename: impl FnMut(Value) -> Option<Value>) {
        for size in &mut self.0 {
            if let Size::Value(value) = *size {
                *size = rename(value).map_or(Size::Even, Size::Value);
            }
        }
    }
}

impl Values {
    /// The size of an array that is made with this count. A negative one makes it empty.
    pub(crate) fn size_for(&self, count: Value) -> Size {
        if self[count].range.lo >= 0.0 { Size::Value(count) } else { Size::Even }
    }

    /// The shape of the array that an operation without regions gives, by its arguments.
    pub(crate) fn implied(&mut self, op: Op, args: &[Value]) -> Option<Shape> {
        Some(match op {
            Op::Load => self[args[0]].shape.element(),
            Op::Freeze => self[args[0]].shape.clone(),
            Op::Arith(Arith::Select) => self[args[1]].shape.either(&self[args[2]].shape),
            Op::Filled if self[args[1]].ty.rank == 0 => Shape(vec![self.size_for(args[0])]),
            Op::ArrayOf => {
                let length = Size::Value(self.int(args.len() as i64));
                let inner = self[args[0]].shape.0.iter().enumerate().map(|(depth, &size)| {
                    let agrees = |&arg: &Value| {
                        arg == args[0] || size != Size::Even && self[arg].shape.0[depth] == size
                    };
                    if args.iter().all(agrees) { size } else { Size::Ragged }
                });
                Shape([length].into_iter().chain(inner).collect())
            }
            Op::Dense(dense) => {
                Shape::of_dense(dense, &self[args[0]].shape, &self[args[args.len() - 1]].shape)
            }
            _ => return None,
        })
    }
}

impl Shape {
    fn of_dense(op: Dense, a: &Shape, b: &Shape) -> Shape {
        let even = |&size: &Size| if size == Size::Ragged { Size::Even } else { size };
        Shape(match op {
            Dense::Solve(_) | Dense::SolveTransposed(_) => b.0.iter().map(even).collect(),
            Dense::LogDet => vec![Size::Even],
            Dense::Product => vec![a.0[0], even(&b.0[1])],
            Dense::ProductByTranspose | Dense::SolveAdjoint(_) => vec![a.0[0], b.0[0]],
            Dense::ProductOfTranspose => vec![even(&a.0[1]), even(&b.0[1])],
            Dense::Cholesky | Dense::CholeskyAdjoint | Dense::LogDetAdjoint => vec![a.0[0]; 2],
        })
    }
}

impl Kernel {
    /// Makes [`Size::Even`] of each size whose value is no longer in scope where its array is defined.
    pub(crate) fn forget_lost_sizes(&mut self) {
        fn define(defined: &[Value], visible: &mut EntitySet<Value>, values: &mut Values) {
            visible.extend(defined.iter().copied());
            for &array in defined {
                let mut shape = std::mem::take(&mut values[array].shape);
                let is_there =
                    |size: &Value| values[*size].constant.is_some() || visible.contains(*size);
                shape.rename(|size| Some(size).filter(is_there));
                values[array].shape = shape;
            }
        }
        fn visit(region: &Region, visible: &mut EntitySet<Value>, values: &mut Values) {
            define(&region.params, visible, values);
            for inst in &region.insts {
                inst.regions.iter().for_each(|inner| visit(inner, visible, values));
                define(&inst.outs, visible, values);
            }
            for value in region.insts.iter().flat_map(|inst| &inst.outs).chain(&region.params) {
                visible.remove(*value);
            }
        }
        let (mut values, mut visible) = (std::mem::take(&mut self.values), EntitySet::new());
        self.regions().for_each(|region| visit(region, &mut visible, &mut values));
        self.values = values;
    }
}

#[cfg(test)]
mod tests {
    use crate::ssa::testing::{after, parse};
    use crate::ssa::{Kernel, Rewriter, Rewriting, verify};

    fn copy(kernel: &mut Kernel) {
        struct Copier(Rewriting);
        impl Rewriter for Copier {
            fn state(&mut self) -> &mut Rewriting {
                &mut self.0
            }
        }
        Copier(Rewriting::of(kernel)).kernel(kernel);
    }

    #[test]
    fn the_length_of_a_row_leaves_the_loop_unless_the_rows_are_ragged() {
        let before = "
            run {
              n: int = input.0
              sized: float[][3] = input.1
              even: float[][=] = input.2
              ragged: float[][] = input.3
              a: int[], b: int[], c: int[] = for n |i: int| {
                x: float[] = load sized, i
                y: float[] = load even, i
                z: float[] = load ragged, i
                of_x: int = length x
                of_y: int = length y
                of_z: int = length z
                yield of_x, of_y, of_z
              }
              yield 0.0
            }";
        insta::assert_snapshot!(after(copy, before), @"
        run {
          v0: int = input.0
          v1: float[][3] = input.1
          v2: float[][=] = input.2
          v3: float[][] = input.3
          v4: float[] = load v2, 0
          v5: int = length v4
          v6: int[], v7: int[], v8: int[] = for v0 |v9: int| {
            v10: float[3] = load v1, v9
            v11: float[] = load v2, v9
            v12: float[] = load v3, v9
            v13: int = length v12
            yield 3, v5, v13
          }
          yield 0.0
        }
        ");
    }

    #[test]
    fn a_size_whose_value_is_removed_is_still_one_size() {
        let before = "
            run {
              n: int = input.0
              rows: float[2][n] = input.1
              row: float[n] = load rows, 1
              x: float = load row, 0
              yield x
            }";
        insta::assert_snapshot!(after(crate::optimize::remove_dead, before), @"
        run {
          v0: float[2][=] = input.1
          v1: float[] = load v0, 1
          v2: float = load v1, 0
          yield v2
        }
        ");
    }

    #[test]
    fn the_verifier_refuses_a_size_that_cannot_be() {
        let fault =
            |lines: &str| verify(&parse(&format!("run {{\n{lines}\nyield 0.0\n}}"))).unwrap_err();
        assert!(fault("xs: float[0.5] = input.0").contains("malformed shape"));
        assert!(
            fault("m: float[2][3] = input.0\nrow: float[4] = load m, 0").contains("ill-shaped")
        );
        assert!(fault("xs: int[4] = for 3 |i: int| {\nyield i\n}").contains("ill-shaped"));
        let escaped = "xs: int[3] = for 3 |i: int| {\nyield i\n}\nys: int[i] = freeze xs";
        assert!(fault(escaped).contains("is used out of its scope"));
    }
}
