//! The command line: a file for each command, which joins a source to its sinks.

mod analyze;
mod demo;
mod doctor;
mod live;
pub mod options;
mod run;
mod switch;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

use crate::error::Usage;

/// Finds the heavy flows in network traffic, and gives each figure a true lower and upper bound
#[derive(Parser)]
#[command(name = "mvsketch", version, max_term_width = 100)]
enum Command {
    /// Monitor interfaces and serve metrics
    Run(run::Options),
    /// The same, on a private network namespace with generated traffic
    Demo(demo::Options),
    /// Report on capture files. Needs no privileges
    Analyze(analyze::Options),
    /// Read epochs from a P4 switch
    Switch(switch::Options),
    /// Say what this host and its interfaces support, and how to mend what they don't
    Doctor(doctor::Options),
}

pub fn main() -> ExitCode {
    start_logging();
    let Err(error) = dispatch() else {
        return ExitCode::SUCCESS;
    };
    // As after `| head`: the reader has what it wanted.
    if error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    writeln!(io::stderr(), "error: {error:#}").ok();
    ExitCode::from(if error.is::<Usage>() { 2 } else { 1 })
}

fn dispatch() -> Result<()> {
    match parse()? {
        Command::Switch(options) => switch::run(options),
        Command::Analyze(options) => analyze::run(options),
        Command::Run(options) => run::run(options),
        Command::Demo(options) => demo::run(options),
        Command::Doctor(options) => doctor::run(options),
    }
}

/// A bad value gets one line. Other mistakes are left to clap, which shows the usage.
fn parse() -> Result<Command> {
    Command::try_parse().map_err(|error| match error.kind() {
        clap::error::ErrorKind::ValueValidation => {
            let text = error.to_string();
            Usage(
                text.lines()
                    .next()
                    .unwrap_or_default()
                    .trim_start_matches("error: ")
                    .into(),
            )
            .into()
        }
        _ => error.exit(),
    })
}

/// `RUST_LOG=debug` shows more, including the kernel program's diagnostics.
fn start_logging() {
    env_logger::Builder::from_env(env_logger::Env::default().default_filter_or("mvsketch=info"))
        .format(|out, record| {
            writeln!(
                out,
                "{}: {}",
                record.level().as_str().to_lowercase(),
                record.args()
            )
        })
        .init();
}
