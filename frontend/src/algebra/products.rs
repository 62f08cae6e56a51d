//! A value as a product of factors, however its multiplications are nested.
//!
//! ```text
//! -(a * x) * (y / b)    ⇒    above: -1, a, x, y; below: b
//! ```

use crate::ir::builder::Builder;
use crate::ir::{Operand, real};
use crate::tables::Prim;
use crate::types::Type;

/// The most operations that are looked through. Factors may be shared, and so double at each.
const MOST_STEPS: usize = 64;

#[derive(Clone, Default)]
pub struct Product {
    pub above: Vec<Operand>,
    pub below: Vec<Operand>,
}

impl Product {
    /// Whether a product goes on through a primitive.
    pub fn includes(prim: Prim) -> bool {
        matches!(prim, Prim::Mul | Prim::Div | Prim::Neg | Prim::ToReal)
    }

    /// The factors of a value. `applied` gives the definitions that may be looked through.
    pub fn of<'a>(
        value: Operand,
        applied: &dyn Fn(Operand) -> Option<(Prim, &'a [Operand])>,
    ) -> Self {
        let (mut found, mut pending, mut steps) = (Self::default(), vec![(value, true)], 0);
        while let Some((factor, is_above)) = pending.pop() {
            match applied(factor).filter(|&(prim, _)| Self::includes(prim) && steps < MOST_STEPS) {
                Some((prim, operands)) => {
                    steps += 1;
                    found.above.extend((prim == Prim::Neg).then_some(real(-1.0)));
                    let side = |at| is_above != (prim == Prim::Div && at == 1);
                    pending.extend((0..operands.len()).rev().map(|at| (operands[at], side(at))));
                }
                None if is_above => found.above.push(factor),
                None => found.below.push(factor),
            }
        }
        found
    }

    /// The factors that pass a test, and the others.
    pub fn partition(&self, test: impl Fn(Operand) -> bool) -> [Self; 2] {
        [true, false].map(|passes| {
            let [above, below] = [&self.above, &self.below]
                .map(|all| all.iter().copied().filter(|&it| test(it) == passes).collect());
            Self { above, below }
        })
    }

    /// Takes out one factor from above, and says whether it was there.
    pub fn remove(&mut self, factor: Operand) -> bool {
        self.above.iter().position(|&it| it == factor).map(|at| self.above.remove(at)).is_some()
    }

    /// Writes the product, as a real.
    pub fn write(&self, builder: &mut Builder) -> Operand {
        let above = self.above.iter().map(|&factor| (Prim::Mul, factor));
        let all = above.chain(self.below.iter().map(|&factor| (Prim::Div, factor)));
        all.fold(real(1.0), |so_far, (prim, factor)| {
            let factor = builder.convert(factor, &Type::Real);
            builder.prim(prim, &[so_far, factor])
        })
    }
}
