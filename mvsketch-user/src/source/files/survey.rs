//! Which snapshots there are in some files and folders.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};

use super::{Files, InFile, label};
use crate::snapshot::{Captured, EXTENSION, Entry, Snapshot};

pub struct Found {
    pub(super) entry: Entry<InFile>,
    pub capture: Option<Captured>,
    /// Tells a copy from another epoch with the same start.
    pub checksum: Vec<u8>,
}

pub(super) fn survey(paths: &[PathBuf], files: &Files) -> Result<Vec<Found>> {
    let mut found = Vec::new();
    for path in paths {
        for path in files_at(path).with_context(|| label(path))? {
            files.forgive(&path, survey_file(&path, &mut found))?;
        }
    }
    for other in &found {
        let (first, other) = (&found[0].entry, &other.entry);
        let [first_path, path] = [first, other].map(|entry| label(&entry.location.path));
        (other.summary.check_matches(&first.summary))
            .map_err(|error| anyhow!("{path}: {error} as in {first_path}"))?;
    }
    Ok(found)
}

fn files_at(path: &Path) -> Result<Vec<PathBuf>> {
    if !fs::metadata(path)?.is_dir() {
        ensure!(
            path.is_file(),
            "it is read twice, so it must be a file and not a pipe"
        );
        return Ok(vec![path.into()]);
    }
    let mut files = fs::read_dir(path)?
        .map(|entry| Ok(entry?.path()))
        .collect::<Result<Vec<_>>>()?;
    files.retain(|file| {
        file.extension()
            .is_some_and(|extension| extension == EXTENSION)
    });
    ensure!(!files.is_empty(), "the folder has no .{EXTENSION} file");
    files.sort();
    Ok(files)
}

/// The snapshots before a damaged one stay in `found`.
fn survey_file(path: &Path, found: &mut Vec<Found>) -> Result<()> {
    let (file, path, mut offset) = (File::open(path)?, Arc::<Path>::from(path), 0);
    while let Some(snapshot) = Snapshot::read(&file)? {
        let summary = snapshot.summary();
        if summary.layout.is_empty() {
            log::warn!(
                "{}: left out, since it holds totals but no sketch",
                label(&path)
            );
        } else {
            let location = InFile {
                path: path.clone(),
                offset,
                is_silence: false,
            };
            found.push(Found {
                entry: Entry {
                    summary,
                    location,
                    tap: None,
                },
                capture: snapshot.capture(),
                checksum: snapshot.checksum().into(),
            });
        }
        offset += snapshot.bytes().len() as u64;
    }
    ensure!(offset > 0, "it is empty, and not a snapshot");
    Ok(())
}
