//! Drops what solving leaves behind: aliases, empty plates, and columns of a plate that repeat another.

use rustc_hash::FxHashMap;

use crate::ir::builder::Builder;
use crate::ir::{Emit, Op, Operand, Rewrite, Statement, Substitution, nat};

pub struct Cleanup<'a>(pub &'a mut Builder);

impl Emit for Cleanup<'_> {
    fn builder(&mut self) -> &mut Builder {
        self.0
    }
}

impl Rewrite for Cleanup<'_> {
    fn rewrite(&mut self, map: &mut Substitution, statement: &Statement) -> Vec<Operand> {
        match statement.op {
            Op::Alias(_, value) => vec![map.operand(value)],
            Op::Plate { size, ref body, .. } if map.operand(size) == nat(0) => {
                let empty = |&result| self.0.array(Vec::new(), self.0.ty(result));
                body.results.iter().map(empty).collect()
            }
            _ => self.copy_folding(map, statement),
        }
    }

    fn append(&mut self, mut op: Op, original: &Statement) -> Vec<Operand> {
        let Op::Plate { body, .. } = &mut op else { return self.0.append(op, original) };
        let (columns, mut positions) = (std::mem::take(&mut body.results), FxHashMap::default());
        for &column in &columns {
            positions.entry(column).or_insert_with(|| {
                body.results.push(column);
                body.results.len() - 1
            });
        }
        let arrays = self.0.emit_compound(op);
        columns.iter().map(|column| arrays[positions[column]]).collect()
    }
}
