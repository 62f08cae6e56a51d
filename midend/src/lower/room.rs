//! Refuses an array of arrays that cannot fit in memory before it is begun. Its rows are allocated one
//! by one, so the runtime would find out only after it had filled all that there is.

use hkc_frontend::analysis::Size;
use hkc_frontend::ir::{Op, Operand, Statement};
use hkc_runtime::MEMORY_LIMIT;

use super::Lowering;
use crate::ssa::Arith;

/// How many plates lie one inside another, each making the elements of the one around it.
fn nesting(statement: &Statement, out: Operand) -> usize {
    let Op::Plate { body, .. } = &statement.op else { return 0 };
    let element = body.results[statement.position_of(out)];
    let maker =
        body.statements.iter().find(|inner| inner.outs.iter().any(|&it| element == it.into()));
    1 + maker.map_or(0, |maker| nesting(maker, element))
}

pub(super) fn out_of_memory() -> String {
    format!("the model's arrays need more memory than the limit of {} GB", MEMORY_LIMIT >> 30)
}

impl Lowering<'_> {
    pub(super) fn require_room(&mut self, statement: &Statement) {
        for &out in statement.outs.iter().filter(|&&out| self.program.vars[out].ty.depth() > 1) {
            let shape = self.shapes.shape(out.into(), &self.program.vars);
            let sizes =
                shape.0.iter().take(nesting(statement, out.into())).map_while(|size| match *size {
                    Size::Value(size) => Some(self.value(size)),
                    Size::Of(array, 0) if array != out => {
                        let array = self.value(array.into());
                        Some(self.b.limit(array))
                    }
                    _ => None,
                });
            let sizes: Vec<_> = sizes.collect();
            if sizes.len() > 1 {
                let mut words = self.b.float(1.0);
                for size in sizes {
                    let size = self.b.arith(Arith::ToFloat, &[size]);
                    words = self.b.mul(words, size);
                }
                let limit = self.b.float((MEMORY_LIMIT / 8) as f64);
                let is_too_large = self.b.arith(Arith::Less, &[limit, words]);
                self.fail_if(is_too_large, &out_of_memory(), &[]);
            }
        }
    }
}
