//! The literals of `--set` and `--observe`, and of cells that hold more than a number.

use std::str::FromStr;

use super::Value;
use crate::Error;
use crate::text::quote;

/// The deepest nesting of a literal. Each part of a tuple nests one deeper than the one before.
const MAX_DEPTH: usize = 1000;

impl FromStr for Value {
    type Err = Error;

    fn from_str(text: &str) -> Result<Value, Error> {
        let mut parser = Parser { rest: text };
        let parsed = parser.value(0).and_then(|value| match parser.peek() {
            None => Ok(value),
            Some(',') => Err("unexpected comma; write a tuple as `(1, 2)`, an array as `[1, 2]` \
                              and a decimal as `1.2`"
                .to_owned()),
            Some(_) => Err(format!("unexpected {}", quote(parser.rest))),
        });
        parsed.map_err(|why| Error::new(format!("{} is not a value: {why}", quote(text))))
    }
}

struct Parser<'a> {
    rest: &'a str,
}

impl<'a> Parser<'a> {
    fn peek(&mut self) -> Option<char> {
        self.rest = self.rest.trim_start();
        self.rest.chars().next()
    }

    fn eat(&mut self, wanted: char) -> bool {
        let found = self.peek() == Some(wanted);
        if found {
            self.rest = &self.rest[wanted.len_utf8()..];
        }
        found
    }

    fn take(&mut self, length: usize) -> &'a str {
        let taken;
        (taken, self.rest) = self.rest.split_at(length);
        taken
    }

    fn value(&mut self, depth: usize) -> Result<Value, String> {
        if self.eat('(') {
            self.items(')', depth, 1).map(Value::tuple)
        } else if self.eat('[') {
            self.items(']', depth, 0).map(Value::Array)
        } else {
            match self.atom()? {
                Value::Named(name, _) if self.eat('(') => {
                    Ok(Value::Named(name, self.items(')', depth, 1)?))
                }
                atom => Ok(atom),
            }
        }
    }

    fn items(&mut self, close: char, depth: usize, step: usize) -> Result<Vec<Value>, String> {
        let mut items = Vec::new();
        while !self.eat(close) {
            let depth = depth + 1 + step * items.len();
            if depth > MAX_DEPTH {
                return Err(format!("it nests deeper than the limit of {MAX_DEPTH}"));
            }
            items.push(self.value(depth)?);
            if !self.eat(',') && self.peek() != Some(close) {
                return Err(self.expected(&format!("`,` or `{close}`")));
            }
        }
        Ok(items)
    }

    fn atom(&mut self) -> Result<Value, String> {
        if self.eat('"') {
            let end = self.rest.find('"').ok_or("a quoted name does not end")?;
            return Ok(Value::Named(self.take(end + 1)[..end].to_owned(), Vec::new()));
        }
        let is_name = |c: char| c.is_alphanumeric() || "_'.".contains(c);
        let word = &self.rest[..self.rest.find(|c| !is_name(c)).unwrap_or(self.rest.len())];
        if word == "inf" || !word.starts_with(|c: char| c.is_alphabetic() || c == '_') {
            return self.fraction();
        }
        Ok(match self.take(word.len()) {
            "true" => Value::Bool(true),
            "false" => Value::Bool(false),
            name => Value::Named(name.to_owned(), Vec::new()),
        })
    }

    fn fraction(&mut self) -> Result<Value, String> {
        let numerator = self.number()?;
        if !self.eat('/') {
            return Ok(numerator);
        }
        match numerator.as_f64().zip(self.number()?.as_f64()).map(|(top, bottom)| top / bottom) {
            Some(ratio) if ratio.is_finite() => Ok(Value::Real(ratio)),
            _ => Err("the fraction has no finite value".into()),
        }
    }

    fn number(&mut self) -> Result<Value, String> {
        let sign = if self.eat('-') || self.eat('−') { "-" } else { "" };
        if sign.is_empty() {
            self.eat('+');
        }
        if let Some(word) = ["inf", "∞"].into_iter().find(|word| self.rest.starts_with(word)) {
            self.take(word.len());
            return Ok(Value::Real(if sign.is_empty() { f64::INFINITY } else { -f64::INFINITY }));
        }
        let bytes = self.rest.as_bytes();
        let continues = |&at: &usize| match bytes[at] {
            b'0'..=b'9' | b'.' | b'_' => true,
            b'e' | b'E' => at > 0,
            b'+' | b'-' => at > 0 && bytes[at - 1].eq_ignore_ascii_case(&b'e'),
            _ => false,
        };
        let length = (0..bytes.len()).take_while(continues).count();
        if length == 0 {
            return Err(self.expected("a number, a name, `(` or `[`"));
        }
        let digits = format!("{sign}{}", self.take(length).replace('_', ""));
        match (digits.parse(), digits.parse::<f64>()) {
            (Ok(integer), _) => Ok(Value::Int(integer)),
            (_, Ok(real)) if real.is_finite() => Ok(Value::Real(real)),
            (_, Ok(_)) => Err(format!("{} is too large for a double", quote(&digits))),
            _ => Err(format!("{} is not a number", quote(&digits))),
        }
    }

    fn expected(&mut self, what: &str) -> String {
        match self.peek() {
            None => format!("expected {what} at the end"),
            Some(_) => format!("expected {what} before {}", quote(self.rest)),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn reprinted(text: &str) -> String {
        text.parse::<Value>().map_or_else(|error| error.to_string(), |value| value.to_string())
    }

    #[test]
    fn literals_parse() {
        assert_eq!(
            reprinted(" ( -6,(true , [1/4, +1e3, 1_000,]) )"),
            "(-6, true, [0.25, 1000.0, 1000])"
        );
        assert_eq!(reprinted("left((−∞, ()))"), "left((-inf, ()))");
        assert_eq!(reprinted("(info, \"Weight (kg)\")"), "(info, Weight (kg))");
    }

    #[test]
    fn faults_are_named() {
        assert_eq!(reprinted("[1 2]"), "`[1 2]` is not a value: expected `,` or `]` before `2]`");
        assert!(reprinted("1,5").contains("a decimal as `1.2`"));
        assert!(reprinted("0/0").contains("no finite value"));
        assert!(reprinted("1e999").contains("too large"));
        assert!(reprinted(&"[".repeat(100_000)).contains("limit of 1000"));
        assert!(reprinted(&format!("({})", "1,".repeat(100_000))).contains("limit of 1000"));
    }

    fn values() -> impl Strategy<Value = Value> {
        let leaf = prop_oneof![
            Just(Value::Unit),
            any::<bool>().prop_map(Value::Bool),
            any::<i64>().prop_map(Value::Int),
            any::<f64>().prop_map(Value::Real),
        ];
        leaf.prop_recursive(4, 24, 4, |inner| {
            let several = prop::collection::vec(inner.clone(), 0..4);
            prop_oneof![
                (inner.clone(), inner).prop_map(Value::from),
                several.clone().prop_map(Value::Array),
                several.prop_map(|fields| Value::Named("just".into(), fields)),
            ]
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_printed_value_reads_back(value in values()) {
            prop_assert_eq!(value.to_string().parse::<Value>(), Ok(value));
        }
    }
}
