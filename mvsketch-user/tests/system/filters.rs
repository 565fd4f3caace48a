//! Named and filtered views in a running daemon.

use std::fs;

use crate::support::monitor::{Monitor, command};
use crate::support::network::{self, send, veth};
use crate::support::{wait_for, wait_until};

const CONFIGURATION: &str = r#"
view = ["ntp=src:packets if udp src port 123", "src:packets if iface == late0"]
filter = "ip"

[[alert]]
name = "Ntp"
view = "ntp"
threshold = 20
resolve-after = 100
"#;

#[test]
#[ignore = "needs root"]
fn rules_and_metrics_go_by_a_views_name_and_a_filter_by_an_interfaces() {
    network::private();
    veth("early0", "peer0");
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, CONFIGURATION).unwrap();
    let mut run =
        command("run -i early0 late* --epoch 200ms --listen 127.0.0.1:0 --format json --config");
    let monitor = Monitor::start(run.arg(file.path()));
    veth("late0", "peer1");
    wait_until("the late link", || {
        monitor.metric("mvsketch_interface_attached", "late0") == Some(1.0)
    });
    for (peer, sport, count) in [("peer0", 123, 100), ("peer0", 53, 300), ("peer1", 53, 7)] {
        send(peer, sport, count);
    }
    let scrape = wait_for("the alert", || {
        Some(monitor.get("/metrics").1).filter(|it| it.contains("alerts_firing{rule=\"Ntp\"} 1"))
    });
    assert!(
        scrape.contains("mvsketch_view_packets_per_second{view=\"ntp\""),
        "{scrape}"
    );
    let reports = monitor.stop();
    let total = |view: &str| {
        let own = reports
            .iter()
            .filter(|report| report.view.to_string() == view);
        own.map(|report| report.total).sum::<u64>()
    };
    assert_eq!(
        ["ntp", "src:packets if iface == late0"].map(total),
        [100, 7]
    );
}
