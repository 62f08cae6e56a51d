//! The Rust module that gives a model's inputs and results their own types.

use hkc_backend::header::{Identifiers, Interface};
use hkc_runtime::interface::{Constructor, DataType, Named};

const KEYWORDS: &str = "Self abstract as async await become box break const continue crate do dyn \
    else enum extern false final fn for gen if impl in let loop macro match mod move mut override \
    priv pub ref return self static struct super trait true try type typeof unsafe unsized use \
    virtual where while yield";
/// The types that the module defines or uses without a path.
const TAKEN: &str = "Inputs Observation Sample Posterior Option Result Vec From Self Some None";
const ALLOW: &str = "#[allow(dead_code, non_snake_case, unused, clippy::all, clippy::pedantic)]";
const DERIVE: &str = "#[derive(Clone, Debug, PartialEq)]";
const VALUE: &str = "::hkc_sampler::Value";
const FROM_VALUE: &str = "::hkc_sampler::FromValue";

/// The module's text. `symbol` is the object file's function that gives its descriptor.
pub(super) fn module(interface: &Interface, observed: Option<&DataType>, symbol: &str) -> String {
    let mut types = Types { text: String::new(), sums: Vec::new(), names: Identifiers::new(TAKEN) };
    let fields = types.record("Inputs", "The model's inputs.", &interface.inputs);
    let sets: String = (interface.inputs.iter().zip(&fields))
        .map(|(input, field)| format!(".set({:?}, self.{field})", input.name))
        .collect();
    let mut methods = String::new();
    if let Some(parts) = &interface.result {
        types.result("Sample", "A sample of the model as it was written.", parts);
        methods +=
            &method("Samples the model as it was written.", "sampler(self)", "Sample", &sets);
    }
    if let (Some(parts), Some(observed)) = (&interface.posterior, observed) {
        let fields =
            types.record("Observation", "The value to condition on.", &interface.observation);
        types.result("Posterior", "A sample of the model given an observation.", parts);
        let data = format!("{sets}.observe({})", nested(observed, &mut fields.iter()));
        let head = "observe(self, observation: Observation)";
        methods += &method("Samples the model given an observation.", head, "Posterior", &data);
    }
    format!(
        "// Written by hkc from {:?}; do not edit.\n\n{}{ALLOW}\nimpl Inputs {{\n{methods}    \
         fn load() -> Result<::hkc_sampler::built::Built, ::hkc_sampler::Error> {{
        unsafe extern \"C\" {{
            fn {symbol}() -> *const ::hkc_sampler::built::Descriptor;
        }}
        // SAFETY: hkc wrote this module together with the object file that is linked in.
        unsafe {{ ::hkc_sampler::built::Built::load({symbol}()) }}
    }}\n}}\n",
        interface.model, types.text
    )
}

fn method(about: &str, head: &str, result: &str, data: &str) -> String {
    format!(
        "    /// {about}
    pub fn {head} -> Result<::hkc_sampler::Sampler<{result}>, ::hkc_sampler::Error> {{
        Self::load()?.sampler(::hkc_sampler::Data::new(){data})
    }}\n\n"
    )
}

/// The observation's fields as a tuple that nests as its type does.
fn nested<'a>(data_type: &DataType, fields: &mut impl Iterator<Item = &'a String>) -> String {
    match data_type {
        DataType::Pair(first, second) => {
            format!("({}, {})", nested(first, fields), nested(second, fields))
        }
        _ => fields.next().map(|field| format!("observation.{field}")).unwrap_or_default(),
    }
}

struct Types {
    text: String,
    /// Each sum that has been defined, and its enum.
    sums: Vec<(DataType, String)>,
    names: Identifiers,
}

impl Types {
    /// Defines a struct, and gives the names of its fields.
    fn record(&mut self, name: &str, about: &str, members: &[Named]) -> Vec<String> {
        let mut names = Identifiers::new(KEYWORDS);
        let fields: Vec<String> = members.iter().map(|member| names.fresh(&member.name)).collect();
        let mut body = String::new();
        for (Named { data_type, .. }, field) in members.iter().zip(&fields) {
            body += &format!(
                "    /// `{data_type}`\n    pub {field}: {},\n",
                self.rust_type(data_type)
            );
        }
        self.text += &format!("/// {about}\n{ALLOW}\n{DERIVE}\npub struct {name} {{\n{body}}}\n\n");
        fields
    }

    fn result(&mut self, name: &str, about: &str, members: &[Named]) {
        let read = |field| format!("{field}: {FROM_VALUE}::from_value(parts.next()?)?, ");
        let fields: String = self.record(name, about, members).iter().map(read).collect();
        let body = format!(
            "let mut parts = value.into_parts().into_iter();\n        Some({name} {{ {fields}}})"
        );
        self.text += &from_value(name, &body);
    }

    fn rust_type(&mut self, data_type: &DataType) -> String {
        match data_type {
            DataType::Unit => "()".into(),
            DataType::Bool => "bool".into(),
            DataType::Nat => "u64".into(),
            DataType::Int => "i64".into(),
            DataType::Prob | DataType::Real => "f64".into(),
            DataType::Pair(first, second) => {
                format!("({}, {})", self.rust_type(first), self.rust_type(second))
            }
            DataType::Array(element) => format!("Vec<{}>", self.rust_type(element)),
            DataType::Sum { name, constructors } => {
                let mut fields = constructors.iter().flat_map(|constructor| &constructor.fields);
                if let (true, Some(field)) = (name.starts_with("maybe("), fields.next()) {
                    return format!("Option<{}>", self.rust_type(field));
                }
                let known =
                    self.sums.iter().find(|(known, _)| known == data_type).map(|sum| sum.1.clone());
                known.unwrap_or_else(|| self.sum(data_type, constructors))
            }
        }
    }

    fn sum(&mut self, data_type: &DataType, constructors: &[Constructor]) -> String {
        let name = self.names.fresh(&camel_case(&data_type.to_string()));
        let mut names = Identifiers::new(KEYWORDS);
        let [mut variants, mut reads, mut writes] = [const { String::new() }; 3];
        for Constructor { name: source, fields } in constructors {
            let variant = names.fresh(&camel_case(source));
            let listed = |items: Vec<String>| match items.join(", ") {
                none if none.is_empty() => variant.clone(),
                items => format!("{variant}({items})"),
            };
            let each = |item: fn(usize) -> String| Vec::from_iter((0..fields.len()).map(item));
            let types = listed(fields.iter().map(|field| self.rust_type(field)).collect());
            let read = listed(each(|_| format!("{FROM_VALUE}::from_value(fields.next()?)?")));
            let pattern = listed(each(|index| format!("field{index}")));
            let values = each(|index| format!("field{index}.into()")).join(", ");
            variants += &format!("    /// `{source}`\n    {types},\n");
            reads += &format!("            {source:?} => Some({name}::{read}),\n");
            writes += &format!(
                "            {name}::{pattern} => Self::Named({source:?}.into(), vec![{values}]),\n"
            );
        }
        self.text += &format!(
            "/// `{data_type}`\n{ALLOW}\n{DERIVE}\npub enum {name} {{\n{variants}}}\n\n{ALLOW}
impl From<{name}> for {VALUE} {{
    fn from(value: {name}) -> Self {{\n        match value {{\n{writes}        }}\n    }}\n}}\n\n"
        );
        let body = format!(
            "let {VALUE}::Named(name, fields) = value else {{ return None }};
        let mut fields = fields.into_iter();
        match name.as_str() {{\n{reads}            _ => None,\n        }}"
        );
        self.text += &from_value(&name, &body);
        self.sums.push((data_type.clone(), name.clone()));
        name
    }
}

fn from_value(name: &str, body: &str) -> String {
    format!(
        "{ALLOW}\nimpl {FROM_VALUE} for {name} {{
    fn from_value(value: {VALUE}) -> Option<Self> {{\n        {body}\n    }}\n}}\n\n"
    )
}

fn camel_case(name: &str) -> String {
    let words = name.split(|c: char| !c.is_alphanumeric()).map(str::chars);
    let capitalised =
        words.flat_map(|mut word| word.next().into_iter().flat_map(char::to_uppercase).chain(word));
    capitalised.collect()
}
