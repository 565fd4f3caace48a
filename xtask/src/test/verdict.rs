//! The lines by which a suite reports to the runner, across sudo or a VM's console, and their sum.

use std::fmt;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Instant;

use anyhow::{Context, Error, Result, bail, ensure};

use super::SUITE_DEADLINE;

/// Sets these lines apart from the kernel's, and from the output of a failed test.
const MARK: &str = "@xtask ";

pub enum Verdict {
    Passed,
    Failed(String),
    Skipped(String),
}

/// Promises a number of verdicts. The runner fails a suite that ends with any other number.
pub fn announce(tests: usize) {
    println!("{MARK}plan {tests}");
}

pub fn report(test: &str, seconds: f32, verdict: &Verdict) {
    match verdict {
        Verdict::Passed => println!("{MARK}passed {test} ({seconds:.1} s)"),
        Verdict::Failed(cause) => println!("{MARK}FAILED {test}: {cause}"),
        Verdict::Skipped(reason) => println!("{MARK}skipped {test}: {reason}"),
    }
}

#[derive(Default)]
pub struct Tally {
    passed: usize,
    failed: Vec<String>,
    skipped: Vec<String>,
}

impl Tally {
    /// Runs a command that reports verdicts, showing and counting them as they come.
    pub fn follow(&mut self, place: &str, command: Command) {
        if let Err(error) = self.try_follow(place, command) {
            self.fail(place, &error);
        }
    }

    /// Counts a suite that could not run to its end as one failure.
    pub fn fail(&mut self, place: &str, error: &Error) {
        println!("FAILED  [{place}] {error:#}");
        self.failed.push(format!("[{place}] {error:#}"));
    }

    pub fn is_success(&self) -> bool {
        self.failed.is_empty() && self.total() > 0
    }

    fn total(&self) -> usize {
        self.passed + self.failed.len() + self.skipped.len()
    }

    fn try_follow(&mut self, place: &str, mut command: Command) -> Result<()> {
        let mut child = command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .spawn()
            .with_context(|| format!("cannot start {}", command.get_program().display()))?;
        let output = BufReader::new(child.stdout.take().context("no pipe")?);
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || {
            output
                .split(b'\n')
                .flatten()
                .try_for_each(|line| sender.send(line))
        });

        let deadline = Instant::now() + SUITE_DEADLINE;
        let before = self.total();
        let mut planned = None;
        loop {
            match lines.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                Ok(line) => {
                    let line = String::from_utf8_lossy(&line);
                    planned = self.read_line(place, line.trim_end()).or(planned);
                }
                Err(RecvTimeoutError::Disconnected) => break,
                Err(RecvTimeoutError::Timeout) => {
                    child.kill()?;
                    child.wait()?;
                    bail!("still running after {} s", SUITE_DEADLINE.as_secs());
                }
            }
        }
        let status = child.wait()?;
        let planned = planned.with_context(|| format!("no test started ({status})"))?;
        let given = self.total() - before;
        ensure!(given == planned, "{given} verdicts for {planned} tests");
        ensure!(status.success(), "ended with {status}");
        Ok(())
    }

    /// Shows and counts one line. Returns the number of tests, if the line announces it.
    fn read_line(&mut self, place: &str, line: &str) -> Option<usize> {
        let marked = line
            .split_once(MARK)
            .and_then(|(_, rest)| rest.split_once(' '));
        let Some((word, rest)) = marked else {
            println!("{line}");
            return None;
        };
        let entry = format!("[{place}] {rest}");
        match word {
            "plan" => return rest.parse().ok(),
            "passed" => self.passed += 1,
            "skipped" => self.skipped.push(entry.clone()),
            _ => self.failed.push(entry.clone()),
        }
        println!("{word:<7} {entry}");
        None
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (heading, entries) in [("Skipped", &self.skipped), ("Failed", &self.failed)] {
            if !entries.is_empty() {
                writeln!(out, "\n{heading}:\n  {}", entries.join("\n  "))?;
            }
        }
        let (failed, skipped) = (self.failed.len(), self.skipped.len());
        writeln!(
            out,
            "\n{} passed, {failed} failed, {skipped} skipped",
            self.passed
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tally_of(lines: &[&str]) -> Tally {
        let mut printf = Command::new("printf");
        printf.arg(format!("{MARK}%s\r\n")).args(lines);
        let mut tally = Tally::default();
        tally.follow("here", printf);
        tally
    }

    #[test]
    fn a_skip_is_listed_with_its_reason_and_is_not_a_pass() {
        let tally = tally_of(&["plan 2", "passed a (0.0 s)", "skipped b: needs nats"]);
        assert!(tally.is_success());
        assert_eq!(
            tally.to_string(),
            "\nSkipped:\n  [here] b: needs nats\n\n1 passed, 0 failed, 1 skipped\n"
        );
    }

    #[test]
    fn a_missing_verdict_is_a_failure() {
        let tally = tally_of(&["plan 2", "passed a (0.0 s)"]);
        assert_eq!(tally.failed, ["[here] 1 verdicts for 2 tests"]);
    }

    #[test]
    fn a_suite_that_never_starts_is_a_failure() {
        let mut tally = Tally::default();
        tally.follow("here", Command::new("true"));
        assert_eq!(tally.failed.len(), 1);
        assert!(!tally.is_success());
    }
}
