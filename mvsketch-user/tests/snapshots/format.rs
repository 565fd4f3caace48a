use std::path::Path;

use mvsketch_common::Key;
use mvsketch_user::detector::{Certainty, Criteria, Detector, Spread};
use mvsketch_user::epoch::{Epoch, Traffic};
use mvsketch_user::sink::snapshot::shortlisted;
use mvsketch_user::sketch::{CrcInput, Placement, Seed};
use mvsketch_user::snapshot::{Merge, Snapshot};

use crate::{SMALL, epoch, source};

fn read(bytes: &[u8]) -> anyhow::Result<Epoch> {
    Snapshot::read(bytes)?.unwrap().epoch(&Seed::fixed())
}

/// Host `n` of 300 sends `100_000 / n` bytes.
fn crowd(slot: i64) -> Epoch {
    let packets: Vec<_> = (1..=300)
        .map(|host| (host, 100_000 / u64::from(host)))
        .collect();
    epoch(slot, SMALL, &packets)
}

/// One epoch of each kind that the format holds: counted, merged, a switch's, and shortlisted.
fn every_kind() -> Vec<Epoch> {
    let mut counted = crowd(0);
    counted.link_names.insert(7, "eth0".into());
    counted.lanes[0].totals.links.insert(
        "eth0".into(),
        Traffic {
            packets: 300,
            bytes: 9,
        },
    );
    counted.lanes[0].totals.add_unmeasured("not_ip", 2);
    let mut merge = Merge::default();
    for (node, part) in [
        ("a", crowd(1)),
        ("b", epoch(1, SMALL, &[(1, 5), (400, 7000)])),
    ] {
        merge
            .add(read(Snapshot::of(&part, node).unwrap().bytes()).unwrap())
            .unwrap();
    }
    let mut switch = crowd(2);
    let sketch = &mut switch.lanes[0].sketches[0].1;
    (sketch.placement, sketch.samples) = (Placement::Crc(CrcInput::Src), Vec::new());
    let (mut detector, criteria) = (
        Detector::default(),
        Criteria::all_above("5%".parse().unwrap(), Certainty::Likely),
    );
    detector.detect(epoch(2, SMALL, &[(2, 900)]), &criteria);
    let lists = shortlisted(
        &detector.detect(epoch(3, SMALL, &[(1, 5000), (2, 100)]), &criteria),
        Spread {
            each: 2,
            detectors: 4,
        },
    );
    vec![counted, merge.finish().unwrap(), switch, lists]
}

fn assert_same(read: &Epoch, written: &Epoch) {
    let parts = |epoch: &Epoch| {
        (
            epoch.start,
            epoch.duration,
            epoch.period,
            epoch.live,
            epoch.link_names.clone(),
            epoch.lanes.len(),
        )
    };
    assert_eq!(parts(read), parts(written));
    for (read, written) in read.lanes.iter().zip(&written.lanes) {
        assert_eq!(
            (read.direction, &read.totals, &read.shortlists),
            (written.direction, &written.totals, &written.shortlists)
        );
        assert!(read.sketches == written.sketches);
    }
}

#[test]
fn every_kind_of_epoch_comes_back_whole() {
    let mut all = Vec::new();
    for epoch in every_kind() {
        let snapshot = Snapshot::of(&epoch, "node").unwrap();
        assert_same(&read(snapshot.bytes()).unwrap(), &epoch);
        all.extend(snapshot.bytes());
    }
    // For the fixture of a new format. Those of released formats never change.
    if let Some(path) = std::env::var_os("MVSKETCH_NEW_FIXTURE") {
        std::fs::write(path, all).unwrap();
    }
}

/// It also pins the hash and the fixed seed: with others, these keys would miss their buckets.
#[test]
fn format_1_still_opens() {
    let file = std::fs::File::open(
        Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/snapshots/format-1.mvsk"),
    )
    .unwrap();
    let next = || {
        Snapshot::read(&file)
            .unwrap()
            .map(|snapshot| snapshot.epoch(&Seed::fixed()).unwrap())
    };
    let [counted, merged, switch, lists] = std::array::from_fn(|_| next().unwrap());
    assert!(next().is_none());

    assert_same(&counted, &every_kind()[0]);
    assert_same(&switch, &every_kind()[2]);
    assert_eq!(
        (merged.coverage.nodes(), merged.lanes[0].totals.packets),
        (vec!["a".into(), "b".into()], 302)
    );
    let bounds = |key: Key| merged.lanes[0].sketches[0].1.bounds(&key);
    for (host, truth) in [(1, 100_005), (2, 50_000), (400, 7000)] {
        let bounds = bounds(source(host));
        assert!(
            (truth / 2..=truth).contains(&bounds.lower)
                && (truth..truth * 2).contains(&bounds.upper),
            "{host}: {bounds:?}"
        );
    }
    let list = &lists.lanes[0].shortlists[0].1;
    assert_eq!(
        [
            list.amounts.figure(&source(1)).lower,
            list.changes.as_ref().unwrap().figure(&source(2)).upper
        ],
        [5000, -800]
    );
}

#[test]
fn any_cut_or_changed_byte_is_refused() {
    let bytes = Snapshot::of(&crowd(0), "node").unwrap().bytes().to_vec();
    for at in 1..bytes.len() {
        assert!(
            read(&bytes[..at])
                .unwrap_err()
                .to_string()
                .contains("cut short")
        );
        let mut changed = bytes.clone();
        changed[at] ^= 0x10;
        assert!(read(&changed).is_err(), "byte {at}");
    }
}

#[test]
fn sums_that_do_not_add_up_are_refused_despite_a_right_checksum() {
    let mut forged = crowd(0);
    forged.lanes[0].sketches[0].1.cells[3].total += 1;
    let error = read(Snapshot::of(&forged, "node").unwrap().bytes()).unwrap_err();
    assert!(
        format!("{error:#}").contains("src:bytes does not add up"),
        "{error:#}"
    );
}
