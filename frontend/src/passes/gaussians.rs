//! The statements that draw a normal vector, as the rules for such vectors see them.

use crate::ir::builder::Builder;
use crate::ir::{Block, Op, Operand, Rewrite, Statement, Substitution};
use crate::tables::Family;
use crate::types::Type;

/// The law of `mean + factor @ z`, where `z` is standard. The factor is lower triangular.
pub struct Gaussian {
    pub mean: Operand,
    pub factor: Operand,
}

/// The parameters of the normal draw that a block makes and gives, if it does nothing else.
fn sole_normal(body: &Block) -> Option<&[Operand]> {
    let (last, before) = body.statements.split_last()?;
    let Op::Draw(Family::Normal, parameters) = &last.op else { return None };
    let acts = |op: &Op| op.is_random() || op.is_weight() || op.is_check();
    (body.results == [last.outs[0].into()] && !before.iter().any(|each| each.op.runs(&acts)))
        .then_some(parameters)
}

impl Gaussian {
    /// Whether a statement draws one. A scalar counts as a vector of one element.
    pub fn is(statement: &Statement) -> bool {
        match &statement.op {
            Op::Draw(family, _) => {
                *family == Family::Normal || family.covariance_factor().is_some()
            }
            Op::Plate { body, .. } => sole_normal(body).is_some(),
            _ => false,
        }
    }

    /// Writes the checks of such a statement's parameters, and its mean and factor.
    pub fn write(builder: &mut Builder, statement: &Statement) -> Gaussian {
        let span = std::mem::replace(&mut builder.span, statement.span);
        let matrix = Type::array(Type::array(Type::Real));
        let [mean, factor] = match &statement.op {
            Op::Draw(family, parameters) => {
                builder.check_parameters(*family, parameters);
                let named = family.named(parameters);
                match family.covariance_factor() {
                    Some(text) => [parameters[0], builder.formula(text, &named, None)[0]],
                    None => [
                        builder.array(vec![parameters[0]], Type::Real),
                        builder.formula("[[sd]]", &named, Some(&matrix))[0],
                    ],
                }
            }
            Op::Plate { size, index, body } => {
                let results = sole_normal(body).expect("the statement is Gaussian").to_vec();
                let (before, mut map) =
                    (&body.statements[..body.statements.len() - 1], Substitution::default());
                let index = map.rename(builder, *index);
                builder.open();
                let both =
                    builder.inline(&mut map, &Block { statements: before.to_vec(), results });
                builder.check_parameters(Family::Normal, &both);
                let body = builder.close(both);
                let both = builder.emit_compound(Op::Plate { size: *size, index, body });
                let text = "array i of size(sd): array j of size(sd): if i == j: sd[i] else: 0";
                [both[0], builder.formula(text, &[("sd", both[1])], Some(&matrix))[0]]
            }
            op => unreachable!("{op:?} is not Gaussian"),
        };
        builder.span = span;
        Gaussian { mean, factor }
    }
}
