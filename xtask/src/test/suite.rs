//! Runs the tests of one binary, each in a process of its own with a deadline.

use std::ffi::OsString;
use std::io::{self, Read};
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitStatus, Stdio};
use std::sync::{Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::ValueEnum;

use super::binaries::TestBinary;
use super::verdict::{self, Verdict};
use super::{namespace, skips};

const TEST_DEADLINE: Duration = Duration::from_secs(300);
/// The verifier is many times slower under emulation.
const GUEST_TEST_DEADLINE: Duration = Duration::from_secs(1200);
/// How often the runner hears that a test is still running.
const HEARTBEAT: Duration = Duration::from_secs(10);
/// The status of a test that cannot run here. The last line that it printed says why.
const SKIP_STATUS: i32 = 77;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Setting {
    /// Unprivileged, several tests at once.
    User,
    /// One test at a time, each in a new network namespace.
    Root,
    /// The same, and each test is lent the VM's network card.
    Vm,
}

#[derive(clap::Args)]
pub struct Options {
    setting: Setting,
    #[command(flatten)]
    binary: TestBinary,
    #[arg(long)]
    filter: String,
}

/// The arguments that make xtask call [`run`].
pub(super) fn arguments(binary: &TestBinary, setting: Setting, filter: &str) -> Vec<OsString> {
    let setting = setting.to_possible_value().expect("no setting is hidden");
    vec![
        "test-suite".into(),
        setting.get_name().into(),
        binary.target.clone().into(),
        binary.path.clone().into(),
        binary.folder.clone().into(),
        format!("--filter={filter}").into(),
    ]
}

pub fn run(options: &Options) -> Result<()> {
    let tests = options.binary.list(&options.filter)?;
    verdict::announce(tests.len());
    let workers = match options.setting {
        Setting::User => thread::available_parallelism()?.get(),
        Setting::Root | Setting::Vm => 1,
    };
    let queue = Mutex::new(tests.iter());
    let next = || queue.lock().ok()?.next();
    thread::scope(|scope| {
        for _ in 0..workers {
            scope.spawn(|| {
                while let Some(test) = next() {
                    run_and_report(options, test);
                }
            });
        }
    });
    Ok(())
}

fn run_and_report(
    Options {
        setting, binary, ..
    }: &Options,
    test: &str,
) {
    let mut command = Command::new(&binary.path);
    command
        .args([
            "--exact",
            test,
            "--include-ignored",
            "--nocapture",
            "--quiet",
        ])
        .current_dir(&binary.folder);
    let (name, start) = (binary.full_name(test), Instant::now());
    let deadline = match setting {
        Setting::Vm => GUEST_TEST_DEADLINE,
        _ => TEST_DEADLINE,
    };
    let run = || execute(&name, command, deadline);
    let outcome = match setting {
        Setting::User => run(),
        Setting::Root | Setting::Vm => namespace::isolated(*setting == Setting::Vm, run),
    };
    let _together = io::stdout().lock();
    let verdict = match outcome {
        Ok((status, output)) => {
            let verdict = judge(&name, status, &output);
            if let Verdict::Failed(_) = verdict {
                // A failed test of this runner prints marked lines, which must not count.
                for line in output.replace("@xtask", "@ xtask").lines() {
                    println!("    {line}");
                }
            }
            verdict
        }
        Err(error) => Verdict::Failed(format!("{error:#}")),
    };
    verdict::report(&name, start.elapsed().as_secs_f32(), &verdict);
}

/// Returns the exit status, or none if the deadline passed, and all that the command printed.
fn execute(
    test: &str,
    mut command: Command,
    deadline: Duration,
) -> Result<(Option<ExitStatus>, String)> {
    let (mut reader, writer) = io::pipe()?;
    // In a process group of its own the test would miss a Ctrl-C, so it dies with us instead.
    // SAFETY: the hook makes one system call, which is safe between fork and exec.
    unsafe {
        command.pre_exec(|| {
            libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
            Ok(())
        });
    }
    let mut child = command
        .stdin(Stdio::null())
        .stdout(writer.try_clone()?)
        .stderr(writer)
        .process_group(0)
        .spawn()?;
    drop(command);
    let group = i32::try_from(child.id())?;
    let (chunk_sender, chunks) = mpsc::channel();
    thread::spawn(move || {
        let mut chunk = [0; 4096];
        while let Ok(length @ 1..) = reader.read(&mut chunk)
            && chunk_sender.send(chunk[..length].to_vec()).is_ok()
        {}
    });
    let (status_sender, status) = mpsc::channel();
    thread::spawn(move || status_sender.send(child.wait()));
    let start = Instant::now();
    let status = loop {
        // From this loop and no thread of its own, so that a suite stuck elsewhere falls silent.
        verdict::still_running(test);
        match status.recv_timeout(HEARTBEAT.min(deadline)) {
            Ok(status) => break Some(status?),
            Err(_) if start.elapsed() >= deadline => break None,
            Err(_) => {}
        }
    };
    // Also ends whatever the test started and left behind.
    // SAFETY: killpg takes no pointers, and the group is the one made for this test.
    unsafe { libc::killpg(group, libc::SIGKILL) };
    // A process that left the group may hold the pipe open for ever.
    let output: Vec<u8> = std::iter::from_fn(|| chunks.recv_timeout(Duration::from_secs(2)).ok())
        .flatten()
        .collect();
    Ok((status, String::from_utf8_lossy(&output).into_owned()))
}

fn judge(test: &str, status: Option<ExitStatus>, output: &str) -> Verdict {
    let Some(status) = status else {
        return Verdict::Failed("passed its deadline".into());
    };
    match status.code() {
        Some(0) if output.contains("test result: ok. 1 passed") => Verdict::Passed,
        Some(0) => Verdict::Failed("exited without a result".into()),
        Some(SKIP_STATUS) => {
            let last_line = output.trim().lines().last().unwrap_or_default();
            let reason = last_line.trim_start_matches("skipped: ");
            match skips::is_expected(test) {
                true => Verdict::Skipped(reason.into()),
                false => Verdict::Failed(format!(
                    "a skip that xtask/src/test/skips.rs does not expect: {reason}"
                )),
            }
        }
        _ => Verdict::Failed(status.to_string()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SKIP: &str = "echo running; echo needs PPP >&2; exit 77";

    fn verdict_of(test: &str, script: &str, deadline: Duration) -> Verdict {
        let mut shell = Command::new("sh");
        shell.args(["-c", script]);
        let (status, output) = execute(test, shell, deadline).unwrap();
        judge(test, status, &output)
    }

    #[test]
    fn a_test_that_hangs_fails_at_its_deadline() {
        let verdict = verdict_of("any", "sleep 600 & sleep 600", Duration::from_millis(50));
        assert!(matches!(verdict, Verdict::Failed(cause) if cause.contains("deadline")));
    }

    #[test]
    fn exiting_early_with_success_is_no_pass() {
        let verdict = verdict_of("any", "echo running 1 test", TEST_DEADLINE);
        assert!(matches!(verdict, Verdict::Failed(_)));
    }

    #[test]
    fn status_77_is_a_skip_with_the_last_line_as_its_reason() {
        let verdict = verdict_of("kernel::devices::ppp", SKIP, TEST_DEADLINE);
        assert!(matches!(verdict, Verdict::Skipped(reason) if reason == "needs PPP"));
    }

    #[test]
    fn a_skip_that_is_not_expected_is_a_failure() {
        let verdict = verdict_of("kernel::devices::loopback", SKIP, TEST_DEADLINE);
        assert!(matches!(verdict, Verdict::Failed(cause) if cause.ends_with("expect: needs PPP")));
    }
}
