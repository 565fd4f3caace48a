//! A capture file, from its bytes to printed reports.

#![cfg_attr(fuzzing, no_main)]

use std::io::Write;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use indicatif::ProgressBar;
use mvsketch_user::sketch::{Seed, Shape};
use mvsketch_user::source::capture::{Capture, Cut, Timeline};
use tempfile::NamedTempFile;

static SEED: LazyLock<Arc<Seed>> = LazyLock::new(Seed::fixed);

mvsketch_fuzz::target!(check);

fn check(contents: &[u8]) {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(contents).unwrap();
    let totals = |cut, decap| {
        let timeline = Timeline::open(&[file.path().into()], decap, ProgressBar::hidden()).ok()?;
        let views = ["flow+vlan+iface".parse().unwrap()];
        let shape = Shape { rows: 2, width: 64 };
        let reports = mvsketch_fuzz::report(Capture::new(timeline, cut, &views, shape, &SEED));
        Some(reports.iter().fold([0; 3], |[packets, bytes, total], it| {
            [packets + it.packets, bytes + it.bytes, total + it.total]
        }))
    };
    // No frame is lost or counted twice, wherever the epochs end and whichever header is the key.
    assert_eq!(
        totals(Cut::All, false),
        totals(Cut::Every(Duration::from_secs(1)), true)
    );
}
