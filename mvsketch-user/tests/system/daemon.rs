//! Reloads, the trailing window, and a log that nobody reads.

use std::io::Write;
use std::net::UdpSocket;
use std::process::Stdio;
use std::{fs, io};

use rustix::process::{Pid, Signal, kill_process};

use crate::demo::{BURSTING, Demo, STEADY, rule};
use crate::support::monitor::{Monitor, command, exact, try_get};
use crate::support::{network, wait_for, wait_until};

#[test]
#[ignore = "needs root"]
fn a_reload_takes_thresholds_names_restarts_and_refuses_mistakes() {
    let alert = rule("Big", STEADY, "resolve-after = 100");
    let demo = Demo::start(&alert);
    demo.wait_for_log("fires", 1);
    let has_threshold = |amount| {
        demo.reports()
            .pop()
            .is_some_and(|report| report.threshold == amount)
    };
    let succeeded = || demo.metric("mvsketch_config_last_reload_successful", "");

    demo.reload(&format!(
        "threshold = 777\nwidth = 64\nepoch = '9s'\n{alert}"
    ));
    wait_until("the new threshold", || has_threshold(777));
    // The epoch is a flag, which wins over the file.
    assert_eq!(demo.log().matches("needs a restart").count(), 1);
    assert!(demo.log().contains("the change to width needs a restart"));

    demo.reload("threshold = 888\nrows = 0");
    demo.settle();
    assert!(demo.log().contains("line 2"));
    // An epoch that a stall made longer has a higher one.
    wait_until("the old threshold", || has_threshold(777));
    assert_eq!(succeeded(), Some(0.0));
    assert_eq!(demo.metric("mvsketch_alerts_firing", "Big"), Some(1.0));
    assert_eq!(demo.log().matches("fires").count(), 1);

    demo.reload("");
    demo.wait_for_log("is resolved", 1);
    assert_eq!(succeeded(), Some(1.0));
}

#[test]
#[ignore = "needs root"]
fn reloads_lose_no_packet() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, "interface = 'lo'\nview = 'dport+proto:packets'").unwrap();
    let monitor = Monitor::run(&format!("--config {}", file.path().display()));
    let socket = UdpSocket::bind("127.0.0.1:7").unwrap();
    for round in 1..=20 {
        monitor.signal(Signal::HUP);
        for _ in 0..500 {
            socket.send_to(b"x", "127.0.0.1:7").unwrap();
        }
        monitor.wait_for_log("reloaded", round);
    }
    monitor.settle();
    assert_eq!(
        exact(&monitor.stop(), "dport+proto:packets", "in", "*:7 udp"),
        10_000
    );
}

#[test]
#[ignore = "needs root"]
fn a_burst_that_is_over_stays_in_every_scrape() {
    let demo = Demo::start("view = 'src'");
    let series = |scrape: &str, infix: &str| {
        let name = format!("mvsketch_heavy_hitter_{infix}bytes_per_second{{");
        let line = scrape
            .lines()
            .find(|line| line.starts_with(&name) && line.contains(BURSTING))?;
        line.rsplit(' ').next()?.parse::<f64>().ok()
    };
    wait_for("a burst", || series(&demo.get("/metrics").1, ""));
    let later = wait_for("its end", || {
        let scrape = demo.get("/metrics").1;
        assert!(series(&scrape, "peak_").is_some());
        series(&scrape, "").is_none().then_some(scrape)
    });
    let [lower, peak, upper, mean] = ["peak_lower_", "peak_", "peak_upper_", "mean_"]
        .map(|infix| series(&later, infix).unwrap());
    assert!(0.0 < lower && lower <= peak && peak <= upper && mean < peak);
}

#[test]
#[ignore = "needs root"]
fn a_blocked_log_delays_no_epoch() {
    const ADDRESS: &str = "127.0.0.1:10880";
    network::private();
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(
        &file,
        "[[alert]]\nname = 'a'\nview = 'flow'\nthreshold = 0\nresolve-after = 1",
    )
    .unwrap();
    let (_unread, mut log) = io::pipe().unwrap();
    // It leaves room for the lines of the start.
    log.write_all(&[b'\n'; 60 << 10]).unwrap();
    let mut demo = command("demo --epoch 200ms --duration 3m --config");
    let mut demo = demo
        .arg(file.path())
        .stdout(Stdio::null())
        .stderr(log)
        .spawn()
        .unwrap();
    let metric = |name: &str| {
        let scrape = try_get(ADDRESS, "/metrics").ok()?.1;
        scrape
            .lines()
            .find_map(|line| line.strip_prefix(name)?.trim().parse::<u64>().ok())
    };
    wait_until("lost lines", || {
        metric("mvsketch_unlogged_lines_total") > Some(0)
    });
    let blocked = metric("mvsketch_epochs_total").unwrap();
    wait_until("more epochs", || {
        metric("mvsketch_epochs_total") > Some(blocked + 5)
    });
    kill_process(Pid::from_child(&demo), Signal::TERM).unwrap();
    assert!(wait_for("the exit", || demo.try_wait().unwrap()).success());
}
