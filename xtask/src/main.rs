//! Development tasks, run as `cargo xtask TASK`.

#[allow(dead_code, reason = "the test runner is its first user")]
mod apt;
mod launch;
#[allow(dead_code, reason = "the test runner is its first user")]
mod shell;

use anyhow::Result;
use clap::Parser;

#[derive(Parser)]
#[command(bin_name = "cargo xtask", about = "Development tasks")]
enum Task {
    /// Build mvsketch and watch generated traffic in a private network namespace
    Demo(launch::Arguments),
    /// Measure speed, beside baselines
    Bench(launch::Arguments),
    /// Reproduce the paper's experiments, as CSV and SVG
    Eval(launch::Arguments),
}

fn main() -> Result<()> {
    match Task::parse() {
        Task::Demo(arguments) => launch::demo(&arguments),
        Task::Bench(arguments) => launch::bench(&arguments),
        Task::Eval(arguments) => launch::eval(&arguments),
    }
}
