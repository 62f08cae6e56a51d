//! The element of the data that a weight is about.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use crate::analysis::Definitions;
use crate::ir::{Input, Op, Operand, Program};
use crate::types::Type;

/// How many values are looked at.
const MOST_VISITS: usize = 200;

/// A scalar that is read from an input.
pub(super) struct Datum<'a> {
    pub input: &'a Input,
    pub is_observed: bool,
    /// Its positions in the input, from the outside in.
    pub positions: Vec<Operand>,
    pub value: Operand,
}

/// The datum nearest to some values, which come in order of interest. Observed data comes before the
/// other inputs, and rows before scalars.
pub(super) fn nearest<'a>(
    program: &'a Program,
    locals: &Definitions,
    is_conditioned: bool,
    values: impl IntoIterator<Item = Operand>,
    is_known: &dyn Fn(Operand) -> bool,
) -> Option<Datum<'a>> {
    let (mut found, mut seen) = (Vec::new(), FxHashSet::default());
    for value in values {
        let mut pending = VecDeque::from_iter(value.var());
        while let Some(var) = pending.pop_front().filter(|_| seen.len() < MOST_VISITS) {
            if !seen.insert(var) {
                continue;
            }
            match read(program, locals, is_conditioned, var.into()) {
                Some(datum) if is_known(datum.value) => found.push(datum),
                _ => {
                    pending.extend(locals.get(var.into()).iter().flat_map(|its| its.op.free_vars()))
                }
            }
        }
    }
    found.into_iter().min_by_key(|datum| (!datum.is_observed, datum.positions.is_empty()))
}

fn read<'a>(
    program: &'a Program,
    locals: &Definitions,
    is_conditioned: bool,
    value: Operand,
) -> Option<Datum<'a>> {
    value.ty(&program.vars).element().is_none().then_some(())?;
    let (mut array, mut positions) = (value, Vec::new());
    while let Some(&Op::Index(outer, position)) = locals.get(array).map(|its| &its.op) {
        positions.insert(0, position);
        array = outer;
    }
    let leaf = array.var()?;
    let which = program.inputs.iter().position(|input| input.leaves.contains(&leaf))?;
    let is_observed = is_conditioned && which + 1 == program.inputs.len();
    Some(Datum { input: &program.inputs[which], is_observed, positions, value })
}

impl Datum<'_> {
    /// Says where it is and what, given the text for its row and for its value.
    pub fn describe(&self, row: &str, value: &str) -> String {
        let name = &self.input.name;
        let place = match (self.is_observed, self.positions.is_empty()) {
            (true, true) => "the observed value".to_owned(),
            (true, false) => format!("row {row} of the observed data (counting from 0)"),
            (false, true) => format!("`{name}`"),
            (false, false) => format!("`{name}[{row}]`"),
        };
        let is_whole = self.positions.len() <= 1 && self.input.leaves.len() == 1;
        format!("{place} {} {value}", if is_whole { "is" } else { "holds" })
    }

    /// Whether its value may be the tag of a constructor, which would mean nothing to the reader.
    pub fn may_be_tag(&self, program: &Program) -> bool {
        fn has_sum(ty: &Type) -> bool {
            match ty {
                Type::Pair(first, second) => has_sum(first) || has_sum(second),
                Type::Array(element) => has_sum(element),
                _ => matches!(ty, Type::Sum(_)),
            }
        }
        has_sum(&self.input.ty) && matches!(self.value.ty(&program.vars), Type::Nat | Type::Bool)
    }
}
