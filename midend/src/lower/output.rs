//! Serialises the result in the order that the runtime's ABI gives.

use hkc_frontend::types::Type;

use super::{Lowered, Lowering};
use crate::ssa::{Inst, Nest, Op, Value};

impl Lowering<'_> {
    pub(super) fn output(&mut self, results: &[Lowered]) {
        let words: Vec<Value> = results.iter().map(|leaf| self.stored(*leaf).value()).collect();
        self.b.open(Nest::Once);
        self.emit(&self.program.result, &mut words.into_iter());
        let region = self.b.close(Vec::new());
        self.b.push(Inst::new(Vec::new(), Op::Output, Vec::new()).with(region));
    }

    fn emit(&mut self, ty: &Type, leaves: &mut std::vec::IntoIter<Value>) {
        match ty {
            Type::Unit => {}
            Type::Pair(first, second) => {
                self.emit(first, leaves);
                self.emit(second, leaves);
            }
            Type::Sum(sum) => {
                self.emit(&Type::Nat, leaves);
                let fields = sum.constructors.iter().flat_map(|constructor| &constructor.fields);
                fields.for_each(|field| self.emit(field, leaves));
            }
            Type::Array(element) => {
                let columns: Vec<Value> = leaves.take(ty.leaves().len()).collect();
                let length = self.b.length(columns[0]);
                self.b.push(Inst::new(Vec::new(), Op::Emit, vec![length]));
                let index = self.b.open_loop(length);
                let row: Vec<Value> =
                    columns.iter().map(|column| self.b.load(*column, index)).collect();
                self.emit(element, &mut row.into_iter());
                let body = self.b.close(Vec::new());
                self.b.repeat(length, &[], body);
            }
            _ => _ = self.b.push(Inst::new(Vec::new(), Op::Emit, leaves.take(1).collect())),
        }
    }
}
