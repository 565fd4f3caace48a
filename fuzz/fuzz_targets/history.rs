//! A stored tree of the history, from its file to the answers that it gives.

#![cfg_attr(fuzzing, no_main)]

use std::fs;

use mvsketch_user::detector::{Certainty, Criteria, Threshold};
use mvsketch_user::epoch::Interval;
use mvsketch_user::history::{Chart, History, Limits, Shelf, Store};
use mvsketch_user::sketch::Seeds;

/// It stands between the pieces of the input.
const SEPARATOR: u8 = 0xfd;

mvsketch_fuzz::target!(check);

/// Each piece is its line of JSON, and then a snapshot as that target takes it.
fn check(input: &[u8]) {
    let pieces = input.split(|&byte| byte == SEPARATOR).map(|piece| {
        let (line, rest) = mvsketch_fuzz::first_line(piece);
        [line, b"\n", &mvsketch_fuzz::snapshot(rest)].concat()
    });
    let tree = zstd::bulk::compress(&Vec::from_iter(pieces).concat(), 1).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let trees = folder.path().join(".history_node");
    fs::create_dir(&trees).unwrap();
    fs::write(trees.join("0_0_1000_0.tree"), tree).unwrap();

    let criteria = Criteria::all_above(Threshold::Amount(0), Certainty::Possible);
    let history = History::new(Limits::ALL_TIME, criteria);
    let shelf = Shelf {
        path: folder.path().into(),
        suffix: "_node.mvsk".into(),
        seeds: Seeds::new([]),
        is_pruned: false,
        is_of_fleet: false,
    };
    let store = Store::start(history.clone(), shelf).unwrap();
    let remembered = history.remembered().unwrap();
    store.finish();
    let Some(all) = remembered else { return };
    let from = mvsketch_user::epoch::later(all.from, all.length() / 2);
    for interval in [Interval::ALL, Interval { from, ..all }] {
        let answers = (
            history.reports(interval),
            history.patterns(interval),
            history.timeline(interval, &Chart::default()),
        );
        serde_json::to_vec(&answers).unwrap();
    }
}
