//! Epochs from snapshot files. A file holds one snapshot, or several end to end.
//!
//! A [`survey`] reads what each snapshot is, and the [`schedule`] puts each in its interval. Only
//! then are they loaded, an interval at a time.

mod schedule;
mod survey;

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;

use self::schedule::Interval;
use super::Source;
use crate::context::Stop;
use crate::epoch::Epoch;
use crate::sketch::Seeds;
use crate::snapshot::{Assembler, Entry, Merge, Snapshot, Store, Summary};

#[derive(Clone)]
struct InFile {
    path: Arc<Path>,
    offset: u64,
    /// Whether it stands for an interval without packets, and only lends its views.
    is_silence: bool,
}

pub struct SnapshotFiles {
    intervals: VecDeque<Interval>,
    assembler: Assembler<InFile>,
    files: Files,
}

struct Files {
    seeds: Seeds,
    skips_damaged: bool,
}

impl SnapshotFiles {
    /// Reads every file once, so that a bad one is refused before any result. A folder stands for
    /// the snapshots in it.
    pub fn open(paths: &[PathBuf], seeds: Seeds, skips_damaged: bool) -> Result<Self> {
        let files = Files {
            seeds,
            skips_damaged,
        };
        let found = survey::survey(paths, &files)?;
        ensure!(
            !found.is_empty() || !skips_damaged,
            "none of the snapshots could be read"
        );
        Ok(Self {
            intervals: schedule::intervals(found)?.into(),
            assembler: Assembler::default(),
            files,
        })
    }
}

impl Source for SnapshotFiles {
    fn next_epoch(&mut self, _: &Stop) -> Result<Option<Epoch>> {
        while let Some(Interval { entries, missing }) = self.intervals.pop_front() {
            if entries.iter().all(|entry| entry.location.is_silence) {
                self.assembler.pass(entries);
            } else if let Some(mut epoch) = self.assembler.assemble(&entries, &mut self.files)? {
                let (coverage, covered) = (&mut epoch.coverage.missing, self.assembler.previous());
                let is_lost = |node: &&String| covered.iter().all(|it| it.summary.node != **node);
                let lost = entries.iter().map(|entry| &entry.summary.node);
                if covered.len() < entries.len() {
                    coverage.extend(lost.filter(is_lost).cloned());
                }
                coverage.extend(missing);
                coverage.sort();
                coverage.dedup();
                return Ok(Some(epoch));
            }
        }
        Ok(None)
    }
}

impl Store<InFile> for Files {
    fn merge(
        &mut self,
        entries: &[Entry<InFile>],
        merge: &mut Merge,
    ) -> Result<Vec<Entry<InFile>>> {
        let mut merged = Vec::new();
        for entry in entries {
            let path = &entry.location.path;
            if let Some(epoch) = self.forgive(path, self.load(entry))? {
                merge.add(epoch).with_context(|| label(path))?;
                merged.push(entry.clone());
            }
        }
        Ok(merged)
    }
}

impl Files {
    fn load(&self, entry: &Entry<InFile>) -> Result<Epoch> {
        let mut file = File::open(&entry.location.path)?;
        file.seek(SeekFrom::Start(entry.location.offset))?;
        let snapshot = Snapshot::read(file)?.context("it changed while it was being read")?;
        let mut epoch = snapshot.epoch(&self.seeds)?;
        if entry.location.is_silence {
            epoch.lanes.iter_mut().for_each(|lane| lane.clear());
        }
        retime(&mut epoch, &entry.summary);
        Ok(epoch)
    }

    /// `None` for a file that is passed over. A running daemon deletes its oldest at any moment.
    fn forgive<T>(&self, path: &Path, read: Result<T>) -> Result<Option<T>> {
        let error = match read {
            Ok(read) => return Ok(Some(read)),
            Err(error) => error,
        };
        let kind = error.downcast_ref().map(io::Error::kind);
        if kind == Some(io::ErrorKind::NotFound) {
            log::warn!("{}: left out, since it has just been deleted", label(path));
        } else if self.skips_damaged {
            log::warn!("{}: left out, since {error:#}", label(path));
        } else {
            let advice = "--skip-damaged passes over such a file";
            anyhow::bail!("{}: {error:#}; {advice}", label(path));
        }
        Ok(None)
    }
}

/// Moves an epoch to where the schedule put it.
fn retime(epoch: &mut Epoch, summary: &Summary) {
    let stored = std::mem::replace(&mut epoch.start, summary.start);
    epoch.duration = Duration::from_nanos(summary.duration_ns);
    let starts = epoch.coverage.parts.iter_mut().map(|part| &mut part.start);
    let moved = |start: &mut Timestamp| *start = summary.start;
    starts.filter(|start| **start == stored).for_each(moved);
}

fn label(path: &Path) -> String {
    path.display().to_string().replace(char::is_control, "?")
}
