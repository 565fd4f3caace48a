//! Agents, a real `nats-server` and collectors.

use std::fs;
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use jiff::Timestamp;
use mvsketch_user::broker::{Broker, Notice, Security};
use mvsketch_user::report::Report;
use mvsketch_user::source::demo::network::Sender;
use tempfile::TempDir;

use crate::support::frames::datagram;
use crate::support::monitor::{Monitor, command, exact, finish};
use crate::support::network::{self, Peer};
use crate::support::{require, run, wait_until};

const EPOCH: &str = "--epoch 500ms --view sport:packets --listen 127.0.0.1:0 --format json";

struct Fleet {
    folder: TempDir,
    server: Option<Child>,
}

impl Fleet {
    /// The payload limit is far below a snapshot's size.
    fn new(configuration: &str) -> Self {
        network::private();
        require("nats-server");
        let fleet = Self {
            folder: tempfile::tempdir().unwrap(),
            server: None,
        };
        let settings = format!(
            "listen: 127.0.0.1:4222\nmax_payload: 2048\njetstream {{ store_dir: store }}\n{configuration}"
        );
        fs::write(fleet.folder.path().join("nats.conf"), settings).unwrap();
        fs::write(fleet.folder.path().join("seed"), [b'5'; 64]).unwrap();
        fleet
    }

    fn start_broker(&mut self) {
        self.server = Some(
            Command::new("nats-server")
                .args(["-c", "nats.conf"])
                .current_dir(&self.folder)
                .stderr(Stdio::null())
                .spawn()
                .unwrap(),
        );
        wait_until("the broker", || {
            TcpStream::connect("127.0.0.1:4222").is_ok()
        });
    }

    fn kill_broker(&mut self) {
        if let Some(mut server) = self.server.take() {
            server.kill().unwrap();
            server.wait().unwrap();
        }
    }

    fn start(&self, arguments: &str) -> Monitor {
        Monitor::start(command(arguments).current_dir(&self.folder))
    }

    fn agent(&self, node: &str, options: &str) -> Monitor {
        let publish = if options.contains("--publish") {
            ""
        } else {
            "--publish nats://127.0.0.1"
        };
        let seed = if options.contains("--seed-file") {
            ""
        } else {
            "--seed-file seed"
        };
        let agent = self.start(&format!(
            "run -i {node} --node {node} {EPOCH} {publish} {seed} {options}"
        ));
        agent.wait_for_log("publishing to", 1);
        agent
    }

    fn collector(&self, options: &str) -> Monitor {
        self.start(&format!(
            "collect --seed-file seed --listen 127.0.0.1:0 --format json {options}"
        ))
    }
}

impl Drop for Fleet {
    fn drop(&mut self) {
        self.kill_broker();
    }
}

/// A node's watched link, and a namespace at its other end for its traffic to come from.
struct Host(
    Sender,
    #[expect(dead_code, reason = "it keeps the namespace")] Peer,
);

impl Host {
    fn new(node: &str) -> Self {
        let peer = Peer::new();
        peer.connect();
        [
            "ip address flush dev near",
            "ip link set near down",
            &format!("ip link set near name {node} up"),
        ]
        .into_iter()
        .for_each(|line| _ = run(line));
        Self(peer.enter(|| Sender::open("far").unwrap()), peer)
    }

    fn send(&self, sport: u16, count: usize) {
        (0..count)
            .for_each(|_| wait_until("room to send", || self.0.send(&datagram(sport, 60)).is_ok()));
    }
}

fn result(collector: &Monitor, node: &str, result: &str) -> f64 {
    collector
        .metric(
            "mvsketch_fleet_snapshots_total",
            &format!("node=\"{node}\",result=\"{result}\""),
        )
        .unwrap_or(0.0)
}

fn packets(reports: &[Report]) -> u64 {
    reports.iter().map(|report| report.packets).sum()
}

/// Sends until the collector reports the flow from all three nodes in one epoch.
fn assert_finds_the_spread_flow(options: &str) {
    let mut fleet = Fleet::new("");
    fleet.start_broker();
    let hosts = ["n1", "n2", "n3"].map(Host::new);
    let agents =
        ["n1", "n2", "n3"].map(|node| fleet.agent(node, &format!("--threshold 100 {options}")));
    let collector = fleet.collector("--threshold 100 --deadline 2s");
    wait_until("the flow", || {
        for (host, agent) in hosts.iter().zip(&agents) {
            host.send(7, 40);
            (100..400).for_each(|sport| host.send(sport, 1));
            assert!(
                agent
                    .reports()
                    .iter()
                    .all(|report| report.hitters.is_empty())
            );
        }
        agents.iter().for_each(Monitor::settle);
        let is_it = |report: &Report| {
            report
                .hitters
                .first()
                .is_some_and(|flow| flow.key.sport == Some(7) && flow.figure.lower == 120)
        };
        collector
            .reports()
            .iter()
            .any(|report| is_it(report) && report.nodes == ["n1", "n2", "n3"])
    });
    assert_eq!(collector.get("/healthz").0, 200);
}

#[test]
#[ignore = "needs root and nats-server"]
fn a_flow_below_every_agents_threshold_is_found() {
    assert_finds_the_spread_flow("");
}

#[test]
#[ignore = "needs root and nats-server"]
fn the_same_from_lists_of_heavy_flows() {
    assert_finds_the_spread_flow("--spread 3/3");
}

#[test]
#[ignore = "needs root and nats-server"]
fn every_epoch_is_merged_once_though_each_part_is_killed_in_turn() {
    let mut fleet = Fleet::new("");
    fleet.start_broker();
    let hosts = ["n1", "n2", "n3"].map(Host::new);
    let [first, second, mut third] = ["n1", "n2", "n3"].map(|node| fleet.agent(node, ""));
    let options = "--threshold 0 --deadline 6s";
    let mut collector = fleet.collector(options);
    let round = |sport| hosts.iter().for_each(|host| host.send(sport, 10));
    let wait_for_packets = |collector: &Monitor, count| {
        wait_until("the packets", || packets(&collector.reports()) >= count)
    };
    round(1);
    wait_for_packets(&collector, 30);

    fleet.kill_broker();
    round(2);
    wait_until("ill health", || collector.get("/healthz").0 == 503);
    first.settle();
    fleet.start_broker();
    wait_for_packets(&collector, 60);

    // Idle epochs follow, so that none with traffic is between its report and its record.
    collector.settle();
    let mut reports = collector.reports();
    drop(collector);
    round(3);
    first.settle();
    collector = fleet.collector(options);
    wait_for_packets(&collector, 30);

    drop(third);
    wait_until("a missing node", || {
        collector
            .reports()
            .iter()
            .any(|report| report.missing_nodes == ["n3"])
    });
    third = fleet.agent("n3", "");
    round(4);
    let last = [first, second, third]
        .map(|agent| agent.stop().pop().unwrap().start)
        .into_iter()
        .max()
        .unwrap();
    wait_until("the last epoch", || {
        collector
            .reports()
            .last()
            .is_some_and(|report| report.start + Duration::from_millis(500) > last)
    });
    assert_eq!(
        ["n1", "n2", "n3"].map(|node| result(&collector, node, "late")),
        [0.0; 3]
    );
    reports.extend(collector.stop());

    assert_eq!(
        (1..=4)
            .map(|sport| exact(&reports, "sport:packets", "in", &format!("*:{sport}")))
            .collect::<Vec<_>>(),
        [30; 4]
    );
    assert_eq!(packets(&reports), 120);
}

#[test]
#[ignore = "needs root and nats-server"]
fn bad_snapshots_are_counted_by_node_and_never_merged() {
    let mut fleet = Fleet::new("");
    fleet.start_broker();
    let hosts = ["n1", "n2", "wide", "secret"].map(Host::new);
    let [good, frozen] = ["n1", "n2"].map(|node| fleet.agent(node, ""));
    let collector = fleet.collector("--deadline 500ms");
    wait_until("a first epoch", || result(&collector, "n2", "merged") > 0.0);
    let _odd = [
        fleet.agent("wide", "--width 2048"),
        fleet.agent("secret", "--seed-file other"),
    ];
    hosts[2..].iter().for_each(|host| host.send(1, 10));

    frozen.signal(rustix::process::Signal::STOP);
    wait_until("a missing node", || {
        collector
            .reports()
            .iter()
            .any(|report| report.missing_nodes.contains(&"n2".into()))
    });
    frozen.signal(rustix::process::Signal::CONT);

    // The good agent's last notice again: as it was, and as if from a clock that is an hour fast.
    good.stop();
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap()
        .block_on(async {
            let broker =
                Broker::connect(&"nats://127.0.0.1".parse().unwrap(), &Security::default())
                    .await
                    .unwrap();
            let stored = broker
                .stream
                .get_last_raw_message_by_subject(&broker.subject("notices", "n1"))
                .await
                .unwrap();
            for ahead in [0, 3600] {
                let notice = Notice {
                    sent: Timestamp::now() + Duration::from_secs(ahead),
                    ..serde_json::from_slice(&stored.payload).unwrap()
                };
                broker
                    .publish(
                        broker.subject("notices", "n1"),
                        serde_json::to_vec(&notice).unwrap(),
                    )
                    .await
                    .unwrap();
            }
        });
    for (node, reason) in [
        ("wide", "incompatible"),
        ("secret", "incompatible"),
        ("n2", "late"),
        ("n1", "repeated"),
        ("n1", "badly_clocked"),
    ] {
        wait_until(reason, || result(&collector, node, reason) > 0.0);
    }
    assert_eq!(packets(&collector.stop()), 0);
}

#[test]
#[ignore = "needs root, nats-server and openssl"]
fn a_tree_of_collectors_works_over_tls_with_passwords() {
    require("openssl");
    let mut fleet = Fleet::new(
        "tls { cert_file: cert.pem, key_file: key.pem, ca_file: cert.pem, verify: true }\nauthorization { user: ops, password: \"s3/cret\" }",
    );
    let path = fleet.folder.path().display().to_string();
    run(&format!(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=broker -addext subjectAltName=IP:127.0.0.1 \
         -addext basicConstraints=critical,CA:FALSE -keyout {path}/key.pem -out {path}/cert.pem"
    ));
    fleet.start_broker();
    let (server, tls) = (
        "tls://ops:s3%2Fcret@127.0.0.1",
        "--nats-ca cert.pem --nats-cert cert.pem --nats-key key.pem",
    );
    let wrong = format!("collect --subscribe tls://ops:guess@127.0.0.1 {tls} --listen 127.0.0.1:0");
    let (status, _, log) = finish(command(&wrong).current_dir(&path));
    assert!(
        status == 1 && log.contains("authorization") && !log.contains("guess"),
        "{log}"
    );

    let hosts = ["n1", "n2"].map(Host::new);
    let _racks = ["n1", "n2"].map(|node| {
        let agent = fleet.agent(node, &format!("--publish {server}/rack-{node} {tls}"));
        let rack = fleet.collector(&format!("--subscribe {server}/rack-{node} --publish {server}/top --node rack-{node} --deadline 1s {tls}"));
        rack.wait_for_log("publishing to", 1);
        (agent, rack)
    });
    let top = fleet.collector(&format!("--subscribe {server}/top --threshold 0 {tls}"));
    hosts.iter().for_each(|host| host.send(7, 10));
    wait_until("both racks' packets", || {
        exact(&top.reports(), "sport:packets", "in", "*:7") == 20
    });
    assert!(
        top.reports()
            .iter()
            .any(|report| report.nodes == ["n1", "n2"])
    );
    assert!(!top.log().contains("cret"));
}
