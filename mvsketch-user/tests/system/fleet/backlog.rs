//! Alerts of a collector that reads old epochs.

use std::fs;

use super::{Fleet, Host, packets, wait_for_packets};
use crate::support::wait_until;

#[test]
#[ignore = "needs root and nats-server"]
fn a_new_collector_reports_a_past_flood_and_fires_only_for_the_present_one() {
    let mut fleet = Fleet::new("");
    fleet.start_broker();
    let rule = "[[alert]]\nname = 'a'\nview = 'sport:packets'\nthreshold = 20\n\
                command = ['/usr/bin/tee', '-a', 'told']";
    fs::write(fleet.folder.path().join("c.toml"), rule).unwrap();
    let host = Host::new("n1");
    let agent = fleet.agent("n1", "");
    host.send(1, 100);
    host.send(2, 100);
    agent.settle();
    agent.settle();

    let collector = fleet.collector("--config c.toml --deadline 1s");
    wait_for_packets(&collector, 200);
    let told = || fs::read_to_string(fleet.folder.path().join("told")).unwrap_or_default();
    wait_until("the present flood's alert", || {
        host.send(2, 10);
        told().contains(r#""sport":2"#)
    });
    assert!(collector.log().contains("fire no alert"));
    assert!(packets(&collector.stop()) > 200);
    assert!(!told().contains(r#""sport":1"#), "{}", told());
}

#[test]
#[ignore = "needs root and nats-server"]
fn a_broker_out_of_reach_shows_in_a_metric() {
    let mut fleet = Fleet::new("");
    fleet.start_broker();
    let _host = Host::new("n1");
    let agent = fleet.agent("n1", "");
    let up = || agent.metric("mvsketch_snapshot_destination_up", "broker");
    assert_eq!(up(), Some(1.0));
    fleet.kill_broker();
    wait_until("the fault", || up() == Some(0.0));
    fleet.start_broker();
    wait_until("its end", || up() == Some(1.0));
}
