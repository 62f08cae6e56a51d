//! Merging the normal draws of a row before its guards become masses, through which no rule could see.
//!
//! ```text
//! z <~ normal(m, 3); y <~ normal(z, 4); let true = floor(y) == t   ⇒   y <~ normal(m, 5); let true = …
//! ```

use super::{Draw, Rest, Rewritten, Simplifier};
use crate::ir::{Block, Op, Statement};
use crate::tables::Family;

/// Whether a normal draw comes before another draw whose interval is likely to become a mass.
pub(super) fn has_layers(block: &Block) -> bool {
    let is_from = |each: &Statement, family| matches!(each.op, Op::Draw(own, _) if own == family);
    let mut later =
        block.statements.iter().skip_while(|each| !is_from(each, Family::Normal)).skip(1);
    later.clone().any(|each| is_from(each, Family::Lebesgue))
        || later.any(|each| is_from(each, Family::Normal)) && later.any(|each| each.op.is_guard())
}

impl Simplifier {
    /// Writes what takes the place of a statement if only the rules for normal draws apply.
    pub(super) fn merge_layer(&mut self, statement: Statement, rest: &mut Rest) {
        let Op::Draw(family @ Family::Normal, parameters) = &statement.op else {
            return self.builder.push(statement);
        };
        let (var, span) = (statement.outs[0], statement.span);
        let draw = Draw { var, family: *family, parameters: parameters.clone(), span };
        let slice = self.slice(&[var], rest);
        let Some(rewritten) = slice.and_then(|mut it| self.absorb_weights(&draw, &mut it, rest))
        else {
            return self.builder.push(statement);
        };
        self.rewrites += 1;
        self.refresh(rest);
        if let Rewritten::Redrawn(next) = rewritten {
            self.facts.valid.insert(next.var);
            self.builder.push(next.statement());
        }
    }
}
