//! Any bytes are a model that type-checks, or get a diagnostic that can be shown.
#![no_main]

use hkc_frontend::check::check_file;
use hkc_frontend::source::Sources;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let text = hkc_sampler::text::decode(bytes);
    let mut sources = Sources::new();
    let file = sources.add("model.hk", text.clone());
    // Every import is the model again, which exercises cycles.
    match check_file(&mut sources, file, &mut |_| Ok(text.clone())) {
        Ok(program) => assert!(!program.body.ty.to_string().is_empty()),
        Err(diagnostic) => assert!(sources.render(&diagnostic).starts_with("error")),
    }
});
