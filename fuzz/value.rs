//! Any text is a value or is refused, and a value that has no names reads back as it prints.
#![no_main]

use hkc_sampler::Value;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(value) = text.parse::<Value>()
        && !text.contains('"')
    {
        assert_eq!(value.to_string().parse(), Ok(value));
    }
});
