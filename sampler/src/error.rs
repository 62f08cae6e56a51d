//! The one error type of a run.

/// Why a run failed, as a finished message for the person who started it.
#[derive(Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    message: String,
    kind: Kind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Fault,
    Usage,
    /// No sample had a weight, and it has not been asked why.
    Weightless,
}

impl Error {
    /// A fault in the model, the data or the run.
    pub fn new(message: impl Into<String>) -> Error {
        Error { message: message.into(), kind: Kind::Fault }
    }

    /// Flags or options that make no sense, whatever the data.
    pub fn usage(message: impl Into<String>) -> Error {
        Error { message: message.into(), kind: Kind::Usage }
    }

    /// The status with which a command should exit: 2 for wrong usage, and otherwise 1.
    pub fn exit_status(&self) -> u8 {
        1 + u8::from(self.kind == Kind::Usage)
    }

    pub(crate) fn weightless(self) -> Error {
        Error { kind: Kind::Weightless, ..self }
    }

    pub(crate) fn is_weightless(&self) -> bool {
        self.kind == Kind::Weightless
    }

    pub(crate) fn with_line(mut self, line: &str) -> Error {
        self.message = format!("{}\n{line}", self.message.trim_end());
        self
    }
}

/// The message as it is, since this is what a `main` that returns an error prints.
impl std::fmt::Debug for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.message)
    }
}

impl From<String> for Error {
    fn from(message: String) -> Error {
        Error::new(message)
    }
}
