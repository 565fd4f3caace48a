//! The daemon as a service: systemd's socket, signals while it starts, and outputs that fail.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::Path;
use std::process::{Child, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use rustix::time::{ClockId, clock_gettime};

use crate::support::monitor::{Monitor, command, finish, try_get};
use crate::support::network::{private, send, veth};
use crate::support::{PATIENCE, run, wait_for, wait_until};

const RUN: &str = "run -i va --epoch 200ms --listen 127.0.0.1:0";
const RULE: &str = "[[alert]]\nname = 'a'\nview = 'src'\nthreshold = '50%'\nfire-after = 1\n";

/// Passes over other messages until one begins so, and returns the rest of it.
#[track_caller]
fn told(systemd: &UnixDatagram, start: &str) -> String {
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    loop {
        let mut message = [0; 1024];
        let length = systemd.recv(&mut message).expect(start);
        if let Some(rest) = String::from_utf8_lossy(&message[..length]).strip_prefix(start) {
            return rest.into();
        }
    }
}

fn monotonic_microseconds() -> i64 {
    let now = clock_gettime(ClockId::Monotonic);
    now.tv_sec * 1_000_000 + now.tv_nsec / 1000
}

#[test]
#[ignore = "needs root"]
fn systemd_is_told_of_each_state_and_alert_commands_cannot_tell_it() {
    let folder = tempfile::tempdir().unwrap();
    let [path, file, seen] = ["notify", "a.toml", "env"].map(|name| folder.path().join(name));
    let script = format!(
        "(env; grep SigBlk /proc/self/status) > {0}.new; mv {0}.new {0}",
        seen.display()
    );
    let rule = format!("{RULE}command = ['/bin/sh', '-c', '{script}']");
    fs::write(&file, rule).unwrap();
    for (name, address) in [
        (path.to_str().unwrap(), SocketAddr::from_pathname(&path)),
        ("@notify", SocketAddr::from_abstract_name("notify")),
    ] {
        veth("va", "vb");
        let systemd = UnixDatagram::bind_addr(&address.unwrap()).unwrap();
        let mut daemon = command(&format!("{RUN} --config {}", file.display()));
        let monitor = Monitor::start(daemon.env("NOTIFY_SOCKET", name));
        told(&systemd, "READY=1");
        told(&systemd, "STATUS=counting");

        let environment = wait_for("the command", || {
            send("vb", 1, 5);
            fs::read_to_string(&seen).ok()
        });
        assert!(!environment.contains("NOTIFY_SOCKET"), "{environment}");
        assert!(environment.contains("SigBlk:\t0000000000000000"));

        let before = monotonic_microseconds();
        monitor.signal(Signal::HUP);
        let at = told(&systemd, "RELOADING=1\nMONOTONIC_USEC=");
        assert!((before..=monotonic_microseconds()).contains(&at.parse().unwrap()));
        told(&systemd, "READY=1");

        run("ip link del va");
        told(&systemd, "STATUS=there is no interface va");
        monitor.stop();
        told(&systemd, "STOPPING=1");
        fs::remove_file(&seen).unwrap();
    }
}

#[test]
#[ignore = "needs root"]
fn a_daemon_that_cannot_attach_is_never_ready() {
    private();
    let address = SocketAddr::from_abstract_name("notify").unwrap();
    let systemd = UnixDatagram::bind_addr(&address).unwrap();
    let mut daemon = command("run -i lo --hook xdp --listen 127.0.0.1:0");
    assert_eq!(finish(daemon.env("NOTIFY_SOCKET", "@notify")).0, 1);
    systemd.set_nonblocking(true).unwrap();
    let silence = systemd.recv(&mut [0; 64]).unwrap_err();
    assert_eq!(silence.kind(), io::ErrorKind::WouldBlock);
}

/// Starts a daemon whose file is a pipe, and returns while it waits to read that.
fn held_at_its_file(arguments: &str, file: &Path) -> (Child, File) {
    run(&format!("mkfifo {}", file.display()));
    let mut daemon = command(&format!("{arguments} --config {}", file.display()));
    let daemon = daemon.stdout(Stdio::piped()).stderr(Stdio::piped());
    let child = daemon.spawn().unwrap();
    let pipe = File::options().write(true).open(file).unwrap();
    fs::remove_file(file).unwrap();
    (child, pipe)
}

#[test]
#[ignore = "needs root"]
fn hangups_throughout_the_start_reload() {
    veth("va", "vb");
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("a.toml");
    let (child, mut pipe) = held_at_its_file(RUN, &file);
    fs::write(&file, RULE).unwrap();
    let hang_up = || kill_process(Pid::from_child(&child), Signal::HUP).unwrap();
    hang_up();
    pipe.write_all(b"top = 3").unwrap();
    drop(pipe);
    // Some of these come while the verifier is at work.
    for _ in 0..200 {
        hang_up();
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    let monitor = Monitor::watch(child);
    monitor.wait_for_log("reloaded the thresholds and rules (1)", 1);
    monitor.stop();
}

#[test]
#[ignore = "needs root"]
fn every_daemon_survives_an_early_hangup_and_ends_cleanly_when_asked() {
    private();
    let folder = tempfile::tempdir().unwrap();
    for daemon in ["run", "demo", "collect", "switch"] {
        let (mut child, _pipe) = held_at_its_file(daemon, &folder.path().join("a.toml"));
        for signal in [Signal::HUP, Signal::TERM] {
            kill_process(Pid::from_child(&child), signal).unwrap();
        }
        assert_eq!(child.wait().unwrap().code(), Some(0), "{daemon}");
    }
}

/// A daemon that prints to a pipe, and that pipe once it has had a line.
fn printing(arguments: &str) -> (Monitor, impl BufRead) {
    let mut daemon = command(&format!("{RUN} --format json {arguments}"));
    let daemon = daemon.stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = daemon.spawn().unwrap();
    let mut reader = BufReader::new(child.stdout.take().unwrap());
    let monitor = Monitor::watch(child);
    reader.read_line(&mut String::new()).unwrap();
    (monitor, reader)
}

#[test]
#[ignore = "needs root"]
fn a_daemon_outlives_its_reader_only_if_it_has_something_to_serve() {
    veth("va", "vb");
    let (mut monitor, reader) = printing("");
    drop(reader);
    monitor.wait();
    assert!(
        monitor
            .log()
            .contains("reader has gone, and there is nothing")
    );

    let folder = tempfile::tempdir().unwrap();
    let at = folder.path().display();
    fs::write(format!("{at}/a.toml"), RULE).unwrap();
    for (duty, arguments) in [
        ("alerts", format!("--config {at}/a.toml")),
        (
            "snapshots",
            format!("--snapshot-dir {at}/s --seed-file {at}/seed"),
        ),
        ("metrics", String::new()),
    ] {
        let (monitor, reader) = printing(&arguments);
        if duty == "metrics" {
            monitor.get("/metrics");
        }
        drop(reader);
        monitor.wait_for_log(&format!("going on for the {duty}"), 1);
        monitor.settle();
        assert!(monitor.metric("mvsketch_unprinted_epochs_total", "") >= Some(2.0));
        assert_eq!(monitor.log().matches("reader has gone").count(), 1);
        monitor.stop();
    }
}

#[test]
#[ignore = "needs root"]
fn a_full_disk_is_named_and_a_closed_log_is_counted() {
    veth("va", "vb");
    let full = || File::options().write(true).open("/dev/full").unwrap();
    let mut daemon = command(&format!("{RUN} --format csv"));
    let daemon = daemon.stdout(full()).stderr(Stdio::piped());
    let monitor = Monitor::watch(daemon.spawn().unwrap());
    monitor.wait_for_log("cannot write to standard output: No space left", 1);
    monitor.settle();
    monitor.stop();

    let (reader, log) = io::pipe().unwrap();
    drop(reader);
    let mut daemon = command("run -i va --epoch 200ms --format json");
    let mut daemon = daemon.stdout(full()).stderr(log).spawn().unwrap();
    wait_until("lost lines", || {
        let scrape = try_get("127.0.0.1:10880", "/metrics").unwrap_or_default().1;
        (scrape.lines())
            .filter_map(|line| line.strip_prefix("mvsketch_unlogged_lines_total "))
            .any(|count| count != "0")
    });
    kill_process(Pid::from_child(&daemon), Signal::TERM).unwrap();
    assert!(daemon.wait().unwrap().success());
}

#[test]
fn lengths_of_time_that_were_hardly_meant_get_a_warning() {
    for (arguments, warning) in [
        ("run -i lo --epoch 500m", "for milliseconds write 500ms"),
        (
            "run -i lo --epoch 30s --window 5s",
            "write --window 30s or more",
        ),
        (
            "demo --duration 2s --format json",
            "write --duration 5s or more",
        ),
        ("run -i lo --epoch 120m", ""),
        ("run -i lo --epoch 500ms --window 5s", ""),
    ] {
        let (status, _, log) = finish(&mut command(&format!("{arguments} --check")));
        assert_eq!((status, log.is_empty()), (0, warning.is_empty()), "{log}");
        assert!(log.contains(warning), "{arguments}: {log}");
    }
}
