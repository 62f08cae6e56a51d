//! Standard output and error, the progress bar, and Ctrl-C.

use std::io::{self, IsTerminal, Write};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use signal_hook::consts::SIGINT;

use crate::Error;
use crate::monitor::Monitor;
use crate::text::cause;

fn is_capable(stream: &impl IsTerminal) -> bool {
    stream.is_terminal() && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

pub(crate) fn has_colour(stream: &impl IsTerminal) -> bool {
    is_capable(stream) && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// Wraps text in an ANSI style, such as `1` for bold.
pub(crate) fn paint(text: &str, style: &str, colour: bool) -> String {
    if colour { format!("\x1b[{style}m{text}\x1b[0m") } else { text.to_owned() }
}

/// Prints results. It gives false if the reader has closed the pipe, which is no error.
pub fn print(text: &str) -> Result<bool, Error> {
    let mut out = io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Ok(()) => Ok(true),
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(false),
        Err(error) => Err(Error::new(format!("cannot write the results: {}", cause(&error)))),
    }
}

fn tell(kind: &str, style: &str, message: &str) {
    // The compiler's diagnostics come with their own heading.
    let message = message.strip_prefix("error: ").unwrap_or(message).trim_end();
    let kind = paint(kind, style, has_colour(&io::stderr()));
    // If standard error is closed there is nobody left to tell.
    _ = writeln!(io::stderr(), "{kind}: {message}");
}

/// Prints notes and warnings on standard error.
pub fn remark(notes: &[String], warnings: &[String]) {
    notes.iter().for_each(|note| tell("note", "1", note));
    warnings.iter().for_each(|warning| tell("warning", "1;33", warning));
}

/// Prints the error, if there is one, and gives the status to exit with.
pub fn exit_status(outcome: Result<(), Error>) -> u8 {
    let Err(error) = outcome else { return 0 };
    tell("error", "1;31", &error.to_string());
    error.exit_status()
}

/// While `work` runs, the first Ctrl-C asks it to stop and the second ends the process.
pub(crate) fn until_interrupted<T>(monitor: &Monitor, work: impl FnOnce() -> T) -> T {
    // The handlers run in this order. If they cannot be set, Ctrl-C ends the process as usual.
    _ = signal_hook::flag::register_conditional_default(SIGINT, monitor.cancel.clone());
    _ = signal_hook::flag::register(SIGINT, monitor.cancel.clone());
    work()
}

/// Shows a progress bar while `work` runs, if that takes long and someone is watching.
pub(crate) fn with_progress<T>(monitor: &Monitor, work: impl FnOnce() -> T) -> T {
    if !is_capable(&io::stderr()) {
        return work();
    }
    let (running, ended) = mpsc::channel::<()>();
    let watch = move || {
        let (mut wait, mut began) = (Duration::from_millis(400), None);
        while ended.recv_timeout(wait) == Err(RecvTimeoutError::Timeout) {
            let (stage, share) = monitor.progress();
            began.take_if(|&mut (earlier, _, from)| earlier != stage || share < from);
            let (_, start, from) = *began.get_or_insert((stage, Instant::now(), share));
            let left = start.elapsed().as_secs_f64() * (1.0 - share) / (share - from);
            // Wrapping is off while it is drawn, or a narrow terminal would fill with old bars.
            let line = format!("\r\x1b[?7l{}\x1b[K\x1b[?7h", bar(stage, share, left));
            _ = io::stderr().write_all(line.as_bytes());
            wait = Duration::from_millis(100);
        }
        if began.is_some() {
            _ = write!(io::stderr(), "\r\x1b[K");
        }
    };
    std::thread::scope(|scope| {
        _ = std::thread::Builder::new().spawn_scoped(scope, watch);
        let _running = running;
        work()
    })
}

fn bar(stage: &str, share: f64, seconds_left: f64) -> String {
    const WIDTH: usize = 24;
    let filled = (share * WIDTH as f64) as usize;
    let left = match seconds_left {
        0.0..100.0 => format!("{seconds_left:.0} s left"),
        100.0..6000.0 => format!("{:.0} min left", seconds_left / 60.0),
        6000.0..1e7 => format!("{:.0} h left", seconds_left / 3600.0),
        _ => String::new(),
    };
    let stage = if stage.is_empty() { "preparing" } else { stage };
    let (done, rest) = ("█".repeat(filled), "░".repeat(WIDTH - filled));
    format!("{stage} {done}{rest} {:3.0}%  {left}", (share * 100.0).floor())
}
