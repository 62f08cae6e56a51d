//! The equation that is being solved: a value of the model must equal an observed target.

use crate::ir::Operand;
use crate::source::Span;

/// The base measure, against which the result is a density. The paper has only Lebesgue measure.
#[derive(Clone, Copy, PartialEq)]
pub enum Base {
    Counting,
    /// A value with a point mass cannot be observed against this.
    Lebesgue,
    /// The base is being found out. Densities are solved for, and point masses are only recorded.
    Undecided,
    /// Counting measure if this boolean says that the target is at a point mass, and otherwise
    /// Lebesgue measure. For an array there is a boolean for each element.
    Mixed(Operand),
}

/// One leaf to observe: the `e` and `n` of `bwdEval e n`, and what the extensions add to them.
#[derive(Clone)]
pub struct Goal {
    pub value: Operand,
    pub target: Operand,
    pub base: Base,
    /// For a field of a constructor: tags of the target, each with the label that it must have for
    /// the field to be observed.
    pub tags: Vec<(Operand, Operand)>,
    /// Whether the goal lies under no random branch.
    pub is_unconditional: bool,
    /// Whether no branch has been entered since the value became a scalar.
    pub is_outermost: bool,
    /// How many times the model has been rewritten for this goal.
    pub rewrites: usize,
    /// Whether a root may be found by iteration, as no draw can be solved for in closed form.
    pub may_iterate: bool,
    pub span: Span,
}

impl Goal {
    pub fn new(value: Operand, target: Operand, base: Base, span: Span) -> Self {
        Goal {
            value,
            target,
            base,
            tags: Vec::new(),
            is_unconditional: true,
            is_outermost: true,
            rewrites: 0,
            may_iterate: false,
            span,
        }
    }

    /// The same goal for another value.
    pub fn of(&self, value: Operand) -> Goal {
        Goal { value, ..self.clone() }
    }

    /// What a solution reads, and so must not depend on the draw that is solved for.
    pub fn inputs(&self) -> Vec<Operand> {
        let flag = if let Base::Mixed(flag) = self.base { Some(flag) } else { None };
        [self.target].into_iter().chain(flag).chain(self.tags.iter().map(|&(tag, _)| tag)).collect()
    }
}
