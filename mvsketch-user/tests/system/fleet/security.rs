//! Passwords, TLS, credentials files and permissions.

use std::fs;
use std::process::Command;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use nkeys::KeyPair;
use serde_json::{Value, json};

use super::cluster::Server;
use super::{Fleet, Host, assert_sent, packets, wait_for_packets};
use crate::support::monitor::{command, finish};
use crate::support::{require, run};

fn make_certificate(fleet: &Fleet) {
    require("openssl");
    let path = fleet.folder.path().display();
    run(&format!(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=broker -addext subjectAltName=IP:127.0.0.1 \
         -addext basicConstraints=critical,CA:FALSE -keyout {path}/key.pem -out {path}/cert.pem"
    ));
}

fn assert_collects(fleet: &Fleet, address: &str, options: &str) {
    let host = Host::new("n1");
    let _agent = fleet.agent("n1", &format!("--publish {address} {options}"));
    let collector = fleet.collector(&format!("--subscribe {address} --deadline 500ms {options}"));
    host.send(7, 10);
    wait_for_packets(&collector, 10);
    assert_eq!(packets(&collector.stop()), 10);
}

/// Before NATS 2.10 there is no `handshake_first`, and a TLS front does the same.
#[test]
#[ignore = "needs root, nats-server, openssl and socat"]
fn a_server_that_wants_the_handshake_first_gets_it() {
    require("nats-server");
    let needs_front = run("nats-server --version").contains("v2.9.");
    let mut fleet = Fleet::new(match needs_front {
        true => "",
        false => "tls { cert_file: cert.pem, key_file: key.pem, handshake_first: true }",
    });
    make_certificate(&fleet);
    fleet.start_broker();
    let _front = needs_front.then(|| {
        require("socat");
        let mut socat = Command::new("socat");
        socat.arg("OPENSSL-LISTEN:4223,bind=127.0.0.1,fork,cert=cert.pem,key=key.pem,verify=0");
        Server(
            socat
                .arg("TCP:127.0.0.1:4222")
                .current_dir(&fleet.folder)
                .spawn()
                .unwrap(),
        )
    });
    let address = format!("tls://127.0.0.1:{}", if needs_front { 4223 } else { 4222 });
    assert_collects(&fleet, &address, "--nats-ca cert.pem");
}

#[test]
#[ignore = "needs root and nats-server"]
fn a_bare_nkey_admits_its_user() {
    let user = KeyPair::new_user();
    let users = format!(
        "authorization {{ users: [{{ nkey: {} }}] }}",
        user.public_key()
    );
    let mut fleet = Fleet::new(&users);
    let saved = format!("\u{feff}{}\r\n{}", user.seed().unwrap(), user.public_key());
    fs::write(fleet.folder.path().join("user.nk"), saved).unwrap();
    fleet.start_broker();
    assert_collects(&fleet, "nats://127.0.0.1", "--nats-credentials user.nk");
}

#[test]
#[ignore = "needs root, nats-server and openssl"]
fn check_refuses_a_file_that_no_connection_could_use() {
    let (fleet, other) = (Fleet::new(""), Fleet::new(""));
    [&fleet, &other].into_iter().for_each(make_certificate);
    let path = |name| fleet.folder.path().join(name);
    fs::copy(other.folder.path().join("key.pem"), path("other.pem")).unwrap();
    fs::write(path("junk"), "secret").unwrap();
    fs::write(path("account"), KeyPair::new_account().seed().unwrap()).unwrap();
    let hollow = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n";
    fs::write(path("hollow"), hollow).unwrap();
    let check =
        |options| finish(command(&format!("collect --check {options}")).current_dir(&fleet.folder));
    for (options, cause) in [
        ("--nats-ca junk", "junk: it holds no certificate"),
        ("--nats-ca hollow", "hollow: it holds no certificate"),
        ("--nats-ca key.pem", "key.pem: it holds no certificate"),
        ("--nats-ca .", "Is a directory"),
        (
            "--nats-cert junk --nats-key key.pem",
            "junk: it holds no certificate",
        ),
        (
            "--nats-cert cert.pem --nats-key junk",
            "junk: it holds no private key",
        ),
        ("--nats-cert cert.pem --nats-key none", "cannot read none"),
        (
            "--nats-cert cert.pem --nats-key other.pem",
            "no key for cert.pem",
        ),
        ("--nats-credentials junk", "neither a credentials file"),
        ("--nats-credentials account", "neither a credentials file"),
        ("--seed-file junk", "64 hexadecimal digits"),
        ("--subscribe nats://me:secret@127.0.0.1:x", "write nats://"),
    ] {
        let (status, _, log) = check(options);
        assert!(
            status == 2 && log.contains(cause) && !log.contains("secret"),
            "{options}: {log}"
        );
    }
    assert_eq!(
        check("--nats-ca cert.pem --nats-cert cert.pem --nats-key key.pem").0,
        0
    );
}

#[test]
#[ignore = "needs root, nats-server and openssl"]
fn a_tree_of_collectors_works_over_tls_with_passwords() {
    let mut fleet = Fleet::new(
        "tls { cert_file: cert.pem, key_file: key.pem, ca_file: cert.pem, verify: true }\nauthorization { user: ops, password: \"s3/cret\" }",
    );
    let path = fleet.folder.path().display().to_string();
    make_certificate(&fleet);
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
    wait_for_packets(&top, 20);
    assert_sent(&top.reports(), 7, 20);
    assert!(
        top.reports()
            .iter()
            .any(|report| report.nodes == ["n1", "n2"])
    );
    assert!(!top.log().contains("cret"));
}

/// A NATS token in which `issuer` grants `subject` these claims, and no limit on its traffic.
fn token(issuer: &KeyPair, subject: &KeyPair, mut claims: Value) -> String {
    claims["version"] = 2.into();
    for limit in ["subs", "data", "payload"] {
        claims[limit] = (-1).into();
    }
    let header = json!({"typ": "JWT", "alg": "ed25519-nkey"});
    let body = json!({"iss": issuer.public_key(), "sub": subject.public_key(), "nats": claims});
    let signed = [header, body]
        .map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string()))
        .join(".");
    let signature = issuer.sign(signed.as_bytes()).unwrap();
    format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(signature))
}

/// The permissions are those that `docs/fleets.md` lists.
#[test]
#[ignore = "needs root and nats-server"]
fn credentials_files_admit_each_part_with_its_own_permissions() {
    let (operator, system, account) = (
        KeyPair::new_operator(),
        KeyPair::new_account(),
        KeyPair::new_account(),
    );
    let limits = json!({"conn": -1, "subs": -1, "data": -1, "payload": -1, "disk_storage": -1, "streams": -1, "consumer": -1});
    let mut fleet = Fleet::new(&format!(
        "operator: {}\nsystem_account: {}\nresolver: MEMORY\nresolver_preload {{ {1}: {}, {}: {} }}",
        token(&operator, &operator, json!({"type": "operator"})),
        system.public_key(),
        token(&operator, &system, json!({"type": "account"})),
        account.public_key(),
        token(
            &operator,
            &account,
            json!({"type": "account", "limits": limits})
        ),
    ));
    let write_credentials = |name: &str, issuer: &KeyPair, subjects: &[&str]| {
        let user = KeyPair::new_user();
        let claims =
            json!({"type": "user", "pub": {"allow": subjects}, "sub": {"allow": ["_INBOX.>"]}});
        let parts = [
            ("NATS USER JWT", token(issuer, &user, claims)),
            ("USER NKEY SEED", user.seed().unwrap()),
        ];
        let text = parts.map(|(title, text)| {
            format!("-----BEGIN {title}-----\n{text}\n------END {title}------\n")
        });
        fs::write(fleet.folder.path().join(name), text.concat()).unwrap();
    };
    write_credentials(
        "agent",
        &account,
        &[
            "$JS.API.STREAM.INFO.mvsketch-default",
            "mvsketch.default.*.n1",
        ],
    );
    write_credentials(
        "collector",
        &account,
        &["$JS.API.>", "mvsketch.default.progress.top"],
    );
    write_credentials("stranger", &KeyPair::new_account(), &[]);
    fleet.start_broker();

    let line = "collect --nats-credentials stranger --listen 127.0.0.1:0";
    let (status, _, log) = finish(command(line).current_dir(&fleet.folder));
    assert!(status == 1 && log.contains("authorization"), "{log}");
    let collector = fleet.collector("--node top --nats-credentials collector --deadline 100ms");
    let host = Host::new("n1");
    let _agent = fleet.agent("n1", "--nats-credentials agent");
    host.send(7, 10);
    wait_for_packets(&collector, 10);
    collector.settle();
    let log = collector.log();
    assert!(
        !log.contains("the broker says") && !log.contains("cannot"),
        "{log}"
    );

    let impostor = fleet.start("run -i lo --node n2 --seed-file seed --publish nats://127.0.0.1 --nats-credentials agent --listen 127.0.0.1:0");
    impostor.wait_for_log("Permissions Violation", 1);
}
