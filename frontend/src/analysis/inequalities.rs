//! Booleans, guards and scores read as inequalities.
//!
//! ```text
//! not(a < b || c <= abs(x))   ⇒   b <= a,  x < c,  -x < c
//! ```

use super::Definitions;
use crate::ir::{Op, Operand, real};
use crate::tables::{Limit, Prim};

/// How many connectives are looked through.
const DEEPEST: usize = 12;

/// `lesser <= greater`, or `-lesser <= greater`.
#[derive(Clone, Copy)]
pub struct Inequality {
    pub lesser: Operand,
    pub greater: Operand,
    pub is_mirrored: bool,
    pub is_strict: bool,
}

/// Inequalities that all hold when some condition does.
#[derive(Default)]
pub struct Inequalities {
    pub all: Vec<Inequality>,
    /// Whether the condition says more than they do.
    pub is_partial: bool,
}

/// What follows from a boolean's having this truth.
pub fn inequalities(definitions: &Definitions, condition: Operand, truth: bool) -> Inequalities {
    let mut found = Inequalities::default();
    found.assume(definitions, condition, truth, 0);
    found
}

/// What holds wherever the weight is not zero after this operation.
pub fn asserted(definitions: &Definitions, op: &Op) -> Vec<Inequality> {
    let (family, parameters, value) = match op {
        Op::Guard(holds) => return inequalities(definitions, *holds, true).all,
        Op::Score { family, parameters, value } => (family, parameters, *value),
        _ => return Vec::new(),
    };
    let mut found = Inequalities::default();
    for (limit, is_upper) in family.limits().into_iter().flatten().zip([false, true]) {
        let end = match limit {
            Limit::Constant(at) if at.is_finite() => real(at),
            Limit::Parameter(position) => parameters[position],
            _ => continue,
        };
        found.order(definitions, if is_upper { [value, end] } else { [end, value] }, false);
    }
    found.all
}

impl Inequalities {
    fn assume(&mut self, definitions: &Definitions, condition: Operand, truth: bool, depth: usize) {
        match (definitions.applied(condition).filter(|_| depth < DEEPEST), truth) {
            (Some((Prim::Not, inner)), _) => self.assume(definitions, inner[0], !truth, depth + 1),
            (Some((Prim::And, both)), true) | (Some((Prim::Or, both)), false) => {
                both.iter().for_each(|&part| self.assume(definitions, part, truth, depth + 1));
            }
            (Some((prim @ (Prim::Less | Prim::LessEqual), &[a, b])), _) => {
                self.order(
                    definitions,
                    if truth { [a, b] } else { [b, a] },
                    (prim == Prim::Less) == truth,
                );
            }
            _ => self.is_partial = true,
        }
    }

    fn order(
        &mut self,
        definitions: &Definitions,
        [lesser, greater]: [Operand; 2],
        is_strict: bool,
    ) {
        let plain = Inequality { lesser, greater, is_mirrored: false, is_strict };
        match signed(definitions, lesser) {
            Some(lesser) => self.all.extend([false, true].map(|is_mirrored| Inequality {
                lesser,
                is_mirrored,
                ..plain
            })),
            None => self.all.push(plain),
        }
    }
}

/// What a value is the absolute value of.
fn signed(definitions: &Definitions, operand: Operand) -> Option<Operand> {
    match definitions.applied(operand)? {
        (Prim::ToReal | Prim::ToInt, inner) => signed(definitions, inner[0]),
        (Prim::Abs, inner) => Some(inner[0]),
        _ => None,
    }
}
