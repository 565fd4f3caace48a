use std::io::Write;
use std::process::{Command, Stdio};

use crate::support::monitor::{Monitor, command};
use crate::support::prometheus::Prometheus;
use crate::support::{network, require, wait_for};

fn demo() -> Monitor {
    network::private();
    Monitor::start(&mut command(
        "demo --epoch 500ms --duration 2m --listen 127.0.0.1:0 --format none",
    ))
}

#[test]
#[ignore = "needs root and prometheus"]
fn a_query_returns_the_planted_flow_within_its_bounds() {
    let demo = demo();
    let prometheus = Prometheus::scraping(&demo.address);
    let [estimate, lower, upper] = ["", "lower_", "upper_"].map(|bound| {
        format!("mvsketch_heavy_hitter_{bound}bytes_per_second{{view='flow:bytes', proto='6'}}")
    });
    let query = format!("topk(1, ({estimate} >= {lower}) <= {upper})");
    let heaviest = wait_for("an answer", || prometheus.query(&query).pop());
    let labels = ["src", "dst", "sport", "dport", "direction"]
        .map(|label| heaviest["metric"][label].as_str().unwrap());
    assert_eq!(labels, ["198.51.100.7", "192.0.2.10", "443", "51820", "in"]);
}

#[test]
#[ignore = "needs root and promtool"]
fn promtool_finds_no_fault() {
    require("promtool");
    let demo = demo();
    let scrape = wait_for("changers of both units", || {
        let scrape = demo.get("/metrics").1;
        ["bytes", "packets"]
            .iter()
            .all(|unit| scrape.contains(&format!("mvsketch_heavy_changer_{unit}_per_second{{")))
            .then_some(scrape)
    });
    let mut promtool = Command::new("promtool")
        .args(["check", "metrics"])
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    promtool
        .stdin
        .take()
        .unwrap()
        .write_all(scrape.as_bytes())
        .unwrap();
    assert!(promtool.wait().unwrap().success());
}
