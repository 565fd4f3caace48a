//! Finds files that hold one capture: by two paths, through a link, as a copy, or compressed.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, Hasher};
use std::path::{Path, PathBuf};

use foldhash::quality::FixedState;
use indicatif::ProgressBar;

use super::file::file_size;
use super::interface::{InterfaceNames, printable};
use super::reader::Reader;

const COMPARED_RECORDS: usize = 16;

/// A warning for each capture that is among these files more than once. A pipe cannot be compared.
pub fn twins(paths: &[PathBuf]) -> Vec<String> {
    let mut by_start: HashMap<u64, Vec<&PathBuf>> = HashMap::new();
    for path in paths.iter().filter(|path| file_size(path).is_some()) {
        if let Some(start) = start(path) {
            by_start.entry(start).or_default().push(path);
        }
    }
    let mut groups = Vec::from_iter(by_start.into_values().filter(|group| group.len() > 1));
    groups.sort();
    let warning = |group: Vec<&PathBuf>| {
        let [first, second] = [0, 1].map(|index| printable(&group[index].to_string_lossy()));
        let (names, times) = match group.len() {
            2 => (format!("{first} and {second}"), "twice".into()),
            count => (
                format!("{first}, {second} and {} more", count - 2),
                format!("{count} times"),
            ),
        };
        format!(
            "{names} begin with the same packets, which are counted {times}; name each capture once"
        )
    };
    groups.into_iter().map(warning).collect()
}

/// A hash of the first records, if there are any. Times are cut to what every format holds.
fn start(path: &Path) -> Option<u64> {
    let mut names = InterfaceNames::default();
    let mut reader = Reader::open(path, &ProgressBar::hidden(), &mut names).ok()?;
    let (mut hasher, mut records) = (FixedState::default().build_hasher(), 0);
    // The timeline reports a fault when it comes to it.
    _ = reader.read(&mut names, |record| {
        let micros = record.time.map(|nanos| nanos / 1000);
        (micros, record.length, record.data).hash(&mut hasher);
        records += 1;
        records < COMPARED_RECORDS
    });
    (records > 0).then(|| hasher.finish())
}
