//! Linear models whose coefficients are arrays, of a size that may be known only at run time.
//!
//! Both rules rest on one factorisation of a matrix of data, `Z = Q R`, where the columns of `Q` are
//! orthogonal with squared lengths `d`. Then `‖Z b‖² = Σₖ dₖ (R b)ₖ²`, which has no more terms than
//! `Z` has columns.

use rustc_hash::FxHashSet;

use super::guards::guards_vector;
use super::weights::{Operands, REFERENCE};
use super::{Rest, Simplifier};
use crate::algebra::squares::signed;
use crate::algebra::{Algebra, Factor, Form, Indices, Monomial, Sum, Term, Writer};
use crate::ir::{Emit, Fold, Literal, Op, Operand, Statement, Var, nat};
use crate::tables::{Family, Prim};
use crate::types::Type;

/// Gram–Schmidt, twice over, on the columns `z`. It gives `d`, and the columns of `R` down to the
/// diagonal. A column lies in the span of the earlier ones if the second pass still shortens it, or
/// if only the rounding of its data is left. It then gets no row of its own unless it is among the
/// first `kept`. The last column is the offset, in which a small remainder is what is observed.
const FACTORISE: &str = "do {
    n = size(z[0]);
    run <~ chain state from (0, []. array(pair(prob, array(real)))) of size(z): do {
      let (j, q) = state;
      norm = fn c array(real): abs(summate i from 0 to n: c[i] * c[i]);
      along = fn c array(real): array k of size(q):
        (if 0 < fst(q[k]): (summate i from 0 to n: snd(q[k])[i] * c[i]) / fst(q[k]) else: 0);
      without = fn c array(real): fn r array(real):
        array i of n: c[i] - (summate k from 0 to size(q): r[k] * snd(q[k])[i]);
      first = along(z[j]); once = without(z[j], first);
      second = along(once); twice = without(once, second);
      length = norm(twice);
      is_noise = 4 * length < norm(once) || j + 1 < size(z) && length < 1e-28 * norm(z[j]);
      d = if is_noise: 0.0 else: length;
      rank = if j < kept || d /= 0: size(q) + 1 else: size(q);
      r = array k of rank: (if k < size(q): first[k] + second[k] else: 1);
      return (r, (j + 1, array k of rank: (if k < size(q): q[k] else: (d, twice)))) };
    last = snd(snd(run));
    return (array k of size(last): fst(last[k]), fst(run)) }";

/// The columns, down to the diagonal, of the inverse of the first `n` columns of a triangular `r`.
const INVERT: &str = "do {
    run <~ chain v from ([]. array(array(real))) of n: do {
      j = size(v);
      column = array i of j + 1: (if i < j: -(summate k from i to j: r[j][k] * v[k][i]) else: 1);
      return ((), array k of j + 1: (if k < j: v[k] else: column)) };
    return snd(run) }";

const APPEND: &str =
    "array j of size(a) + size(b): (if j < size(a): a[j] else: b[abs(j - size(a))])";

/// A weighted square in each row of a loop, some of whose unknowns run along inner sums.
pub(super) struct Design {
    /// What multiplies the sum of all the squares.
    scale: Term,
    /// Each unknown with its column, which holds the root of the weight.
    scalars: Vec<[Term; 2]>,
    vectors: Vec<(Indices, [Term; 2])>,
    offset: Term,
}

/// The loop and the term of the sum that a variable is.
fn dot_product(algebra: &mut Algebra, var: Var) -> Option<(Indices, Sum)> {
    let Op::Fold { fold: Fold::Sum, lo, hi, index, ref body } = algebra.locals.get(var.into())?.op
    else {
        return None;
    };
    let is_plain = lo == nat(0) && algebra.is_coefficient(hi) && algebra.vars[var].ty == Type::Real;
    is_plain.then(|| (Indices { index, lo, hi }, algebra.expand(body.results[0], Form::Plain)))
}

impl Design {
    pub fn of(
        algebra: &mut Algebra,
        index: Var,
        monomial: &Monomial,
        coefficient: &Term,
    ) -> Option<Design> {
        let ((row, scale), (sign, weight)) =
            (monomial.split_square()?, signed(coefficient.clone())?);
        let value = |algebra: &Algebra, monomial: Monomial| {
            let is_invariant = algebra.is_invariant(&monomial, index);
            is_invariant.then(|| algebra.value(&Sum::term(monomial, Term::number(1.0))))
        };
        let (scale, root) = (sign * value(algebra, scale)?, weight.power(0.5));
        let mut design =
            Design { scale, scalars: Vec::new(), vectors: Vec::new(), offset: Term::number(0.0) };
        for (monomial, column) in row.0.iter().cloned() {
            let column = root.clone() * column;
            if monomial.0.is_empty() {
                design.offset = column;
            } else if let Some(unknown) = value(algebra, monomial.clone()) {
                design.scalars.push([unknown, column]);
            } else {
                let is_moving = |power: &(Factor, f64)| {
                    !algebra.is_invariant(&Monomial(vec![power.clone()]), index)
                };
                let (moving, rest): (Vec<_>, Vec<_>) = monomial.0.into_iter().partition(is_moving);
                let [(Factor::Var(var), 1.0)] = moving[..] else { return None };
                let (along, each) = dot_product(algebra, var)?;
                if along
                    .hi
                    .var()
                    .is_some_and(|hi| algebra.locals.any_source(hi, &|source| source == index))
                {
                    return None;
                }
                for (inner, entry) in each.0 {
                    let unknown = value(algebra, inner.times(&Monomial(rest.clone())))?;
                    design.vectors.push((along, [unknown, column.clone() * entry]));
                }
            }
        }
        (!design.vectors.is_empty()).then_some(design)
    }
}

/// Rows of the form `(entry(bin) · x + offset)²`, one for each iteration of a loop.
struct Rows {
    over: Option<Indices>,
    entry: Term,
    offset: Term,
}

/// The draw of a plate that does nothing but make one normal or flat draw in each iteration.
fn prior(statement: &Statement) -> Option<(Family, &[Operand])> {
    let Op::Plate { body, .. } = &statement.op else { return None };
    let (Statement { outs, op: Op::Draw(family, parameters), .. }, before) =
        body.statements.split_last()?
    else {
        return None;
    };
    let is_pure = |each: &Statement| {
        matches!(each.op, Op::Prim(..) | Op::Alias(..) | Op::Index(..) | Op::Size(_))
    };
    (is_gaussian(*family, parameters)
        && body.results == [outs[0].into()]
        && before.iter().all(is_pure))
    .then_some((*family, parameters))
}

pub(super) fn is_gaussian(family: Family, parameters: &[Operand]) -> bool {
    let whole_line =
        [f64::NEG_INFINITY, f64::INFINITY].map(|end| Operand::from(Literal::Real(end)));
    family == Family::Normal || family == Family::Lebesgue && parameters == whole_line
}

/// Moves scalar normal draws after an array of coefficients, so that they are integrated out first.
/// The array can then take in what that leaves, which would not work the other way iteration.
pub(super) fn put_vectors_first(statements: &mut Vec<Statement>) {
    let Some(last) = statements.iter().rposition(|statement| prior(statement).is_some()) else {
        return;
    };
    let array = Operand::Var(statements[last].outs[0]);
    let sums_over = |op: &Op| {
        matches!(op, Op::Fold { .. })
            && op.runs(&|op| matches!(op, Op::Index(of, _) if *of == array))
    };
    if !statements[last..].iter().any(|statement| statement.op.runs(&sums_over)) {
        return;
    }
    let (mut read, mut moved) = (FxHashSet::default(), Vec::new());
    let first = statements[..last]
        .iter()
        .rposition(|each| each.op.runs(&Op::is_weight))
        .map_or(0, |at| at + 1);
    for position in (first..=last).rev() {
        let Statement { op, outs, .. } = &statements[position];
        if matches!(op, Op::Draw(family, parameters) if is_gaussian(*family, parameters))
            && !read.contains(&Operand::Var(outs[0]))
        {
            moved.push(statements.remove(position));
        } else {
            op.for_each_use(&mut |operand| read.extend([operand]));
        }
    }
    let after = last + 1 - moved.len();
    statements.splice(after..after, moved.into_iter().rev());
}

impl Simplifier {
    pub(super) fn factorise(&mut self, columns: Operand, kept: Operand) -> [Operand; 2] {
        let both = self.builder.formula(FACTORISE, &[("z", columns), ("kept", kept)], None);
        [both[0], both[1]]
    }

    pub(super) fn concatenate(&mut self, arrays: Vec<Operand>) -> Operand {
        let joined = arrays
            .into_iter()
            .reduce(|a, b| self.builder.formula(APPEND, &[("a", a), ("b", b)], None)[0]);
        joined.expect("there is an array")
    }

    /// A term's value in each iteration of a loop, or its one value, as an array.
    fn column(&mut self, writer: &Writer, over: Option<Indices>, term: &Term) -> Operand {
        let mut writer = writer.clone();
        let Some(over) = over else {
            let value = writer.term(self, term);
            return self.builder.array(vec![value], Type::Real);
        };
        let (_, rows) = writer.prepare(self, over, std::slice::from_ref(term));
        self.plate(rows, |s, row| vec![writer.inside(over.index, row).term(s, term)])[0]
    }

    /// Writes the weight of a design's rows from its factorisation: a factor for each scalar, which
    /// no later row holds, and a plate for the other rows.
    pub(super) fn write_design(&mut self, writer: &mut Writer, over: Indices, design: &Design) {
        let scalars: Vec<Operand> = design
            .scalars
            .iter()
            .map(|[_, column]| self.column(writer, Some(over), column))
            .collect();
        let (kept, column) = (nat(scalars.len()), Type::array(Type::Real));
        let (mut blocks, mut starts) =
            (vec![self.builder.array(scalars, column.clone())], vec![kept]);
        for (along, [_, entry]) in &design.vectors {
            let count = writer.operand(self, along.hi);
            blocks.extend(self.plate(count, |s, k| {
                vec![s.column(&writer.inside(along.index, k), Some(over), entry)]
            }));
            starts.push(self.builder.prim(Prim::Add, &[starts[starts.len() - 1], count]));
        }
        let offset = self.column(writer, Some(over), &design.offset);
        blocks.push(self.builder.array(vec![offset], column));
        let columns = self.concatenate(blocks);
        let [d, r] = self.factorise(columns, kept);
        // The entries of `R` for some columns, row by row.
        let slice = |s: &mut Self, from: Operand, count: Operand| {
            let text = "array k of size(d): array j of n: (if k < size(r[first + j]): r[first + j][k] else: 0)";
            s.builder.formula(text, &[("d", d), ("r", r), ("first", from), ("n", count)], None)[0]
        };
        let (of_scalars, of_offset) =
            (slice(self, nat(0), kept), slice(self, starts[starts.len() - 1], nat(1)));
        let mut of_vectors = Vec::new();
        for ((along, [unknown, _]), &start) in design.vectors.iter().zip(&starts) {
            let count = writer.operand(self, along.hi);
            of_vectors.push((*along, unknown, count, slice(self, start, count)));
        }
        let scale = writer.term(self, &design.scale);
        let unknowns: Vec<Operand> =
            design.scalars.iter().map(|[unknown, _]| writer.term(self, unknown)).collect();
        let weigh = |s: &mut Self, row: Operand, first: usize| {
            let term = |s: &mut Self, matrix, position, unknown| {
                s.formula(
                    "m[row][j] * b",
                    &[("m", matrix), ("row", row), ("j", position), ("b", unknown)],
                    Type::Real,
                )
            };
            let mut terms = vec![term(s, of_offset, nat(0), Literal::Real(1.0).into())];
            terms.extend((first..unknowns.len()).map(|j| term(s, of_scalars, nat(j), unknowns[j])));
            for &(along, unknown, count, matrix) in &of_vectors {
                s.builder.index(matrix, row);
                terms.push(s.fold(Fold::Sum, nat(0), count, |s, k| {
                    let unknown = writer.inside(along.index, k).term(s, unknown);
                    term(s, matrix, k, unknown)
                }));
            }
            let total = terms
                .into_iter()
                .reduce(|a, b| s.builder.prim(Prim::Add, &[a, b]))
                .expect("the offset");
            let arguments = [("scale", scale), ("d", d), ("row", row), ("total", total)];
            let weight = s.formula("exp(scale * d[row] * total ^ 2)", &arguments, Type::Prob);
            s.builder.emit(Op::Factor(weight), [])
        };
        (0..unknowns.len()).for_each(|row| drop(weigh(self, nat(row), row)));
        let others = self.formula("abs(size(d) - n)", &[("d", d), ("n", kept)], Type::Nat);
        self.plate(others, |s, row| {
            let row = s.builder.prim(Prim::Add, &[row, kept]);
            weigh(s, row, unknowns.len())
        });
    }

    /// Draws an array of normal or flat coefficients from its joint posterior. All the weights on it
    /// must be squares of sums over it, in which nothing else varies from sample to sample.
    pub(super) fn condition_vector(
        &mut self,
        statement: &Statement,
        rest: &mut Rest,
    ) -> Option<()> {
        let (family, parameters) = prior(statement)?;
        let (Op::Plate { size, index, .. }, array) = (&statement.op, statement.outs[0]) else {
            return None;
        };
        let (size, index) = (*size, *index);
        if parameters.iter().chain([&size]).any(|&operand| self.facts.is_varying(operand)) {
            return None;
        }
        let mut slice = self.slice(&[array], rest).filter(|slice| !guards_vector(slice, rest))?;
        let is_summed = |position: usize| {
            rest.statements[position].op.runs(&|op| matches!(op, Op::Fold { .. }))
        };
        if !slice.dependents.iter().any(|dependent| is_summed(dependent.position)) {
            return None;
        }
        let mut likelihood = self
            .likelihood(&mut slice, rest)
            .filter(|all| family == Family::Normal || !all.has_guards)?;
        likelihood.others.push(statement.keeping(&|_| false));
        let (bin, locals, role) =
            (self.builder.fresh(None, Type::Nat), likelihood.locals(), |var| slice.role(var));
        let mut algebra = Algebra::new(&self.facts, &self.builder.vars, &locals, &role);
        let (mut rows, mut constant) = (Vec::new(), Term::number(0.0));
        for weight in &likelihood.weights {
            let (over, statements) = match weight.op {
                Op::Plate { size, index, ref body } => {
                    (Some(Indices { index, lo: nat(0), hi: size }), &body.statements[..])
                }
                _ => (None, std::slice::from_ref(weight)),
            };
            let mut each = algebra.log_weight(statements)?;
            let own = each.take(&Monomial::default());
            constant = constant
                + over.map_or(own.clone(), |over| own.sum(over, &self.facts, &self.builder.vars));
            for (monomial, coefficient) in each.0 {
                let is_fixed = over.is_none_or(|over| !self.facts.is_varying(over.hi));
                rows.push(
                    Rows::of(&mut algebra, over, (array, bin), &monomial, coefficient)
                        .filter(|_| is_fixed)?,
                );
            }
        }
        let (prior_loop, tau) = (Indices { index, lo: nat(0), hi: size }, std::f64::consts::TAU);
        let mut normaliser = Term::number(0.5 * tau.ln());
        if family == Family::Normal {
            let [mean, sd] = [0, 1].map(|which| algebra.real(parameters[which]));
            let is_own =
                Term::prim(Prim::Equal, vec![algebra.term(index.into()), algebra.term(bin.into())]);
            let entry = Term::select(&is_own, Term::number(1.0) / sd.clone(), Term::number(0.0));
            normaliser = -sd.log();
            rows.push(Rows { over: Some(prior_loop), entry, offset: -mean / sd });
        } else if rows.is_empty() {
            return None;
        }
        let constant = constant + normaliser.sum(prior_loop, &self.facts, &self.builder.vars);

        let mut writer = Writer::new(&locals);
        let checks = self.block(|s| {
            s.plate(size, |s, position| {
                let mut writer = writer.inside(index, position);
                let parameters: Vec<Operand> =
                    parameters.iter().map(|&operand| writer.operand(s, operand)).collect();
                s.require(family, &parameters, Operands::StillUsed);
                Vec::new()
            })
        });
        self.impose(checks.statements);
        let reference = self.plate(size, |_, _| vec![Literal::Real(REFERENCE).into()])[0];
        self.absorb((array, reference), &likelihood, &slice, rest);
        let stack = |s: &mut Self, writer: &Writer, term: &dyn Fn(&Rows) -> &Term| {
            let parts = rows.iter().map(|rows| s.column(writer, rows.over, term(rows))).collect();
            s.concatenate(parts)
        };
        let entries =
            self.plate(size, |s, k| vec![stack(s, &writer.inside(bin, k), &|rows| &rows.entry)])[0];
        let offset = stack(self, &writer, &|rows| &rows.offset);
        let offset = self.builder.array(vec![offset], Type::array(Type::Real));
        let columns = self.concatenate(vec![entries, offset]);
        let count = self.builder.size(columns);
        let [d, r] = self.factorise(columns, count);
        let arguments = [("d", d), ("r", r), ("n", size), ("c", writer.term(self, &constant))];
        if family == Family::Lebesgue {
            let holds = self.formula("0 < (product k from 0 to n: d[k])", &arguments, Type::Bool);
            self.check_proper(holds);
        }
        let mass = self.formula(
            "exp(c - d[n] / 2) / sqrt(product k from 0 to n: d[k])",
            &arguments,
            Type::Prob,
        );
        self.builder.emit(Op::Factor(mass), []);
        let inverse = self.builder.formula(INVERT, &arguments, None)[0];
        let rotated = self.plate(size, |s, k| {
            let moments = s.builder.formula(
                "(-r[n][k], 1 / sqrt(d[k]))",
                &[&arguments[..], &[("k", k)]].concat(),
                None,
            );
            vec![s.valid_draw(Family::Normal, moments)]
        })[0];
        let index = self.builder.fresh(Some("i".into()), Type::Nat);
        let arguments = [("v", inverse), ("u", rotated), ("n", size), ("i", index.into())];
        let body = self.block(|s| {
            vec![s.formula("summate j from i to n: v[j][i] * u[j]", &arguments, Type::Real)]
        });
        self.builder.push(Statement {
            outs: vec![array],
            op: Op::Plate { size, index, body },
            span: statement.span,
        });
        self.refresh(rest);
        Some(())
    }
}

impl Rows {
    /// The rows of a term `-½ p (…)²` of a log weight, as a function of `bin`, a position in `array`.
    fn of(
        algebra: &mut Algebra,
        over: Option<Indices>,
        (array, bin): (Var, Var),
        monomial: &Monomial,
        coefficient: Term,
    ) -> Option<Rows> {
        let mut row = match &monomial.0[..] {
            [(Factor::Square(row), 1.0)] => (**row).clone(),
            [(factor @ Factor::Var(_), 2.0)] => Sum::of(factor.clone()),
            _ => return None,
        };
        let precision =
            Some(Term::number(-2.0) * coefficient).filter(|p| p.range().lo.at >= 0.0)?;
        let (mut offset, mut entry) = (row.take(&Monomial::default()), Term::number(0.0));
        // The position of the element that a monomial is, if reading it cannot fail.
        let element = |algebra: &Algebra, monomial: &Monomial| {
            let [(Factor::Var(var), 1.0)] = monomial.0[..] else { return None };
            let op @ &Op::Index(of, position) = &algebra.locals.get(var.into())?.op else {
                return None;
            };
            let is_element = of == array.into() && algebra.is_coefficient(position);
            (is_element && !algebra.facts.may_fail(op, algebra.vars)).then_some(position)
        };
        for (monomial, slope) in row.0 {
            if let Some(position) = element(algebra, &monomial) {
                let is_here =
                    Term::prim(Prim::Equal, vec![algebra.term(position), algebra.term(bin.into())]);
                entry = entry + Term::select(&is_here, slope, Term::number(0.0));
                continue;
            }
            let [(Factor::Var(var), 1.0)] = monomial.0[..] else { return None };
            let (along, mut each) = dot_product(algebra, var)?;
            let constant = each.take(&Monomial::default()).sum(along, algebra.facts, algebra.vars);
            let [(inner, factor)] = &each.0[..] else { return None };
            if element(algebra, inner)? != along.index.into()
                || !algebra.facts.shapes.is_size_of(along.hi, array.into())
            {
                return None;
            }
            (offset, entry) =
                (offset + slope.clone() * constant, entry + slope * factor.at(along.index, bin));
        }
        let [entry, offset] = [entry, offset].map(|term| precision.power(0.5) * term);
        (!entry.is_varying() && !offset.is_varying()).then_some(Rows { over, entry, offset })
    }
}
