//! The P4 sources, the tools that users bring, and a network to run them in.

use std::path::{Path, PathBuf};
use std::process::{self, Command};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

const ISOLATED: &str = "MVSKETCH_TEST_ISOLATED";

pub fn p4_folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("p4")
}

pub fn skip(reason: &str) -> ! {
    eprintln!("skipped: {reason}");
    process::exit(77)
}

pub fn require(tool: &str) {
    let path = env::var_os("PATH").unwrap_or_default();
    if !env::split_paths(&path).any(|folder| folder.join(tool).is_file()) {
        skip(&format!("the switch tests need {tool} on PATH"));
    }
}

pub fn run(command: &mut Command) {
    let output = command
        .output()
        .unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let [out, errors] = [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    assert!(
        output.status.success(),
        "{command:?} failed:\n{out}{errors}"
    );
}

/// Runs `body` in a network namespace that has only loopback, because `simple_switch` listens on
/// every address. The test named `test` starts itself again to get there.
pub fn with_bmv2(test: &str, body: impl FnOnce()) {
    if env::var_os(ISOLATED).is_some() {
        let links = fs::read_to_string("/proc/self/net/route").unwrap();
        assert!(links.lines().count() <= 1, "this network has a way out");
        run(Command::new("ip").args(["link", "set", "lo", "up"]));
        return body();
    }
    ["p4c-bm2-ss", "simple_switch", "unshare", "ip"]
        .into_iter()
        .for_each(require);
    let output = Command::new("unshare")
        .args(["--map-root-user", "--net"])
        .arg(env::current_exe().unwrap())
        .args(["--exact", test, "--include-ignored", "--nocapture"])
        .env(ISOLATED, "1")
        .stderr(process::Stdio::inherit())
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(text.contains("test result: ok. 1 passed"), "{text}");
}

pub fn wait_until(what: &str, mut done: impl FnMut() -> bool) {
    let began = Instant::now();
    while !done() {
        assert!(
            began.elapsed() < Duration::from_secs(60),
            "gave up waiting until {what}"
        );
        thread::sleep(Duration::from_millis(2));
    }
}
