//! `--html`. What the page shows is tested in a browser, in `tests/system/page.rs`.

use std::fs;

use workload::frames::datagram;
use workload::pcap::{self, ETHERNET};

use crate::{command, finish};

/// So many packets a second apart, each a flow of its own.
fn capture(packets: u16) -> Vec<u8> {
    let record = |nth| pcap::record(1_000_000 * u64::from(nth), 100, &datagram(nth, 100));
    let records = (1..=packets).flat_map(record);
    pcap::header(ETHERNET).into_iter().chain(records).collect()
}

#[test]
fn the_page_changes_no_report_and_does_not_grow_with_the_capture() {
    let folder = tempfile::tempdir().unwrap();
    let run = |options| finish(command(options).current_dir(&folder), &[]).success();
    let size = |packets| {
        fs::write(folder.path().join("in"), capture(packets)).unwrap();
        assert_eq!(run("in --no-patterns --html out"), run("in --no-patterns"));
        fs::metadata(folder.path().join("out")).unwrap().len()
    };
    assert!(size(29_000) < 2 * size(290));
}

#[test]
fn it_overwrites_no_capture_and_tells_of_what_it_lacks() {
    let folder = tempfile::tempdir().unwrap();
    let (whole, path) = (capture(10), |name| folder.path().join(name));
    fs::write(path("a"), &whole).unwrap();
    fs::write(path("cut"), &whole[..whole.len() - 5]).unwrap();
    fs::write(path("empty"), capture(0)).unwrap();
    let run = |options| finish(command(options).current_dir(&folder), &whole);
    for (options, status, words) in [
        ("--html a cut", 2, "is no web page"),
        ("--html nowhere/out a", 2, "cannot write nowhere/out"),
        ("--html . a", 2, "a file's name"),
        ("--html out empty", 0, "no packets"),
        ("--html out -", 0, "--epoch 1s"),
        ("--html out cut", 1, "partial"),
    ] {
        let outcome = run(options);
        assert_eq!(outcome.status, Some(status), "{options}");
        assert!(outcome.stderr.contains(words), "{}", outcome.stderr);
    }
    assert_eq!(fs::read(path("a")).unwrap(), whole);
    let page = fs::read_to_string(path("out")).unwrap();
    assert!(page.contains("the result is partial"));
}
