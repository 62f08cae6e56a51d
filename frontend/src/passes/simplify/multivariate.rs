//! Conjugacy of a normal vector, whose weights are normal scores that are affine in it.
//!
//! ```text
//! x <~ multi_normal(m, L Lᵀ)             observe(multi_normal(A @ x̂, S), y)
//! observe(multi_normal(A @ x, S), y) ⇒   factor exp(-|ẑ|² / 2) / det C
//!                                        x = x̂ + L C⁻ᵀ e, where e is standard
//! ```
//!
//! With `x = m + L z`, the standardised residuals of all the scores are `r + B z`. Then `C Cᵀ = I + Bᵀ B`
//! is the posterior's precision, `ẑ` is its mean, and `x̂ = m + L ẑ`. The mass is the model's own weights
//! at that mean, so no large squares cancel.

use rustc_hash::FxHashSet;

use super::conjugate::weighing;
use super::guards::guards_vector;
use super::{Draw, Place, Rest, Simplifier};
use crate::algebra::Linear;
use crate::analysis::{Degree, Linearity};
use crate::ir::{
    Block, Emit, Op, Operand, Rewrite, Statement, Substitution, Var, count_statements, real,
};
use crate::passes::gaussians::Gaussian;
use crate::tables::{Family, Prim};
use crate::types::Type;

/// In these formulas `b` is the transpose of `B`, and `u` that of `C`.
const PRECISION: &str = "do { n = size(b); g = b @ (array i of m: array k of n: b[k][i]); \
    array i of n: array j of n: if i == j: g[i][j] + 1 else: g[i][j] }";
const STACKED: &str = "array k of size(b): array i of m + size(b): \
    if i < m: b[k][i] else: if i == m + k: 1 else: 0";
const NEWTON_STEP: &str = "do { n = size(b); \
    d = solve_upper(u, solve_lower(c, array k of n: z[k] + summate i from 0 to m: b[k][i] * r[i])); \
    array k of n: z[k] - d[k] }";
const MOVED: &str = "array i of m: r[i] + summate k from 0 to size(b): b[k][i] * z[k]";
const PRIOR_WEIGHT: &str = "do { \
    _ <~ plate k of size(c): do { _ <~ observe(normal(0, 1), z[k]); return () }; \
    factor (product k from 0 to size(c): sqrt(2 * pi) / abs(c[k][k])) }";
const POINT: &str = "array i of size(l): mean[i] + summate k from 0 to i + 1: l[i][k] * z[k]";
const SPREAD: &str =
    "l @ solve_upper(u, array i of size(u): array j of size(u): if i == j: 1 else: 0)";

const IS_MILD: &str = "(summate k from 0 to size(p): p[k][k]) < most";
/// The precision, in units of the prior's, past which Gram–Schmidt is worth its cost: if it is paid once,
/// and if for each sample. The Cholesky factor keeps eight digits at the first, and five at the second.
const MOST_MILD: [f64; 2] = [1e8, 1e11];

impl Simplifier {
    pub(super) fn condition_gaussian(&mut self, prior: &Statement, rest: &mut Rest) -> Option<()> {
        if !self.has_matrices || rest.place != Place::Once || !Gaussian::is(prior) {
            return None;
        }
        let x = prior.outs[0];
        let slice = self.slice(&[x], rest).filter(|slice| !guards_vector(slice, rest))?;
        let positions = weighing(self, &slice, rest)?;
        let last = *positions.last()?;
        let statements = slice.statements(rest, last);
        if !statements.iter().chain([prior]).any(|each| each.op.runs(&Op::has_matrices)) {
            return None;
        }
        self.budget = self.budget.checked_sub(20 * count_statements(&statements))?;
        let linearity = Linearity::of(x, &statements);
        let is_constant = |holds: Operand| linearity.degree(holds) == Degree::Constant;
        // Guards in the rows of a plate stay where they are.
        let own = slice.up_to(last).zip(statements).map(|(dependent, statement)| {
            match positions.contains(&dependent.position) {
                true => statement.keeping(&|op| !op.is_draw()),
                false => statement
                    .keeping(&|op| matches!(op, Op::Check { holds, .. } if is_constant(*holds))),
            }
        });
        let weights = Block { statements: own.collect(), results: Vec::new() };
        let residuals = self.residuals(&weights.statements, &linearity)?;
        let function = Linear::of(&mut self.builder, &self.functions, x, residuals)?;
        let spread_varies = self.spread_varies(prior);
        let is_fixed = !spread_varies && !self.any_varies(function.coefficients());
        if !is_fixed && !self.has_a_score_for_each(prior, &weights) {
            return None;
        }

        self.note_from(0);
        let Gaussian { mean, factor: l } = Gaussian::write(&mut self.builder, prior);
        self.advance(&slice, rest, last, |_, position| positions.contains(&position));
        let start = self.argument(x, mean);
        let checked = self.weights_at(&weights, x, start);
        self.impose(self.conditions(&checked));
        let (r, b) = (
            function.at(&mut self.builder, start),
            function.along_columns(&mut self.builder, l, 1.0),
        );
        let m = self.compute("if size(b) == 0: 0 else: size(b[0])", &[("b", b)]);
        let c = self.precision_factor(b, m, is_fixed);
        let u = self.compute("array i of size(c): array j of size(c): c[j][i]", &[("c", c)]);
        let mut z = self.formula("array _ of size(c): 0", &[("c", c)], Type::array(Type::Real));
        // A second step mends what forming `Bᵀ r` loses when the data is far more precise than the prior.
        for step in 0..2 {
            let named = [("b", b), ("m", m), ("c", c), ("u", u), ("z", z)];
            let r = if step == 0 {
                r
            } else {
                self.compute(MOVED, &[&named[..], &[("r", r)]].concat())
            };
            z = self.compute(NEWTON_STEP, &[&named[..], &[("r", r)]].concat());
        }
        let centre = self.compute(POINT, &[("mean", mean), ("l", l), ("z", z)]);
        let point = self.argument(x, centre);
        let mass = self.block(|s| {
            s.builder.formula(PRIOR_WEIGHT, &[("z", z), ("c", c)], None);
            let mut map = Substitution::default();
            map.bind(x, point);
            s.inline(&mut map, &weights)
        });
        self.write_mass(mass);
        let spread = self.compute(SPREAD, &[("l", l), ("u", u)]);
        self.draw_around(prior, centre, spread);
        self.refresh(rest);
        Some(())
    }

    fn compute(&mut self, text: &'static str, arguments: &[(&str, Operand)]) -> Operand {
        let written = self.builder.written().len();
        let value = self.builder.formula(text, arguments, None)[0];
        self.note_from(written);
        value
    }

    fn any_varies(&self, vars: Vec<Var>) -> bool {
        vars.into_iter().any(|var| self.facts.is_varying(var.into()))
    }

    fn spread_varies(&self, prior: &Statement) -> bool {
        let is_scale = |op: &Op| matches!(op, Op::Draw(_, both) if self.facts.is_varying(both[1]));
        prior.op.runs(&is_scale)
            || prior.op.index_and_end().is_some_and(|(_, size)| self.facts.is_varying(size))
    }

    /// Whether a multivariate draw has about as many scores as elements. Factorising for each sample then
    /// costs a few times what its own density does.
    fn has_a_score_for_each(&self, prior: &Statement, weights: &Block) -> bool {
        let Op::Draw(family, parameters) = &prior.op else { return false };
        let has_its_size = |size| {
            let like = [prior.outs[0].into(), parameters[0], parameters[1]];
            like.into_iter().any(|array| self.facts.shapes.is_size_of(size, array))
        };
        let is_short = |statement: &Statement| match statement.op {
            _ if !statement.op.runs(&Op::is_weight) => true,
            Op::Plate { size, index, .. } => {
                let read = statement.op.subscripts(&FxHashSet::from_iter([prior.outs[0]]));
                (has_its_size(size) || read == Some(vec![index.into()]))
                    && !statement
                        .op
                        .inner()
                        .any(|it| it.op.runs(&|op| op.is_loop() || op.has_matrices()))
            }
            ref op => op.blocks().is_empty(),
        };
        family.has_matrices() && weights.statements.iter().all(is_short)
    }

    /// A vector, or its one element if the draw is a scalar.
    fn argument(&mut self, x: Var, vector: Operand) -> Operand {
        self.note_from(0);
        match self.builder.ty(x.into()) {
            Type::Real => self.compute("v[0]", &[("v", vector)]),
            _ => vector,
        }
    }

    /// A copy of the weights at a point, opened.
    fn weights_at(&mut self, weights: &Block, x: Var, point: Operand) -> Vec<Statement> {
        let mut map = Substitution::default();
        map.bind(x, point);
        let copy = self.block(|s| s.inline(&mut map, weights));
        self.open(&copy.statements)
    }

    /// `C`. Where the precision would round away the prior's part, it comes from `B` by Gram–Schmidt.
    fn precision_factor(&mut self, b: Operand, m: Operand, is_fixed: bool) -> Operand {
        let named = [("b", b), ("m", m)];
        let p = [("p", self.compute(PRECISION, &named))];
        let is_mild =
            self.compute(IS_MILD, &[p[0], ("most", real(MOST_MILD[usize::from(!is_fixed)]))]);
        self.branch(is_mild, |s, is_mild| {
            if is_mild {
                return s.compute("cholesky(p)", &p);
            }
            let (columns, n) = (s.compute(STACKED, &named), s.builder.size(b));
            let [d, r] = s.factorise(columns, n);
            let text = "array i of n: array j of n: if j <= i: r[i][j] * sqrt(d[j]) else: 0";
            s.compute(text, &[("d", d), ("r", r), ("n", n)])
        })
    }

    /// Weights that vary stay scores, for the draws before them. Others become one number.
    fn write_mass(&mut self, mut weights: Block) {
        self.prune_block(&mut weights, &mut FxHashSet::default());
        if self.any_varies(weights.free_vars()) {
            return drop(self.builder.splice(weights));
        }
        let opened = self.open(&weights.statements);
        let mass = self.mass(opened.iter().map(|each| each.keeping(&Op::is_weight)).collect());
        self.builder.emit(Op::Factor(mass), []);
    }

    /// Defines the prior's variable as `centre + spread @ e`.
    fn draw_around(&mut self, prior: &Statement, centre: Operand, spread: Operand) {
        let (var, span) = (prior.outs[0], prior.span);
        if self.builder.ty(var.into()) == Type::Real {
            let parameters =
                self.builder.formula("(c[0], abs(s[0][0]))", &[("c", centre), ("s", spread)], None);
            self.facts.valid.insert(var);
            return self
                .builder
                .push(Draw { var, family: Family::Normal, parameters, span }.statement());
        }
        let size = self.builder.size(centre);
        let standard = vec![real(0.0), Operand::ONE];
        let e = self.plate(size, |s, _| vec![s.valid_draw(Family::Normal, standard)])[0];
        let index = self.builder.fresh(Some("i".into()), Type::Nat);
        let body = self.block(|s| {
            let named = [("s", spread), ("e", e), ("i", index.into())];
            let noise = s.compute("summate k from 0 to size(e): s[i][k] * e[k]", &named);
            let centre = s.builder.index(centre, index.into());
            vec![s.builder.prim(Prim::Add, &[centre, noise])]
        });
        self.builder.push(Statement { outs: vec![var], op: Op::Plate { size, index, body }, span });
    }
}
