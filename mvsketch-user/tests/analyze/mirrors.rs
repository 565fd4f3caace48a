//! Mirrors that crop their frames, or wrap them in a tunnel.

use workload::frames::*;
use workload::pcap::{ETHERNET, file, header, record};

use crate::support::mirrored::{tagged, with_tag_moved, wrappings};
use crate::{analyze, by_port};

fn capture(runs: &[(usize, &[u8])]) -> Vec<u8> {
    let frames = runs.iter().flat_map(|&(count, frame)| vec![frame; count]);
    file(ETHERNET, &Vec::from_iter(frames))
}

#[test]
fn cropped_frames_get_a_warning_and_their_size_from_ip() {
    let cropped = capture(&[(1000, &datagram(1, 1514)[..128]), (2000, &datagram(2, 100))]);
    let plain = analyze(&[&cropped], "");
    assert!(
        plain.stderr.contains("1000 frames look cropped") && plain.stderr.contains("--length ip")
    );
    assert_eq!(
        by_port(&plain.success()[0].hitters),
        [(2, 200_000), (1, 128_000)]
    );

    let mended = analyze(&[&cropped], "--length ip");
    assert!(!mended.stderr.contains("cropped"));
    let report = &mended.success()[0];
    assert_eq!(by_port(&report.hitters), [(1, 1_514_000), (2, 200_000)]);
    assert_eq!(report.total, 1_714_000);
}

#[test]
fn every_kind_of_packet_has_its_stated_size() {
    let ipv6 = ethernet(IPV6, &ipv6(1, 2, UDP, &ports(3, 4, &[0; 938])));
    for (frame, size) in [
        (&ipv6[..128], 1000),
        (&tagged(5, 1000)[..128], 1000),
        (&patched(&datagram(2, 1000), 20, &[0, 99])[..128], 1000),
        (&[datagram(4, 42), vec![0; 18]].concat(), 42),
        // With no length stated, the frame's stands.
        (&patched(&datagram(3, 200), 16, &[0, 0]), 200),
        (&ethernet(0x0806, &[0; 46]), 60),
    ] {
        let reports = analyze(&[&capture(&[(1, frame)])], "--length ip --view smac").success();
        assert_eq!(reports[1].total, size);
    }
}

#[test]
fn padding_offloads_snap_lengths_and_stray_packets_are_not_cropping() {
    let snapped = (0..100).flat_map(|at| record(at, 1514, &datagram(1, 1514)[..96]));
    for capture in [
        capture(&[(100, &[datagram(1, 42), vec![0; 18]].concat())]),
        capture(&[
            (100, &patched(&datagram(1, 3000), 16, &[0, 0])),
            (100, &datagram(1, 20_000)),
        ]),
        header(ETHERNET).into_iter().chain(snapped).collect(),
        capture(&[(9, &datagram(1, 1514)[..128])]),
        capture(&[(10, &datagram(1, 1514)[..128]), (2000, &datagram(2, 1514))]),
    ] {
        let outcome = analyze(&[&capture], "");
        assert!(!outcome.stderr.contains("cropped"), "{}", outcome.stderr);
        outcome.success();
    }
}

#[test]
fn the_inner_frame_has_its_own_tag_addresses_and_length() {
    let listed = |frames: &[Vec<u8>], options: &str| {
        let reports = analyze(&[&file(ETHERNET, frames)], options).success();
        let flows = reports[1].hitters.iter();
        Vec::from_iter(flows.map(|flow| {
            (
                serde_json::to_string(&flow.key).unwrap(),
                flow.figure.estimate,
            )
        }))
    };
    let one = |key: &str, bytes| vec![(key.to_owned(), bytes)];
    let small = wrappings(&tagged(100, 64));
    for options in ["--inner-frame", "--inner-frame --decap"] {
        let found = listed(&small, &format!("{options} --view sport+vlan"));
        assert_eq!(found, one(r#"{"sport":7,"vlan":100}"#, 7 * 64));
    }
    assert_eq!(
        listed(&small[1..2], "--decap --view vlan"),
        one(r#"{"vlan":9}"#, 118)
    );

    let options = "--inner-frame --view vlan";
    assert_eq!(
        listed(&[with_tag_moved(7, &datagram(1, 60))], options),
        one(r#"{"vlan":7}"#, 60)
    );
    assert_eq!(
        listed(&wrappings(&datagram(1, 60)), options),
        one(r#"{"vlan":0}"#, 420)
    );
    let cropped = wrappings(&tagged(100, 1000)[..128]);
    let found = listed(&cropped, &format!("{options} --length ip"));
    assert_eq!(found, one(r#"{"vlan":100}"#, 7000));
    let arp = wrappings(&patched(&ethernet(0x0806, &[0; 46]), 0, &[0xff; 6]));
    let found = listed(&arp, "--inner-frame --view dmac");
    assert_eq!(found, one(r#"{"dmac":"ff:ff:ff:ff:ff:ff"}"#, 420));
}
