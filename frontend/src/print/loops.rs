//! The statements that repeat a block.

use super::Printer;
use super::blocks::{Mode, bound};
use super::forms::{self, binary, negate, node, number, word};
use super::terms::{Term, named};
use super::values::tuple_type;
use crate::ir::{self, Block, Fold, Literal, Op, Operand, Var};
use crate::syntax::ast::{Expr, Form, Loop, Operator, Parameter, Reducer, Statement};
use crate::tables::Prim;
use crate::types::Name;
use crate::types::Type::{self, Int, Nat, Prob, Real};

impl Printer<'_> {
    /// The tuple of one element from each of these arrays.
    pub fn row_type(&self, columns: &[Var]) -> Type {
        tuple_type(columns.iter().map(|&column| self.program.vars[column].ty.parts()[0].clone()))
    }

    fn index(&mut self, var: Var) -> Name {
        if self.uses[var].count == 0 {
            return "_".into();
        }
        let info = &self.program.vars[var];
        let name = self.names.index(info.name.as_deref());
        self.terms.insert(var, named(&name, info.ty.clone()));
        name
    }

    /// Runs `var` from `lo` to `hi` by an index from 0: gives that index and where it ends.
    fn counted(&mut self, var: Var, lo: Operand, hi: Operand) -> (Name, Expr) {
        if lo == Operand::Literal(Literal::Nat(0)) {
            return (self.index(var), self.loose(hi));
        }
        let index = self.names.index(None);
        let expr = binary(self.exact(lo), Operator::Add, forms::name(&index));
        self.terms.insert(var, Term { expr, ty: self.program.vars[var].ty.clone() });
        let length = binary(self.loose(hi), Operator::Subtract, self.loose(lo));
        (index, self.names.call("max", vec![length, number(0)]))
    }

    pub fn looping(&mut self, op: &Op, result_type: &Type, mode: Mode) -> Expr {
        let mark = self.names.mark();
        let expr = match op {
            Op::Plate { size, index, body } => {
                let (size, index) = (self.loose(*size), self.index(*index));
                let kind = if mode == Mode::Pure { Loop::Array } else { Loop::Plate };
                let mode = if body.results.is_empty() { Mode::Weight } else { mode };
                forms::looping(
                    kind,
                    &index,
                    vec![size, self.block(body, result_type.parts()[0], mode)],
                )
            }
            Op::Fold { fold: fold @ (Fold::Sum | Fold::Product), lo, hi, index, body } => {
                let (lo, hi, index) = (self.exact(*lo), self.loose(*hi), self.index(*index));
                let kind = if *fold == Fold::Sum { Loop::Summate } else { Loop::Product };
                forms::looping(
                    kind,
                    &index,
                    vec![lo, hi, self.block(body, result_type, Mode::Pure)],
                )
            }
            Op::Fold { fold, lo, hi, index, body } => {
                let (index, size) = self.counted(*index, *lo, *hi);
                let terms = forms::looping(
                    Loop::Array,
                    &index,
                    vec![size, self.block(body, result_type, Mode::Pure)],
                );
                let (combine, neutral) = match (fold, result_type) {
                    (Fold::Max, Nat | Prob) => ("max", Literal::Nat(0)),
                    (Fold::Max, Int) => ("max", Literal::Int(i64::MIN)),
                    (Fold::Max, _) => ("max", Literal::Real(f64::NEG_INFINITY)),
                    (_, Nat | Int) => ("min", Literal::Nat(i64::MAX)),
                    _ => ("min", Literal::Prob(f64::INFINITY)),
                };
                let arguments =
                    vec![self.names.built_in(combine), self.literal(neutral).expr, terms];
                self.names.call("reduce", arguments)
            }
            Op::Tally { bins, lo, hi, index, body } => {
                let (index, end) = self.counted(*index, *lo, *hi);
                let [bin, amount] = [(0, &Nat), (1, result_type.parts()[0])].map(|(k, ty)| {
                    self.block_giving(&body.statements, &body.results[k..=k], ty, Mode::Pure)
                });
                let reducer = Reducer::Index(
                    word("bin'"),
                    [self.loose(*bins), bin],
                    Box::new(Reducer::Add(amount)),
                );
                node(Form::Bucket(word(&index), Box::new([number(0), end]), Box::new(reducer)))
            }
            Op::Integral { lo, hi, variable, body } => {
                self.integral([*lo, *hi], *variable, body, result_type)
            }
            Op::Expect(body) => self.expectation(body, result_type),
            _ => unreachable!("the other statements are not loops"),
        };
        self.names.restore(mark);
        expr
    }

    fn expectation(&mut self, body: &Block, result_type: &Type) -> Expr {
        let acts = |statement: &&ir::Statement| statement.op.has_effects(&self.program.functions);
        let pure = body.statements.iter().rev().take_while(|statement| !acts(statement)).count();
        let (effects, rest) = body.statements.split_at(body.statements.len() - pure);
        if let [ir::Statement { outs, op: Op::Draw(family, parameters), .. }] = effects {
            let (measure, name) =
                (self.applied(family.entry().name, parameters), self.name(outs[0]));
            let integrand = self.block_giving(rest, &body.results, result_type, Mode::Pure);
            return forms::looping(Loop::Expect, &name, vec![measure, integrand]);
        }
        let measure = self.block(body, result_type, Mode::Measure);
        forms::looping(Loop::Expect, "x", vec![measure, forms::name("x")])
    }

    fn integral(
        &mut self,
        bounds: [Operand; 2],
        variable: Var,
        body: &Block,
        result_type: &Type,
    ) -> Expr {
        let [lo, hi] = bounds.map(|bound| self.term(bound));
        let (name, ty) = (self.name(variable), self.program.vars[variable].ty.clone());
        if ty == Prob {
            let expr = self.names.call("real2prob", vec![forms::name(&name)]);
            self.terms.insert(variable, Term { expr, ty: Prob });
        }
        let mut integrand = self.block(body, result_type, Mode::Pure);
        if ty.is_continuous() {
            return forms::looping(Loop::Integrate, &name, vec![lo.expr, hi.expr, integrand]);
        }
        let [from_infinity, to_infinity] =
            bounds.map(|bound| bound.literal().is_some_and(|bound| bound.as_f64().is_infinite()));
        let start = match (&lo.ty, &ty) {
            (_, Nat) if from_infinity => number(0),
            _ if from_infinity => lo.expr,
            (Nat, _) | (Int, Int) => self.widened(lo, &ty),
            _ => {
                let ceiling = negate(self.names.call("floor", vec![negate(lo.expr)]));
                if ty == Nat {
                    let start = self.names.call("max", vec![ceiling, number(0)]);
                    self.names.call("int2nat", vec![start])
                } else {
                    ceiling
                }
            }
        };
        let mut end = hi.expr;
        if matches!(hi.ty, Prob | Real) && !to_infinity {
            // The bound may turn out to be infinite, and only a literal `∞` makes a sum endless.
            let within = binary(forms::name(&name), Operator::Less, end);
            (integrand, end) = (forms::choice(within, integrand, number(0)), node(Form::Infinity));
        }
        forms::looping(Loop::Summate, &name, vec![start, end, integrand])
    }

    /// A chain's index, if it is used, becomes the last part of its state.
    #[expect(clippy::too_many_arguments, reason = "they are the fields of the statement")]
    pub fn chain(
        &mut self,
        steps: Operand,
        index: Var,
        state: &[(Var, Operand)],
        body: &Block,
        outs: &[Var],
        mode: Mode,
        written: &mut Vec<Statement>,
    ) {
        let (last, columns) = outs.split_at(state.len());
        if mode == Mode::Pure
            && let Some(sums) = self.running_sums((steps, index), state, body, outs)
        {
            let pattern = self.unpack(&self.tuple_of(columns), columns, &mut Vec::new());
            return written.push(bound(pattern, sums, mode));
        }
        let (mut carried, mut start): (Vec<Var>, Vec<Operand>) = state.iter().copied().unzip();
        let (next, outputs) = body.results.split_at(state.len());
        let mut results = [outputs, next].concat();
        // A variable past the program's own stands for the next index.
        let successor = Var::from_u32(self.program.vars.len() as u32 + index.as_u32());
        let is_counted = self.uses[index].count > 0;
        if is_counted {
            carried.push(index);
            start.push(Literal::Nat(0).into());
            results.push(successor.into());
        }
        let (row, state) = (self.row_type(columns), self.tuple_of(&carried));
        let (start, steps) = (self.pack(&state, &start), self.loose(steps));
        let step_type = if mode == Mode::Pure && columns.is_empty() {
            state.clone()
        } else {
            Type::pair(row.clone(), state.clone())
        };

        let (mark, mut unpacking) = (self.names.mark(), Vec::new());
        let wanted =
            if let [only] = carried[..] { self.program.vars[only].name.clone() } else { None };
        let name = self.names.fresh(wanted.as_deref());
        let parameter = self.parameter(name.clone(), &state, &carried, &mut unpacking);
        if is_counted {
            let expr = binary(self.loose(index.into()), Operator::Add, number(1));
            self.terms.insert(successor, Term { expr, ty: Nat });
        }
        let step = forms::block(
            unpacking,
            self.block_giving(&body.statements, &results, &step_type, mode),
        );
        self.names.restore(mark);

        let mut after = Vec::new();
        let value = match mode {
            Mode::Pure if columns.is_empty() => self.iterate(parameter, step, start, steps),
            Mode::Pure => self.scan(parameter, step, start, steps),
            _ => node(Form::Chain(forms::binder(&name), None, Box::new([start, steps, step]))),
        };
        let pattern = match (mode, columns) {
            (Mode::Pure, []) => self.unpack(&state, last, &mut after),
            (_, []) => self.unpack(&Type::pair(Type::Unit, state), last, &mut after),
            _ => self.unpack(
                &Type::pair(Type::array(row), state),
                &[columns, last].concat(),
                &mut after,
            ),
        };
        written.push(bound(pattern, value, mode));
        written.append(&mut after);
    }

    /// A call of `cumsum`, for a chain that only gives each sum so far.
    fn running_sums(
        &mut self,
        (steps, index): (Operand, Var),
        state: &[(Var, Operand)],
        body: &Block,
        outs: &[Var],
    ) -> Option<Expr> {
        let (&[(so_far, start)], (step, before)) = (state, body.statements.split_last()?) else {
            return None;
        };
        let Op::Prim(Prim::Add, both) = &step.op else { return None };
        let is_scan = body.results == [step.outs[0].into(); 2]
            && both[0] == so_far.into()
            && start.literal()?.as_f64() == 0.0;
        if !is_scan || self.uses[so_far].count > 1 || self.uses[outs[0]].count > 0 {
            return None;
        }
        let (mark, ty) = (self.names.mark(), self.program.vars[so_far].ty.clone());
        let (size, index) = (self.loose(steps), self.index(index));
        let term = self.block_giving(before, &both[1..], &ty, Mode::Pure);
        self.names.restore(mark);
        Some(self.names.call("cumsum", vec![forms::looping(Loop::Array, &index, vec![size, term])]))
    }

    /// `steps` applications of a function, as a `reduce` that ignores its array's elements.
    fn iterate(&mut self, state: Parameter, step: Expr, start: Expr, steps: Expr) -> Expr {
        let ignored = Parameter { name: word("_"), ty: state.ty.clone() };
        let elements = forms::looping(Loop::Array, "_", vec![steps, start.clone()]);
        self.names.call(
            "reduce",
            vec![forms::function(state, forms::function(ignored, step)), start, elements],
        )
    }

    /// Outside a measure the language has no scan, so each output comes from a loop of its own.
    fn scan(&mut self, state: Parameter, step: Expr, start: Expr, steps: Expr) -> Expr {
        let mark = self.names.mark();
        let (function, index) = (self.names.fresh(Some("step")), self.names.index(None));
        let before = Parameter { name: word(&self.names.fresh(None)), ty: state.ty.clone() };
        let half = |printer: &mut Self, half, state| {
            printer.names.call(half, vec![forms::call(forms::name(&function), vec![state])])
        };
        let advance = half(self, "snd", forms::name(&before.name.name));
        let so_far =
            self.iterate(before.clone(), advance.clone(), start.clone(), forms::name(&index));
        let outputs =
            forms::looping(Loop::Array, &index, vec![steps.clone(), half(self, "fst", so_far)]);
        let both = forms::tuple(vec![outputs, self.iterate(before, advance, start, steps)]);
        self.names.restore(mark);
        forms::block(
            vec![Statement::Let(forms::binder(&function), forms::function(state, step))],
            both,
        )
    }
}
