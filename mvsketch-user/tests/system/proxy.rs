//! The proxy variables, beside curl. Nothing leaves the namespace, which has no route out.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::Command;
use std::sync::mpsc::{self, Receiver};
use std::{fs, thread};

use crate::support::monitor::{Monitor, command};
use crate::support::{PATIENCE, network, require, run};

/// Mocks that tell their port and what they were asked, and refuse it.
fn mocks() -> Receiver<String> {
    let (tell, told) = mpsc::channel();
    for address in [
        "127.0.0.1:3001",
        "127.0.0.1:3002",
        "127.0.0.1:1080",
        "192.0.2.9:8000",
        "[2001:db8::9]:8000",
    ] {
        let (listener, tell) = (TcpListener::bind(address).unwrap(), tell.clone());
        let answer = move |mut stream: BufReader<_>| {
            let mut asked = vec![address.to_owned()];
            // Anything else is a TLS handshake.
            if stream.fill_buf().unwrap()[0].is_ascii_uppercase() {
                let head = (&mut stream).lines().map_while(Result::ok);
                let mut head = head.take_while(|line| !line.is_empty());
                asked.extend(head.next());
                let headers = head.filter_map(|line| {
                    let (name, value) = line.split_once(": ")?;
                    let name = name.to_lowercase();
                    (name == "host" || name.ends_with("authorization")).then(|| name + value)
                });
                asked.extend(std::collections::BTreeSet::from_iter(headers));
            }
            let mut stream: std::net::TcpStream = stream.into_inner();
            write!(stream, "HTTP/1.1 403 X\r\ncontent-length: 0\r\n\r\n").ok();
            tell.send(asked.join(" ")).ok();
        };
        thread::spawn(move || {
            listener
                .incoming()
                .flatten()
                .map(BufReader::new)
                .for_each(answer)
        });
    }
    told
}

#[test]
#[ignore = "needs root and curl"]
fn a_webhook_takes_the_way_that_curl_takes() {
    network::private();
    require("curl");
    run("ip address add 192.0.2.9/32 dev lo");
    run("ip address add 2001:db8::9/128 dev lo nodad");
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("hosts"), "192.0.2.9 hook.example.test\n").unwrap();
    run(&format!(
        "mount --bind {}/hosts /etc/hosts",
        folder.path().display()
    ));
    let told = mocks();

    let (plain, secure) = (
        "http://hook.example.test:8000/a?b",
        "https://hook.example.test:8000",
    );
    let (ipv4, ipv6) = ("http://192.0.2.9:8000", "http://[2001:db8::9]:8000/");
    for (url, variables, port) in [
        (plain, "http_proxy=ONE;https_proxy=TWO;all_proxy=TWO", 3001),
        (plain, "https_proxy=ONE;HTTP_PROXY=TWO", 8000),
        (plain, "http_proxy=;ALL_PROXY=TWO", 3002),
        (plain, "http_proxy=127.0.0.1", 1080),
        (
            "http://me:se%2Fcret@far.test/a",
            "http_proxy=http://you:se%3Acret@127.0.0.1:3001/",
            3001,
        ),
        (
            secure,
            "https_proxy=http://you:se%3Acret@127.0.0.1:3001;HTTPS_PROXY=TWO",
            3001,
        ),
        (secure, "HTTPS_PROXY=TWO;all_proxy=ONE", 3002),
        (secure, "http_proxy=ONE", 8000),
        (secure, "all_proxy=ONE;no_proxy=a.test, example.test", 8000),
        (plain, "all_proxy=ONE;NO_PROXY=a.test .EXAMPLE.test.", 8000),
        (
            plain,
            "all_proxy=ONE;no_proxy=ample.test,192.0.2.0/24;NO_PROXY=*",
            3001,
        ),
        (plain, "all_proxy=ONE;no_proxy=*", 8000),
        (plain, "all_proxy=ONE;no_proxy=*.example.test,*", 3001),
        (
            ipv4,
            "all_proxy=ONE;no_proxy=10.0.0.0/8, 192.0.2.0/28",
            8000,
        ),
        (
            ipv4,
            "all_proxy=ONE;no_proxy=192.0.2.0/29,2.9,192.0.2.90",
            3001,
        ),
        (ipv6, "all_proxy=ONE;no_proxy=2001:db8::/32", 8000),
        (ipv6, "all_proxy=ONE;no_proxy=2001:db9::/32", 3001),
    ] {
        let variables = variables
            .replace("ONE", "127.0.0.1:3001")
            .replace("TWO", "http://127.0.0.1:3002");
        let pairs = || variables.split(';').flat_map(|pair| pair.split_once('='));
        let mut curl = Command::new("/usr/bin/curl");
        curl.args(["-qs", "-d", "", url])
            .env_clear()
            .envs(pairs())
            .output()
            .unwrap();
        let of_curl = told.recv_timeout(PATIENCE).unwrap();

        let rule = format!(
            "[[alert]]\nname = 'a'\nview = 'src'\nthreshold = '5%'\ninclude = '{}'\nwebhook = '{url}'",
            crate::demo::STEADY
        );
        fs::write(folder.path().join("c.toml"), rule).unwrap();
        let mut demo =
            command("demo --epoch 100ms --format none --listen 127.0.0.1:0 --config c.toml");
        let demo = Monitor::start(demo.current_dir(&folder).env_clear().envs(pairs()));
        let ours = told.recv_timeout(PATIENCE).unwrap();
        demo.wait_for_log("webhook", 1);
        assert!(!demo.log().contains("cret"));
        drop(demo);
        told.try_iter().for_each(drop);
        // Debian 12's curl passes over IPv6 prefixes, against its manual.
        if !variables.ends_with("2001:db8::/32") {
            assert_eq!(ours, of_curl, "{url} {variables}");
        }
        assert!(
            ours.split(' ')
                .next()
                .unwrap()
                .ends_with(&format!(":{port}")),
            "{ours}"
        );
    }
}
