//! Rules on patterns in a daemon that gets a flood, with the manual's script and the real tools.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use mvsketch_user::source::demo::network::Sender;
use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::forged::{self, FLOOD};
use crate::support::monitor::{Monitor, try_get};
use crate::support::{network, require, run, wait_for, wait_until};

struct Scene {
    folder: TempDir,
    sender: Sender,
    monitor: Monitor,
}

impl Scene {
    /// The daemon has seen some epochs of usual traffic, and then gets the rule by a reload.
    fn new(keys: &str) -> Self {
        network::veth("eth0", "far");
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().display();
        let manual = include_str!("../../../docs/alerts.md");
        let (_, rest) = manual.split_once("# /usr/local/bin/block-pattern").unwrap();
        let (script, _) = rest.split_once("```").unwrap();
        let block = folder.path().join("block");
        fs::write(&block, format!("#!/bin/sh\ncat >>{path}/events{script}")).unwrap();
        fs::set_permissions(block, fs::Permissions::from_mode(0o755)).unwrap();

        let file = folder.path().join("c.toml");
        fs::write(&file, "").unwrap();
        let sender = Sender::open("far").unwrap();
        let arguments = format!("-i eth0 --epoch 500ms --config {}", file.display());
        // If an epoch ends before the first packet, the usual traffic is new too.
        let monitor = wait_for("a daemon that knows the usual traffic", || {
            let monitor = Monitor::run(&arguments);
            wait_until("usual traffic", || {
                forged::send(&sender, 20, 0);
                monitor.metric("mvsketch_epochs_total", "") >= Some(4.0)
            });
            let (_, patterns) = monitor.get("/api/v1/patterns");
            let is_novel = patterns.contains("\"new\"") || patterns.contains("\"grown\"");
            (patterns.contains("\"steady\"") && !is_novel).then_some(monitor)
        });
        let keys = keys.replace('~', &path.to_string());
        let rule = format!("[[alert]]\nname = 'a'\nkind = 'patterns'\ndirection = 'in'\n{keys}");
        fs::write(&file, rule).unwrap();
        monitor.signal(Signal::HUP);
        Self {
            folder,
            sender,
            monitor,
        }
    }

    fn events(&self) -> Vec<Value> {
        let text = fs::read_to_string(self.folder.path().join("events")).unwrap_or_default();
        Vec::from_iter(text.lines().flat_map(serde_json::from_str))
    }
}

#[test]
#[ignore = "needs root, nft and tcpdump"]
fn a_flood_is_blocked_saved_and_freed_and_the_usual_traffic_is_spared() {
    ["nft", "tcpdump"].into_iter().for_each(require);
    let scene = Scene::new("threshold = '30%'\ncommand = '~/block'\npcap-dir = '~/floods'");
    wait_until("the block", || {
        forged::send(&scene.sender, 20, 100);
        run("nft list ruleset").contains("udp sport 161")
    });
    let fired = scene.events().remove(0);
    assert_eq!(
        json!([
            fired["kind"],
            fired["pattern"],
            fired["exact"],
            fired["trend"]
        ]),
        json!(["patterns", FLOOD, true, "new"])
    );
    let read = |filter: &str| {
        let file = fs::File::open(fired["pcap"].as_str().unwrap()).unwrap();
        let mut tcpdump = Command::new("tcpdump");
        let output = tcpdump
            .args(["-nqr", "-", filter])
            .stdin(file)
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    let filter = fired["filter"]["tcpdump"].as_str().unwrap();
    assert!(read("").matches(".161 > 192.0.2.2.").count() >= 8);
    assert_eq!(read(""), read(filter));
    scene.monitor.wait_for_log(filter, 1);

    // The usual traffic is a pattern too, once it is all that there is.
    wait_until("the end and a refusal", || {
        forged::send(&scene.sender, 20, 0);
        let refused = scene
            .monitor
            .metric("mvsketch_alert_refused_patterns_total", "");
        run("nft list ruleset").is_empty() && refused > Some(0.0)
    });
    scene.monitor.wait_for_log("alert \"a\" refuses TCP", 1);
    let events = scene.events();
    assert!(events.iter().all(|it| it["match"]["sport"] == 161));
    let is_its_end = |it: &Value| it["status"] == "resolved" && it["filter"] == fired["filter"];
    assert!(events.iter().any(is_its_end), "{events:?}");
}

#[test]
#[ignore = "needs root and prometheus-alertmanager"]
fn alertmanager_gets_the_fields_as_labels_and_the_filters_as_annotations() {
    const ADDRESS: &str = "127.0.0.1:9093";
    require("prometheus-alertmanager");
    let scene = Scene::new(&format!(
        "threshold = '30%'\nonly-new = true\nalertmanager = 'http://{ADDRESS}'"
    ));
    let settings = "{route: {receiver: a}, receivers: [{name: a}]}";
    fs::write(scene.folder.path().join("a.yml"), settings).unwrap();
    let mut server = Command::new("prometheus-alertmanager")
        .args(["--config.file=a.yml", "--storage.path=data"])
        .args(["--cluster.listen-address=", "--web.listen-address", ADDRESS])
        .current_dir(&scene.folder)
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let alert = wait_for("the alert", || {
        forged::send(&scene.sender, 20, 100);
        let alerts = try_get(ADDRESS, "/api/v2/alerts").ok()?.1;
        serde_json::from_str::<Vec<Value>>(&alerts).ok()?.pop()
    });
    server.kill().unwrap();
    server.wait().unwrap();
    let labels = ["kind", "dst", "sport"].map(|name| &alert["labels"][name]);
    assert_eq!(labels, ["patterns", "192.0.2.2", "161"]);
    for name in ["summary", "tcpdump", "nftables", "flowspec"] {
        let text = alert["annotations"][name].as_str();
        assert!(text.is_some_and(|it| it.contains("161")), "{alert}");
    }
}
