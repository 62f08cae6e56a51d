//! Gives the SSA's arrays the shapes that the frontend's analysis finds for their variables.

use hkc_frontend::analysis;
use hkc_frontend::ir::Var;

use super::Lowering;
use crate::ssa::{Shape, Size};

impl Lowering<'_> {
    /// Declares the shape of a variable that has just been bound.
    pub(super) fn declare(&mut self, var: Var) {
        if self.program.vars[var].ty.depth() > 0 {
            let shape = self.shape(var);
            for part in self.operand(var.into()).parts() {
                self.b.declare(part, shape.clone());
            }
        }
    }

    fn shape(&mut self, var: Var) -> Shape {
        let found = self.shapes.shape(var.into(), &self.program.vars);
        let size = |&size: &analysis::Size| match size {
            analysis::Size::Ragged => Size::Ragged,
            analysis::Size::Of(array, _) if array == var => Size::Even,
            analysis::Size::Value(size) => {
                let size = self.value(size);
                self.b.values.size_for(size)
            }
            // For a chain's state, the builder puts this length before the loop.
            analysis::Size::Of(array, 0) => {
                let array = self.value(array.into());
                Size::Value(self.b.limit(array))
            }
            analysis::Size::Of(array, depth) => {
                let array = self.value(array.into());
                self.b.values[array].shape.0[depth].value().map_or(Size::Even, Size::Value)
            }
        };
        Shape(found.0.iter().map(size).collect())
    }
}
