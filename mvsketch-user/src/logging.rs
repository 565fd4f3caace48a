//! The log on standard error. It can be diverted to a queue, which never makes a writer wait.

use std::io::{self, Write};
use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver, SyncSender};

use env_logger::{Builder, Env, Target};
use log::LevelFilter;
use prometheus::IntCounter;

const QUEUED_LINES: usize = 256;

static QUEUE: Mutex<Option<(SyncSender<String>, Option<IntCounter>)>> = Mutex::new(None);

/// `RUST_LOG=debug` shows more, including the kernel program's diagnostics.
pub fn start() {
    Builder::from_env(Env::default().default_filter_or("mvsketch=info"))
        // The HTTP client's lines hold URLs, and so secrets.
        .filter_module("ureq", LevelFilter::Off)
        .format(|out, record| {
            let level = record.level().as_str().to_lowercase();
            writeln!(out, "{level}: {}", as_text(&record.args().to_string()))
        })
        .target(Target::Pipe(Box::new(Log)))
        .init();
}

/// Writes out the control characters that could steer a terminal.
pub fn as_text(line: &str) -> String {
    let mut text = String::with_capacity(line.len());
    for letter in line.chars() {
        match letter.is_control() && !matches!(letter, '\n' | '\t') {
            true => text.extend(letter.escape_default()),
            false => text.push(letter),
        }
    }
    text
}

/// The same for a name, which must also stay on its line and leave the order of the others alone.
pub fn printable(name: &str) -> String {
    let mut text = String::new();
    for character in name.chars() {
        let is_layout = matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        match character.is_control() || is_layout {
            true => text.extend(character.escape_default()),
            false => text.push(character),
        }
    }
    text
}

/// Queues the lines from now on. Those that find the queue full are counted in `dropped`.
pub fn divert(dropped: Option<IntCounter>) -> Receiver<String> {
    let (queue, lines) = mpsc::sync_channel(QUEUED_LINES);
    *QUEUE.lock().expect("no holder panics") = Some((queue, dropped));
    lines
}

/// Goes back to standard error, and closes the queue.
pub fn restore() {
    *QUEUE.lock().expect("no holder panics") = None;
}

struct Log;

impl Write for Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let diverted = QUEUE.lock().expect("no holder panics").clone();
        let Some((queue, dropped)) = diverted else {
            return io::stderr().write(line);
        };
        if queue
            .try_send(String::from_utf8_lossy(line).into())
            .is_err()
        {
            dropped.iter().for_each(IntCounter::inc);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
