//! The C header of a library. The functions are the same for every model, and the types its own.

use hkc_runtime::interface::{Constructor, DataType, Named, Signature};
use rustc_hash::FxHashSet;

/// The part of a model that a program sees.
pub struct Interface<'a> {
    /// The model's file name.
    pub model: &'a str,
    /// The inputs that were not fixed.
    pub inputs: Vec<Named>,
    /// The parts of the observation, if there can be one and it was not fixed.
    pub observation: Vec<Named>,
    /// The parts of the result without an observation, if that program was built.
    pub result: Option<Vec<Named>>,
    /// The parts of the result given an observation, if that program was built.
    pub posterior: Option<Vec<Named>>,
}

impl<'a> Interface<'a> {
    pub fn new(
        model: &'a str,
        inputs: Vec<Named>,
        joint: Option<&Signature>,
        conditioned: Option<&Signature>,
        is_observed: bool,
    ) -> Interface<'a> {
        let result = |signature: &Signature| named_parts(&signature.result, &signature.names);
        // The observation is the first part of the joint result, whose names it takes.
        let observed = conditioned.and_then(|signature| signature.observation.as_ref());
        let names = joint.map_or(&[][..], |signature| &signature.names);
        let observation =
            observed.filter(|_| !is_observed).map(|data_type| named_parts(data_type, names));
        let (result, posterior) =
            (joint.filter(|_| !is_observed).map(result), conditioned.map(result));
        Interface { model, inputs, observation: observation.unwrap_or_default(), result, posterior }
    }
}

fn named_parts(data_type: &DataType, names: &[String]) -> Vec<Named> {
    let name = |index| names.get(index).cloned().unwrap_or(format!("part{index}"));
    let parts = data_type.parts().into_iter().enumerate();
    parts
        .map(|(index, data_type)| Named { name: name(index), data_type: data_type.clone() })
        .collect()
}

/// Words that C, C++ or their standard headers take, and that a model might use as names.
const RESERVED: &str = "alignas alignof and and_eq asm assert auto bitand bitor bool break case catch \
    char class compl complex concept const consteval constexpr constinit continue decltype default \
    delete do double else enum errno explicit export extern false float for friend goto if imaginary \
    inline int int64_t linux long mutable namespace new noexcept noreturn not not_eq nullptr operator \
    or or_eq private protected public register requires restrict return short signed size_t sizeof \
    static stderr stdin stdout struct switch template this throw true try typedef typeid typename \
    typeof union unix unsigned using virtual void volatile while xor xor_eq \
    I EOF INFINITY NAN NULL";

/// Hands out identifiers that are distinct, and as near to the model's names as can be.
pub struct Identifiers(FxHashSet<String>);

impl Identifiers {
    /// `reserved` lists the words to avoid, with spaces between them.
    pub fn new(reserved: &str) -> Identifiers {
        Identifiers(reserved.split_whitespace().map(String::from).collect())
    }

    /// `x'` becomes `x_prime`, `a[0] + b` becomes `a_0_b`, and `class` becomes `class_`.
    pub fn fresh(&mut self, name: &str) -> String {
        // Both C and Rust allow these letters of the Latin, Greek, Cyrillic and Han scripts.
        let is_kept = |c: char| {
            c.is_ascii_alphanumeric()
                || c.is_alphabetic()
                    && matches!(c, 'À'..='ǵ' | 'Α'..='ω' | 'А'..='я' | '\u{4e00}'..='\u{9fa5}')
        };
        let name = name.replace('\'', "_prime");
        let words: Vec<&str> =
            name.split(|c| !is_kept(c)).filter(|word| !word.is_empty()).collect();
        let stem = match words.join("_") {
            stem if stem.starts_with(char::is_alphabetic) => stem,
            stem => format!("value{stem}"),
        };
        let numbered = (2..).map(|number| format!("{stem}_{number}"));
        let mut candidates = [stem.clone(), format!("{stem}_")].into_iter().chain(numbered);
        candidates.find(|candidate| self.0.insert(candidate.clone())).unwrap_or_default()
    }
}

/// Text that cannot end or nest a comment, or form a trigraph.
fn comment(text: &str) -> String {
    let text = text.replace(char::is_control, " ");
    text.replace("*/", "* /").replace("/*", "/ *").replace("??", "? ?").replace("??", "? ?")
}

/// The header, whose every name starts with `prefix`, a C identifier.
pub fn header(interface: &Interface, prefix: &str, abi_version: u32) -> String {
    let mut types =
        Types { prefix, text: String::new(), known: Vec::new(), names: Identifiers::new("") };
    types.record("inputs", "The inputs that were not fixed when it was built.", &interface.inputs);
    types.record("observation", "The value to condition on.", &interface.observation);
    let (mut draw, mut result_at) = (String::new(), String::new());
    let programs = [
        (&interface.result, "result", "draw", "without an observation"),
        (&interface.posterior, "posterior", "draw_posterior", "with an observation"),
    ];
    for (parts, name, function, which) in programs {
        let Some(parts) = parts else { continue };
        types.record(name, &format!("A sample of a sampler {which}."), parts);
        let (sampler, error) =
            (format!("{prefix}_sampler *sampler"), format!("{prefix}_error *error"));
        draw += &format!(
            "int {prefix}_{function}({sampler}, size_t count, {prefix}_{name} *results,\n    \
             double *log_weights, {error}); /* {which} */\n"
        );
        result_at += &format!(
            "int {prefix}_{name}_at({sampler}, const double *position, size_t size,\n    \
             {prefix}_{name} *result, {error}); /* {which} */\n"
        );
    }
    include_str!("header.h")
        .replace("@P@", prefix)
        .replace("@ABI@", &abi_version.to_string())
        .replace("@DRAW@", &draw)
        .replace("@RESULT_AT@", &result_at)
        .replace("@TYPES@\n", &types.text)
        .replacen("@MODEL@", &comment(interface.model), 1)
}

/// The struct definitions, each after those that it uses.
struct Types<'a> {
    prefix: &'a str,
    text: String,
    /// Each compound type that has been defined, and its name after the prefix.
    known: Vec<(DataType, String)>,
    names: Identifiers,
}

impl Types<'_> {
    fn record(&mut self, name: &str, about: &str, members: &[Named]) {
        let members = match self.members(members, Identifiers::new(RESERVED)) {
            none if none.is_empty() => "    int64_t unused; /* C has no empty struct */\n".into(),
            members => members,
        };
        self.define(name, about, &members);
    }

    fn define(&mut self, name: &str, about: &str, members: &str) {
        let (name, about) = (format!("{}_{name}", self.prefix), comment(about));
        self.text += &format!("/* {about} */\ntypedef struct {name} {{\n{members}}} {name};\n\n");
    }

    fn members(&mut self, members: &[Named], mut names: Identifiers) -> String {
        let member = |Named { name, data_type }: &Named| {
            let (c_type, identifier) = (self.c_type(data_type)?, names.fresh(name));
            let source = if identifier == *name { String::new() } else { format!("{name}: ") };
            Some(format!(
                "    {c_type} {identifier}; /* {} */\n",
                comment(&format!("{source}{data_type}"))
            ))
        };
        members.iter().filter_map(member).collect()
    }

    /// Nothing for a type such as `unit`, which takes no room.
    fn c_type(&mut self, data_type: &DataType) -> Option<String> {
        match data_type {
            _ if data_type.parts().iter().all(|part| **part == DataType::Unit) => None,
            DataType::Prob | DataType::Real => Some("double".into()),
            DataType::Bool | DataType::Nat | DataType::Int => Some("int64_t".into()),
            _ => {
                let known = self.known.iter().find(|(known, _)| known == data_type);
                let name =
                    known.map(|(_, name)| name.clone()).unwrap_or_else(|| self.compound(data_type));
                Some(format!("{}_{name}", self.prefix))
            }
        }
    }

    fn compound(&mut self, data_type: &DataType) -> String {
        let spelling = data_type.to_string();
        // A `data` type may be called `summary`, or anything else that the header declares.
        let is_built_in =
            ["array(", "pair(", "maybe(", "either("].iter().any(|b| spelling.starts_with(b));
        let stem = &spelling[..spelling.floor_char_boundary(60)];
        let name = self.names.fresh(&format!("{}{stem}", if is_built_in { "" } else { "data " }));
        let members = match data_type {
            DataType::Array(element) => {
                let element = self.c_type(element).unwrap_or("void".into());
                format!("    const {element} *data;\n    size_t size;\n")
            }
            DataType::Sum { constructors, .. } => self.sum(&name, constructors),
            _ => self.members(&named_parts(data_type, &[]), Identifiers::new(RESERVED)),
        };
        self.define(&name, &spelling, &members);
        self.known.push((data_type.clone(), name.clone()));
        name
    }

    fn sum(&mut self, name: &str, constructors: &[Constructor]) -> String {
        let fields = constructors.iter().flat_map(|Constructor { name, fields }| {
            fields.iter().enumerate().map(move |(index, data_type)| Named {
                name: if fields.len() == 1 { name.clone() } else { format!("{name}_{index}") },
                data_type: data_type.clone(),
            })
        });
        let members =
            self.members(&Vec::from_iter(fields), Identifiers::new(&format!("tag {RESERVED}")));
        let tags = constructors.iter().enumerate().map(|(tag, constructor)| {
            let constant = self.names.fresh(&format!("{name} {}", constructor.name));
            format!("{}_{constant} = {tag}", self.prefix)
        });
        let tags = Vec::from_iter(tags).join(", ");
        self.text += &format!("enum {{ {tags} }};\n");
        format!("    int64_t tag; /* the constructor; only its members count */\n{members}")
    }
}
