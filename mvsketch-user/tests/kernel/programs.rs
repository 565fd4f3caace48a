//! The verifier accepts each shape, and the kernel's maps equal the user-space sketch.

use mvsketch_user::epoch::{Direction, Totals, Unit};
use mvsketch_user::sketch::{Seed, Shape, Table};

use crate::loaded::{Entry, Loaded};
use crate::support::frames::*;
use crate::support::{fixtures, skip};

const DEFAULT_VIEWS: [&str; 3] = ["flow", "src", "dst:packets"];
const EVERY_KIND: [&str; 8] = [
    "flow+vlan",
    "src",
    "dst:packets",
    "pair/24/48",
    "dport+proto:packets",
    "vlan+iface",
    "dst/9/127+sport",
    "src/0/0",
];

/// The fixtures, and enough flows of both families to fight over buckets.
fn traffic() -> Vec<Vec<u8>> {
    let mut random = fastrand::Rng::with_seed(1);
    let crowd = (0..3000).map(|_| {
        let segment = ports(
            random.u16(..40),
            random.u16(..4),
            &vec![0; random.usize(20..1400)],
        );
        match random.bool() {
            true => ethernet(IPV4, &ipv4(random.u8(..), random.u8(..3), UDP, &segment)),
            false => ethernet(
                IPV6,
                &ipv6(random.u16(..300), random.u16(..3), TCP, &segment),
            ),
        }
    });
    fixtures::all()
        .into_iter()
        .map(|fixture| fixture.frame)
        .chain(crowd)
        .collect()
}

fn assert_equal_to_user_space(loaded: &mut Loaded, entry: Entry, frames: &[Vec<u8>], decap: bool) {
    let fed: Vec<&Vec<u8>> = frames
        .iter()
        .filter(|frame| loaded.feed(entry, frame))
        .collect();
    // Newer kernels refuse to run TC on an IP frame that is shorter than its header.
    assert!(fed.len() + if entry == Entry::Xdp { 0 } else { 2 } >= frames.len());
    let lane = loaded.swap(entry);

    let mut totals = Totals {
        packets: fed.len() as u64,
        links: lane.totals.links.clone(),
        ..Totals::default()
    };
    for frame in &fed {
        totals.bytes += frame.len() as u64;
        if let Err(reason) = fixtures::parse(frame, decap) {
            totals.add_unmeasured(reason.name(), 1);
        }
    }
    assert_eq!(lane.totals, totals, "{entry:?}");
    for (view, sketch) in &lane.sketches {
        let (mut table, masks) = (Table::new(sketch.shape, Seed::fixed()), view.settings());
        for (frame, key) in fed
            .iter()
            .filter_map(|frame| Some((frame, fixtures::parse(frame, decap).ok()?)))
        {
            let mask = if key.is_ipv6() {
                &masks.ipv6_mask
            } else {
                &masks.ipv4_mask
            };
            table.add(
                &key.masked(mask),
                if view.unit == Unit::Bytes {
                    frame.len() as u64
                } else {
                    1
                },
            );
        }
        assert!(*sketch == table.seal(), "{view} differs under {entry:?}");
    }
}

/// Three swaps, so that the first bank is used again after it was cleared.
fn check(views: &[&str], shape: Shape, decap: bool) {
    let mut loaded = Loaded::new(views, shape, &[Direction::In, Direction::Out], decap);
    for entry in [
        Entry::Xdp,
        Entry::Tc(Direction::Out),
        Entry::Tc(Direction::In),
    ] {
        assert_equal_to_user_space(&mut loaded, entry, &traffic(), decap);
    }
}

#[test]
#[ignore = "needs root"]
fn the_defaults() {
    check(&DEFAULT_VIEWS, Shape::DEFAULT, false);
}

#[test]
#[ignore = "needs root"]
fn six_views_of_eight_rows_with_decap() {
    check(
        &EVERY_KIND[..6],
        Shape {
            rows: 8,
            width: 1024,
        },
        true,
    );
}

#[test]
#[ignore = "needs root"]
fn eight_narrow_views_of_eight_rows_with_decap() {
    check(&EVERY_KIND, Shape { rows: 8, width: 64 }, true);
}

#[test]
#[ignore = "needs root"]
fn one_wide_view() {
    check(
        &["flow"],
        Shape {
            rows: 3,
            width: 65536,
        },
        false,
    );
}

#[test]
#[ignore = "needs root"]
fn a_frame_in_several_buffers_counts_in_full() {
    let mut loaded = Loaded::new(&DEFAULT_VIEWS, Shape::DEFAULT, &[Direction::In], false);
    if !loaded.programs.is_multi_buffer() {
        skip("this kernel has no multi-buffer XDP");
    }
    let distant_ports = extension(
        60,
        255,
        &extension(60, 255, &extension(UDP, 255, &ports(7, 8, &[0; 99]))),
    );
    let long_trailer = [datagram(1, 60), vec![0; 8000]].concat();
    let frames = [
        datagram(1, 9014),
        long_trailer,
        ethernet(IPV6, &ipv6(1, 2, 60, &distant_ports)),
    ];
    assert_equal_to_user_space(&mut loaded, Entry::Xdp, &frames, false);
}
