//! Plates, chains, sums and integrals. They all stay loops.

mod weight;

use hkc_frontend::ir::{Block, Fold, Literal, Op as Residual, Operand, Var};
use hkc_frontend::tables::Prim;
use hkc_frontend::types::Type;
use hkc_runtime::abi::{MOST_IRREGULAR_TERMS, Math};

use super::leaves::declared_range;
use super::prob::{self, Prob};
use super::{Lowered, Lowering, parts};
use crate::ssa::{Arith, Combine, Inst, Nest, Op, Range, Ty, Value};

/// The index variable of a loop, with its first value and the number of its values.
struct Interval {
    index: Var,
    lo: Value,
    count: Value,
}

impl Lowering<'_> {
    /// Lowers a loop that binds values of these types. If it `weighs`, it carries the log weight.
    pub(super) fn any_loop(&mut self, op: &Residual, weighs: bool, types: &[Type]) -> Vec<Lowered> {
        let zero = Literal::Nat(0).into();
        match op {
            Residual::Plate { size, index, body } => {
                let interval = self.interval(*index, zero, *size);
                self.chain(&interval, &[], body, weighs, types)
            }
            Residual::Chain { steps, index, state, body } => {
                let interval = self.interval(*index, zero, *steps);
                self.chain(&interval, state, body, weighs, types)
            }
            Residual::Fold { fold, lo, hi, index, body } => {
                let interval = self.interval(*index, *lo, *hi);
                vec![self.fold(*fold, &interval, body, &types[0])]
            }
            Residual::Tally { bins, lo, hi, index, body } => {
                let (interval, bins) = (self.interval(*index, *lo, *hi), self.value(*bins));
                vec![self.tally(bins, &interval, body, &types[0])]
            }
            Residual::Integral { lo, hi, variable, body } => {
                vec![self.integral([*lo, *hi], *variable, body)]
            }
            _ => unreachable!("{op:?} is not a loop"),
        }
    }

    fn interval(&mut self, index: Var, lo: Operand, hi: Operand) -> Interval {
        let (lo, hi) = (self.operand(lo), self.operand(hi));
        let span = self.apply(Prim::Sub, &Type::Int, &[hi, lo]).value();
        Interval { index, lo: lo.value(), count: self.b.with(Arith::Max, span, 0.0) }
    }

    fn enter(&mut self, interval: &Interval) {
        let step = self.b.open_loop(interval.count);
        self.env[interval.index] = Some(Lowered::Plain(self.b.add(interval.lo, step)));
    }

    fn chain(
        &mut self,
        interval: &Interval,
        state: &[(Var, Operand)],
        body: &Block,
        weighs: bool,
        types: &[Type],
    ) -> Vec<Lowered> {
        let starts: Vec<Lowered> = state.iter().map(|(_, start)| self.operand(*start)).collect();
        let before = weighs.then_some(self.log_weight);
        self.enter(interval);
        if weighs {
            self.log_weight = self.b.param(Ty::FLOAT, Range::LOG_WEIGHT);
        }
        for (var, _) in state {
            self.env[*var] = Some(self.param(&self.ty(*var)));
            self.declare(*var);
        }
        let mut results = self.block(body);
        for output in &mut results[state.len()..] {
            *output = self.stored(*output);
        }
        let after = weighs.then_some(self.log_weight);
        let region = self.b.close(after.into_iter().chain(parts(&results)).collect());
        let start: Vec<Value> = before.into_iter().chain(parts(&starts)).collect();
        let mut outs = self.b.repeat(interval.count, &start, region).into_iter();
        self.log_weight = before.and_then(|_| outs.next()).unwrap_or(self.log_weight);
        let mut starts = starts.into_iter();
        let assemble = |(ty, result): (&Type, Lowered)| {
            let in_range = starts.next().is_none_or(Lowered::is_in_range) && result.is_in_range();
            self.assemble(ty, in_range, &mut outs)
        };
        types.iter().zip(results).map(assemble).collect()
    }

    fn fold(&mut self, fold: Fold, interval: &Interval, body: &Block, ty: &Type) -> Lowered {
        let start = self.operand(identity(fold, ty).into());
        self.enter(interval);
        let term = self.block(body)[0];
        let prim = match fold {
            Fold::Sum => Prim::Add,
            Fold::Product => Prim::Mul,
            Fold::Max => Prim::Max,
            Fold::Min => Prim::Min,
        };
        match (term, fold) {
            (Lowered::Prob(term), Fold::Product) => self.product_of_probs(interval, term),
            (Lowered::Prob(term), Fold::Sum) => self.sum_of_probs(interval, term),
            _ => {
                // A sum of few small integers needs no check for overflow.
                let reach = self.b.range(term.value()).mul(self.b.range(interval.count));
                let so_far = match ty {
                    Type::Nat | Type::Int if fold == Fold::Sum && reach.fits_int() => {
                        Lowered::Plain(self.b.param(Ty::INT, reach.union(Range::new(0.0, 0.0))))
                    }
                    _ => self.param(ty),
                };
                let next = self.apply(prim, ty, &[so_far, term]);
                let region = self.b.close(next.parts());
                let outs = self.b.repeat(interval.count, &start.parts(), region);
                self.assemble(ty, term.is_in_range(), &mut outs.into_iter())
            }
        }
    }

    /// Closes a loop that sums probs.
    fn sum_of_probs(&mut self, interval: &Interval, term: Prob) -> Lowered {
        let b = &mut self.b;
        let linear = b.param(Ty::FLOAT, declared_range(&Type::Prob));
        let log = b.param(Ty::FLOAT, Range::ANY);
        let next = vec![b.add(linear, term.linear), b.math(Math::LogAddExp, &[log, term.log])];
        let (region, start) = (b.close(next), [b.float(0.0), b.float(f64::NEG_INFINITY)]);
        let outs = b.repeat(interval.count, &start, region);
        Lowered::Prob(match term.in_range {
            true => Prob::of_linear(b, outs[0]),
            false => Prob::of_parts(b, outs[0], outs[1], false),
        })
    }

    /// Closes a loop that multiplies probs, and notes whether the running double ever lost digits.
    fn product_of_probs(&mut self, interval: &Interval, term: Prob) -> Lowered {
        let b = &mut self.b;
        let plain = b.param(Ty::FLOAT, declared_range(&Type::Prob));
        let (suspect, log) = (b.param(Ty::BOOL, Range::BOOL), b.param(Ty::FLOAT, Range::ANY));
        let (lost, lost_term) = (prob::extreme(b, plain), prob::extreme(b, term.linear));
        let lost = b.or(lost, lost_term);
        let next =
            vec![b.mul(plain, term.linear), b.or(suspect, lost), b.add_weight(log, term.log)];
        let (region, start) = (b.close(next), [b.float(1.0), b.bool(false), b.float(0.0)]);
        let outs = b.repeat(interval.count, &start, region);
        Lowered::Prob(Prob::of_plain(b, outs[0], outs[1], outs[2]))
    }

    fn tally(&mut self, bins: Value, interval: &Interval, body: &Block, ty: &Type) -> Lowered {
        let element = ty.element().expect("a tally is an array");
        let forms = self.undefined(element).parts();
        let fill = |empty: &Value| {
            let ty = self.b.ty(*empty);
            self.b.effect(Op::Filled, &[bins, *empty], ty.array(), Range::of(ty))
        };
        let arrays: Vec<Value> = forms.iter().map(fill).collect();
        self.enter(interval);
        let results = self.block(body);
        let (bin, amount) = (results[0].value(), results[1]);
        self.require_below(bin, bins, "the index {0} is out of range for an array of size {1}");
        for ((array, amount), combine) in
            arrays.iter().zip(amount.parts()).zip([Combine::Add, Combine::LogAddExp])
        {
            self.b.push(Inst::new(Vec::new(), Op::Update(combine), vec![*array, bin, amount]));
        }
        // No bin overflows unless the sum of all the magnitudes does.
        let (mut start, mut next) = (Vec::new(), Vec::new());
        if !element.is_continuous() {
            let so_far = self.param(&Type::Nat);
            let magnitude = self.apply(Prim::Abs, &Type::Int, &[amount]);
            next.push(self.apply(Prim::Add, &Type::Nat, &[so_far, magnitude]).value());
            start.push(self.b.int(0));
        }
        let region = self.b.close(next);
        self.b.repeat(interval.count, &start, region);
        self.assemble(ty, amount.is_in_range(), &mut arrays.into_iter())
    }

    fn integral(&mut self, bounds: [Operand; 2], variable: Var, body: &Block) -> Lowered {
        let bounds = bounds.map(|bound| self.value(bound));
        let ty = self.ty(variable);
        let discrete = !ty.is_continuous();
        self.b.open(Nest::Loop);
        let point = self.b.param(Ty::FLOAT, Range { nan: discrete, ..declared_range(&ty) });
        self.announce_weight(variable, point, body);
        self.env[variable] = Some(match ty {
            Type::Real => Lowered::Plain(point),
            Type::Prob => Lowered::Prob(Prob::of_linear(&mut self.b, point)),
            _ => Lowered::Plain(self.b.arith(Arith::ToInt, &[point])),
        });
        let integrand = self.block(body)[0];
        let signed = match integrand {
            Lowered::Prob(prob) => vec![self.b.float(1.0), prob.log],
            real => {
                let sign = self.apply(Prim::Signum, &Type::Real, &[real]).value();
                let magnitude = self.b.abs(real.value());
                vec![sign, self.b.log(magnitude)]
            }
        };
        let region = self.b.close(signed);
        let [sign, log] = [(); 2].map(|()| self.b.values.fresh(Ty::FLOAT, Range::ANY));
        self.b.push(
            Inst::new(vec![sign, log], Op::Integral { discrete }, bounds.into()).with(region),
        );
        let diverged = self.b.is_nan(log);
        let unsigned = self.b.with(Arith::Equal, sign, 0.0);
        let too_costly = self.b.and(diverged, unsigned);
        let (what, excess) = match discrete {
            true => (
                "sum",
                format!(
                    "its terms are irregular, and more than {} million of them may count",
                    MOST_IRREGULAR_TERMS / 1_000_000
                ),
            ),
            false => {
                ("integral", "its peaks or jumps are too many or too narrow to resolve".into())
            }
        };
        let message = format!("this {what} does not converge within the limit of work: {excess}");
        self.fail_if(too_costly, &message, &[]);
        self.fail_if(
            diverged,
            &format!("this {what} from {{0}} to {{1}} does not converge"),
            &bounds,
        );
        let magnitude = Prob::of_log(&mut self.b, log);
        if let Lowered::Prob(_) = integrand {
            let reversed = self.b.with(Arith::Less, sign, 0.0);
            self.fail_if(reversed, "this integral runs backwards, from {0} to {1}", &bounds);
            return Lowered::Prob(magnitude);
        }
        Lowered::Plain(self.b.mul(sign, magnitude.linear))
    }

    /// Opens an integrand with its weight, so that the runtime has that before anything fails.
    fn announce_weight(&mut self, variable: Var, point: Value, body: &Block) {
        let (log_weight, irregular) = weight::of(self, variable, point, body);
        self.b.push(Inst::new(Vec::new(), Op::Stake { irregular }, vec![point, log_weight]));
    }
}

/// What a fold gives for no terms.
fn identity(fold: Fold, ty: &Type) -> Literal {
    let (whole, number) = match fold {
        Fold::Sum => (0, 0.0),
        Fold::Product => (1, 1.0),
        Fold::Max => (i64::MIN, f64::NEG_INFINITY),
        Fold::Min => (i64::MAX, f64::INFINITY),
    };
    match ty {
        Type::Nat => Literal::Nat(whole.max(0)),
        Type::Int => Literal::Int(whole),
        Type::Prob => Literal::Prob(number.max(0.0)),
        _ => Literal::Real(number),
    }
}
