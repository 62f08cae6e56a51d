//! The text of `hkc dump ssa`. Values are renumbered in order, and a varying one is marked `~`, as
//! is a striped level of an array. An array's type shows its [shape](super::Shape).

use std::fmt::{self, Write};

use rustc_hash::FxHashMap;

use super::{Inst, Kernel, Op, Region, Scalar, Size, Ty, Value};

struct Printer<'a> {
    kernel: &'a Kernel,
    numbers: FxHashMap<Value, usize>,
    text: String,
}

impl fmt::Display for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut printer =
            Printer { kernel: self, numbers: FxHashMap::default(), text: String::new() };
        let functions =
            self.functions.iter().map(|function| (function.name.as_str(), &function.body));
        for (name, region) in functions.chain([("setup", &self.setup), ("run", &self.run)]) {
            printer.text.push_str(name);
            printer.region(region, 0)?;
            printer.text.push('\n');
        }
        f.write_str(&printer.text)
    }
}

/// `MulAdd` as `mul_add`.
pub(super) fn snake_case(name: impl fmt::Debug) -> String {
    let mut words = String::new();
    for letter in format!("{name:?}").chars().take_while(|letter| letter.is_alphanumeric()) {
        if letter.is_uppercase() && !words.is_empty() {
            words.push('_');
        }
        words.push(letter.to_ascii_lowercase());
    }
    words
}

impl Printer<'_> {
    fn value(&mut self, value: Value) -> String {
        let data = &self.kernel.values[value];
        match (data.constant, data.ty) {
            (Some(bits), Ty::BOOL) => (bits != 0).to_string(),
            (Some(bits), Ty::INT) => (bits as i64).to_string(),
            (Some(bits), Ty::FLOAT) => format!("{:?}", f64::from_bits(bits)),
            (Some(_), _) => "[]".into(),
            (None, _) => {
                let next = self.numbers.len();
                let mark = if data.layout.varies() { "~" } else { "" };
                format!("{mark}v{}", self.numbers.entry(value).or_insert(next))
            }
        }
    }

    fn list(&mut self, values: &[Value]) -> String {
        values.iter().map(|value| self.value(*value)).collect::<Vec<_>>().join(", ")
    }

    fn declarations(&mut self, values: &[Value]) -> String {
        // A size may be declared after its array in the same list.
        self.list(values);
        let declare = |value: &Value| {
            let data = &self.kernel.values[*value];
            let scalar = match data.ty.scalar {
                Scalar::Bool => "bool",
                Scalar::Int => "int",
                Scalar::Float => "float",
            };
            let mut text = format!("{}: {scalar}", self.value(*value));
            for (level, size) in (1..).zip(&data.shape.0) {
                let striped = data.layout.0.checked_shr(level).is_some_and(|bits| bits & 1 != 0);
                let size = match size {
                    Size::Value(size) => self.value(*size),
                    Size::Even if level > 1 => "=".into(),
                    _ => String::new(),
                };
                let marked = format!("{} {size}", if striped { "~" } else { "" });
                text += &format!("[{}]", marked.trim());
            }
            text
        };
        values.iter().map(declare).collect::<Vec<_>>().join(", ")
    }

    fn region(&mut self, region: &Region, depth: usize) -> fmt::Result {
        if !region.params.is_empty() {
            let params = self.declarations(&region.params);
            write!(self.text, " |{params}|")?;
        }
        self.text.push_str(" {\n");
        let indent = "  ".repeat(depth);
        for inst in &region.insts {
            write!(self.text, "{indent}  ")?;
            self.inst(inst, depth + 1)?;
        }
        if !region.results.is_empty() {
            let results = self.list(&region.results);
            writeln!(self.text, "{indent}  yield {results}")?;
        }
        write!(self.text, "{indent}}}")
    }

    fn inst(&mut self, inst: &Inst, depth: usize) -> fmt::Result {
        if !inst.outs.is_empty() {
            let outs = self.declarations(&inst.outs);
            write!(self.text, "{outs} = ")?;
        }
        self.text += &match inst.op {
            Op::Arith(op) => snake_case(op),
            Op::Math(function) => function.name().into(),
            Op::Noise(noise, _) => format!("draw.{}", noise.name()),
            Op::Input(leaf) => format!("input.{leaf}"),
            Op::Update(combine) => format!("update.{}", snake_case(combine)),
            Op::Call(callee) => format!("call.{}", self.kernel.functions[callee as usize].name),
            Op::Field(position) => format!("field.{position}"),
            Op::Dense(dense) => {
                format!("dense.{}", snake_case(dense).replace("(_", ".").replace(')', ""))
            }
            Op::Centred(draw) => format!("centred.{draw}"),
            Op::Reduce { product } => if product { "reduce.product" } else { "reduce.sum" }.into(),
            Op::Scatter { consecutive: true } => "scatter.consecutive".into(),
            Op::If { rare: true } => "if.rare".into(),
            Op::Scope { weighted: true } => "scope.weighted".into(),
            Op::Integral { discrete: true } => "series".into(),
            op => snake_case(op),
        };
        let is_table = inst.args.len() > 16
            && inst.args.iter().all(|arg| self.kernel.values[*arg].constant.is_some());
        if is_table {
            let first = self.list(&inst.args[..4]);
            write!(self.text, " {first} and {} more", inst.args.len() - 4)?;
        } else if !inst.args.is_empty() {
            let args = self.list(&inst.args);
            write!(self.text, " {args}")?;
        }
        if inst.op == Op::Check
            && let Some(site) = self.kernel.values.as_int(inst.args[2])
        {
            write!(self.text, "  # {}", self.kernel.sites[site as usize].message)?;
        }
        inst.regions.iter().try_for_each(|region| self.region(region, depth))?;
        writeln!(self.text)
    }
}
