//! Public captures, against tshark's reading of them.
//!
//! `MVSKETCH_CAPTURES` names a folder of captures. Its `expected/NAME.tsv` is the flow table of
//! `NAME`, and `expected/NAME.inner.tsv` is the same with one level of tunnel removed.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{env, fs, process};

use mvsketch_user::epoch::Field;
use mvsketch_user::report::Flow;

use crate::{command, finish};

fn folder() -> PathBuf {
    env::var_os("MVSKETCH_CAPTURES")
        .map(PathBuf::from)
        .unwrap_or_else(|| {
            eprintln!("needs MVSKETCH_CAPTURES, a folder of captures");
            process::exit(77)
        })
}

/// The lines of the capture's table, in the form of the expected ones.
fn table(capture: &Path, options: &str) -> BTreeSet<String> {
    let reports = finish(
        command(options)
            .args(["--view=flow:packets", "--width=131072"])
            .arg(capture),
        &[],
    )
    .success();
    let (packets, bytes) = reports
        .first()
        .map_or((0, 0), |report| (report.packets, report.bytes));
    let mut lines = BTreeSet::from([
        format!("# packets {packets} bytes {bytes}"),
        "src\tdst\tsport\tdport\tproto\tpackets\tbytes".into(),
    ]);
    if let [by_bytes, by_packets] = &reports[..] {
        let exact = |flow: &Flow| {
            assert_eq!(
                flow.figure.lower, flow.figure.upper,
                "{capture:?}: {flow:?}"
            );
            flow.figure.estimate
        };
        let packets: std::collections::HashMap<_, _> = by_packets
            .hitters
            .iter()
            .map(|flow| (&flow.key, exact(flow)))
            .collect();
        assert_eq!(packets.len(), by_bytes.hitters.len());
        for flow in &by_bytes.hitters {
            let fields = [
                Field::Src,
                Field::Dst,
                Field::Sport,
                Field::Dport,
                Field::Proto,
            ];
            let key = fields.map(|field| flow.key.text(field).unwrap()).join("\t");
            lines.insert(format!("{key}\t{}\t{}", packets[&flow.key], exact(flow)));
        }
    }
    lines
}

#[test]
#[ignore = "needs MVSKETCH_CAPTURES"]
fn every_capture_gives_exactly_its_expected_table() {
    let folder = folder();
    let mut differences = Vec::new();
    let tables: Vec<_> = fs::read_dir(folder.join("expected"))
        .unwrap()
        .map(Result::unwrap)
        .collect();
    assert!(!tables.is_empty());
    for entry in tables {
        let name = entry.file_name().into_string().unwrap();
        let actual = match name.strip_suffix(".inner.tsv") {
            Some(capture) => table(&folder.join(capture), "--decap"),
            None => table(&folder.join(name.trim_end_matches(".tsv")), ""),
        };
        let expected = fs::read_to_string(entry.path())
            .unwrap()
            .lines()
            .map(String::from)
            .collect();
        differences.extend(
            actual
                .difference(&expected)
                .map(|line| format!("{name}: extra {line}")),
        );
        differences.extend(
            expected
                .difference(&actual)
                .map(|line| format!("{name}: lacks {line}")),
        );
    }
    assert!(differences.is_empty(), "{}", differences.join("\n"));
}

#[test]
#[ignore = "needs MVSKETCH_CAPTURES"]
fn other_link_types_are_refused_by_name() {
    for (file, name) in [
        ("link_nflog.pcap", "NFLOG"),
        ("link_radiotap.pcap", "RADIOTAP"),
    ] {
        assert_eq!(
            finish(command("").arg(folder().join(file)), &[]).failure(name),
            []
        );
    }
}
