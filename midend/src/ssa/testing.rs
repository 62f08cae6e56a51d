//! Reads the text that `hkc dump ssa` prints, so that a pass can be tested on a few lines of it.
//!
//! Values may have any names, and `setup` is left out. Every check has site 0. Only constants, lengths
//! and draws get a range, and the builder works out the others when a pass copies them.

use hkc_runtime::abi::{Math, Noise};
use rustc_hash::FxHashMap;

use super::print::snake_case;
use super::{
    Arith, Combine, Function, Inst, Kernel, LaneLayout, Op, Range, Region, Shape, Site, Size, Ty,
    Value, verify,
};

/// The text of a kernel after a pass, which must change it and leave it valid.
pub fn after(pass: impl FnOnce(&mut Kernel), text: &str) -> String {
    let mut kernel = parse(text);
    assert_eq!(verify(&kernel), Ok(()));
    let before = printed(&kernel);
    pass(&mut kernel);
    kernel.forget_lost_sizes();
    assert_eq!(verify(&kernel), Ok(()), "{kernel}");
    assert_ne!(printed(&kernel), before, "the pass did nothing");
    printed(&kernel)
}

/// Leaves out an empty `setup`.
pub fn printed(kernel: &Kernel) -> String {
    kernel.to_string().replace("setup {\n}\n", "")
}

pub fn parse(text: &str) -> Kernel {
    parse_with_names(text).0
}

/// Also gives the value of each name.
pub fn parse_with_names(text: &str) -> (Kernel, FxHashMap<&str, Value>) {
    let lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
    let site = Site { message: "it fails".into(), is_double: [false; 2], span: Default::default() };
    let kernel = Kernel { sites: vec![site], ..Kernel::default() };
    let mut parser = Parser { lines, kernel, names: FxHashMap::default() };
    while let Some(line) = parser.lines.next() {
        let (name, params) = split_opening(line).expect("a function or `run` opens here");
        if name == "run" {
            parser.kernel.run = parser.region(params).0;
            continue;
        }
        parser.kernel.functions.push(Function { name: name.into(), ..Function::default() });
        let body = parser.region(params).0;
        let function = parser.kernel.functions.last_mut().expect("it was just added");
        function.draws = body.any(&mut |inst| matches!(inst.op, Op::Noise(..)));
        function.body = body;
    }
    (parser.kernel, parser.names)
}

/// Splits `head |params| {`.
fn split_opening(line: &str) -> Option<(&str, &str)> {
    let line = line.strip_suffix(" {")?;
    Some(line.trim_end_matches('|').split_once(" |").unwrap_or((line, "")))
}

struct Parser<'a, Lines> {
    lines: Lines,
    kernel: Kernel,
    names: FxHashMap<&'a str, Value>,
}

impl<'a, Lines: Iterator<Item = &'a str>> Parser<'a, Lines> {
    /// Also says whether another region follows it.
    fn region(&mut self, params: &'a str) -> (Region, bool) {
        let mut region = Region { params: self.declarations(params), ..Region::default() };
        loop {
            match self.lines.next().expect("every region is closed") {
                "}" => return (region, false),
                "} {" => return (region, true),
                line => match line.strip_prefix("yield ") {
                    Some(results) => region.results = self.operands(results),
                    None => region.insts.push(self.inst(line)),
                },
            }
        }
    }

    fn inst(&mut self, line: &'a str) -> Inst {
        let opening = split_opening(line);
        let head = opening.map_or(line, |(head, _)| head);
        let (outs, call) = head.split_once(" = ").unwrap_or(("", head));
        let (name, args) = call.split_once(' ').unwrap_or((call, ""));
        let mut inst = Inst::new(self.declarations(outs), self.op(name), self.operands(args));
        match inst.op {
            Op::Length => self.kernel.values[inst.outs[0]].range = Range::LENGTH,
            Op::Noise(noise, _) => self.kernel.values[inst.outs[0]].range = Range::of_noise(noise),
            _ => {}
        }
        let mut next = opening.map(|(_, params)| params);
        while let Some(params) = next {
            let (region, has_more) = self.region(params);
            inst.regions.push(region);
            next = has_more.then_some("");
        }
        inst
    }

    fn declarations(&mut self, text: &'a str) -> Vec<Value> {
        let declare = |declaration: &'a str| {
            let (name, ty) = declaration.split_once(": ").expect("a declaration has a type");
            let mut levels = ty.split('[').map(|level| level.trim_end_matches(']'));
            let scalar = match levels.next().unwrap_or(ty) {
                "bool" => Ty::BOOL,
                "int" => Ty::INT,
                "float" => Ty::FLOAT,
                other => panic!("`{other}` is not a type"),
            };
            let size = |(depth, level)| match (depth, level) {
                (0, "") | (_, "=") => Size::Even,
                (_, "") => Size::Ragged,
                _ => Size::Value(self.operands(level)[0]),
            };
            let shape = Shape(levels.enumerate().map(size).collect());
            let ty = Ty { rank: shape.0.len() as u32, ..scalar };
            let value = self.kernel.values.fresh(ty, Range::of(ty));
            self.kernel.values[value].shape = shape;
            self.kernel.values[value].layout = LaneLayout(name.starts_with('~').into());
            self.names.insert(name, value);
            value
        };
        text.split_terminator(", ").map(declare).collect()
    }

    fn operands(&mut self, text: &str) -> Vec<Value> {
        let values = &mut self.kernel.values;
        let operand = |word: &str| {
            (self.names.get(word).copied())
                .or_else(|| word.parse().ok().map(|truth| values.bool(truth)))
                .or_else(|| word.parse().ok().map(|whole| values.int(whole)))
                .or_else(|| word.parse().ok().map(|number| values.float(number)))
                .unwrap_or_else(|| panic!("`{word}` is not defined"))
        };
        text.split_terminator(", ").map(operand).collect()
    }

    fn op(&self, name: &str) -> Op {
        use Arith::*;
        use Op::{
            Call, Check, Emit, Filled, For, Freeze, If, Input, Length, Load, Position, Scope,
            Update,
        };
        let arithmetic = [
            Add,
            Sub,
            Mul,
            Div,
            Neg,
            Abs,
            Floor,
            Less,
            Equal,
            Not,
            Select,
            ToFloat,
            AddWeight,
            InvalidWeight,
        ];
        let plain = [Length, Load, Filled, Freeze, Position, Check, Emit, For, If { rare: false }];
        let op = match name.split_once('.').unwrap_or((name, "")) {
            ("if", "rare") => Some(If { rare: true }),
            ("scope", kind) => Some(Scope { weighted: kind == "weighted" }),
            ("update", "add") => Some(Update(Combine::Add)),
            ("input", leaf) => leaf.parse().ok().map(Input),
            ("draw", name) => {
                Noise::ALL.iter().find(|noise| noise.name() == name).map(|n| Op::Noise(*n, 0))
            }
            ("call", name) => {
                self.kernel.functions.iter().position(|f| f.name == name).map(|k| Call(k as u32))
            }
            _ => (plain.into_iter().find(|op| snake_case(op) == name))
                .or(arithmetic.into_iter().find(|op| snake_case(op) == name).map(Op::Arith))
                .or(Math::ALL.iter().find(|f| f.name() == name).map(|f| Op::Math(*f))),
        };
        op.unwrap_or_else(|| panic!("`{name}` is not among the operations that tests can write"))
    }
}
