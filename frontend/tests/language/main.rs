//! The language as its users meet it: text in, and a type or a message out.

mod arrays;
mod errors;
mod limits;
mod meaning;
mod printing;
mod typing;

use hkc_frontend::check::check_file;
use hkc_frontend::core::Program;
use hkc_frontend::passes::specialize::specialize;
use hkc_frontend::source::Sources;

/// Checks `model.hk`, beside which lie the other files.
fn check_among(model: &str, others: &[(&str, &str)]) -> Result<Program, String> {
    let mut sources = Sources::new();
    let file = sources.add("model.hk", model);
    let mut load = |path: &str| {
        let found = others.iter().find(|(name, _)| *name == path);
        found.map(|(_, text)| text.to_string()).ok_or_else(|| "no such file".to_owned())
    };
    check_file(&mut sources, file, &mut load).map_err(|error| sources.render(&error))
}

/// The model's type, or the message that refuses it.
fn type_of(model: &str) -> String {
    check_among(model, &[]).map_or_else(|message| message, |program| program.body.ty.to_string())
}

fn residual(model: &str) -> hkc_frontend::ir::Program {
    let mut sources = Sources::new();
    let file = sources.add("model.hk", model);
    let core = check_file(&mut sources, file, &mut |_| Err(String::new()));
    let residual = core.and_then(|core| specialize(&core, &sources, &[]));
    residual.unwrap_or_else(|error| panic!("{model}\n{}", sources.render(&error)))
}
