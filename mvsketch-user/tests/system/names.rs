//! Names in a daemon: its reports, its alerts, and a reload.

use std::fs;

use rustix::process::Signal;
use serde_json::json;

use crate::alerts::webhook;
use crate::support::mmdb::database;
use crate::support::monitor::Monitor;
use crate::support::network::{send, veth};
use crate::support::{PATIENCE, wait_until};

/// Sends frames from 192.0.2.1 until the daemon serves a report with this text.
fn wait_for_label(monitor: &Monitor, text: &str) {
    wait_until(text, || {
        send("vb", 1, 1);
        monitor.get("/api/v1/report").1.contains(text)
    });
}

#[test]
#[ignore = "needs root"]
fn files_can_change_under_a_daemon_and_a_reload_reads_them() {
    veth("va", "vb");
    let db = tempfile::NamedTempFile::new().unwrap();
    let write = |country| {
        fs::write(
            &db,
            database(&[("192.0.2.0/24", json!({"country": country}))]),
        )
    };
    write("DE").unwrap();
    let monitor = Monitor::run(&format!(
        "-i va --view src --geo-db {}",
        db.path().display()
    ));
    fs::write(&db, "").unwrap();
    monitor.signal(Signal::HUP);
    monitor.wait_for_log("it is empty", 1);
    wait_for_label(&monitor, r#""src_country":"DE""#);
    write("FR").unwrap();
    monitor.signal(Signal::HUP);
    wait_for_label(&monitor, r#""src_country":"FR""#);
    assert!(!monitor.get("/metrics").1.contains("src_country"));
}

#[test]
#[ignore = "needs root"]
fn alerts_carry_the_labels() {
    veth("va", "vb");
    let ((hook, events), (manager, batches)) = (webhook(&[200; 2]), webhook(&[200; 2]));
    let manager = manager
        .replace("webhook", "alertmanager")
        .replace("/secret?secret", "");
    let folder = tempfile::tempdir().unwrap();
    let [names, config] = ["names", "config"].map(|name| folder.path().join(name));
    fs::write(&names, "192.0.2.1,$(web)").unwrap();
    let rule = format!("[[alert]]\nname = 'A'\nview = 'src'\nthreshold = '50%'\n{hook}\n{manager}");
    fs::write(&config, format!("names = {names:?}\n{rule}")).unwrap();
    let monitor = Monitor::run(&format!("-i va --view src --config {}", config.display()));
    wait_until("the alert", || {
        send("vb", 1, 1);
        monitor.log().contains("[src $(web)]")
    });
    let (_, event) = events.recv_timeout(PATIENCE).unwrap();
    assert_eq!(event["labels"], json!({"src_name": "$(web)"}));
    let (_, batch) = batches.recv_timeout(PATIENCE).unwrap();
    assert_eq!(batch[0]["annotations"]["src_name"], "$(web)");
    assert!(batch[0]["labels"].get("src_name").is_none());
}
