//! Keeps the history beside the snapshots, so that it outlives the daemon. A thread of its own
//! [restores](restore) it, and then keeps a [`folder`] with a [`file`] for each tree.

mod file;
mod folder;
mod restore;

use std::io;
use std::path::PathBuf;
use std::sync::mpsc::{self, SyncSender};
use std::time::{Duration, Instant, SystemTime};

use anyhow::Result;

use self::folder::Folder;
use self::restore::Restorer;
use super::tree::Tree;
use super::{History, Limits, detail, lock};
use crate::context::Stop;
use crate::sketch::Seeds;
use crate::snapshot::EXTENSION;
use crate::worker::Worker;

/// A shorter tree is soon made again from the snapshots.
const WORTH_A_FILE: Duration = Duration::from_secs(60);
const RETRY: Duration = Duration::from_secs(30);
const LAST_WAIT: Duration = Duration::from_secs(2);
const HOUR: Duration = Duration::from_secs(3600);
/// A file this small is not worth thinning further.
const SMALL_FILE: f64 = 65_536.0;

/// A folder of snapshots.
pub struct Shelf {
    pub path: PathBuf,
    /// How the names of this node's snapshots end.
    pub suffix: String,
    pub seeds: Seeds,
    /// Whether old snapshots are deleted, so that the next run cannot count on any.
    pub is_pruned: bool,
    /// Whether they are a collector's.
    pub is_of_fleet: bool,
}

pub struct Store {
    changes: SyncSender<()>,
    stop: Stop,
    worker: Worker,
}

impl Store {
    /// To be called before the first epoch is stored.
    pub fn start(history: History, shelf: Shelf) -> io::Result<Self> {
        let (changes, changed) = mpsc::sync_channel(1);
        let (stop, restored, began) = (Stop::default(), Stop::default(), SystemTime::now());
        *lock(&history.0.restored) = Some((restored.clone(), Instant::now()));
        let stopped = stop.clone();
        let worker = Worker::start("history", move || {
            // Hidden, so that `merge FOLDER/*` does not meet it.
            let node = shelf
                .suffix
                .trim_end_matches(EXTENSION)
                .trim_end_matches('.');
            let mut folder = Folder::new(shelf.path.join(format!(".history{node}")));
            let restorer = Restorer {
                history: &history,
                shelf: &shelf,
                stop: &stopped,
                began,
                damaged: 0,
            };
            let result = restorer.run(&mut folder);
            restored.request();
            if let Err(error) = result {
                return warn(&folder, &error);
            }
            let mut failed: Option<Instant> = None;
            for () in changed {
                if failed.is_none_or(|it| it.elapsed() >= RETRY) {
                    let result = save(&history, &mut folder, shelf.is_pruned);
                    if let (Err(error), None) = (&result, failed) {
                        warn(&folder, error);
                    }
                    failed = result.is_err().then(Instant::now);
                }
            }
        })?;
        Ok(Self {
            changes,
            stop,
            worker,
        })
    }

    /// Says that the history has another epoch. It never waits.
    pub fn note_change(&self) {
        self.changes.try_send(()).ok();
    }

    pub fn finish(self) {
        self.stop.request();
        drop(self.changes);
        self.worker.wait(LAST_WAIT);
    }
}

/// Writes the trees that have no file, and only then deletes the files that have no tree.
fn save(history: &History, folder: &mut Folder, is_pruned: bool) -> Result<()> {
    let limits = history.limits();
    let (ids, new) = {
        let forest = lock(&history.0.forest);
        let is_new = |it: &&Tree| {
            (is_pruned || it.length >= WORTH_A_FILE) && !folder.files.contains_key(&it.id)
        };
        let new = forest.trees.iter().filter(is_new);
        let ids = Vec::from_iter(forest.trees.iter().map(|it| it.id));
        (ids, Vec::from_iter(new.cloned()))
    };
    for tree in new {
        folder.write(&detail::within(&tree, file_budget(&tree, limits)))?;
    }
    let gone = Vec::from_iter(folder.files.extract_if(.., |id, _| !ids.contains(id)));
    gone.into_iter().for_each(|(_, name)| folder.remove(name));
    Ok(())
}

/// The memory that a tree may take when it is read back. An hour gets its part of a day's. A shorter
/// tree gets less, since it is soon written again within a longer one.
fn file_budget(tree: &Tree, limits: Limits) -> usize {
    let of_hour = limits.budget() as f64 / 24.0;
    let own = of_hour * tree.length.div_duration_f64(HOUR).sqrt();
    own.max(SMALL_FILE).min(of_hour) as usize
}

fn warn(folder: &Folder, error: &anyhow::Error) {
    // The snapshots' own warning has the system's words for a full disk.
    let cause = match error.downcast_ref().map(io::Error::kind) {
        Some(io::ErrorKind::StorageFull) => "the disk is full".into(),
        _ => format!("{error:#}"),
    };
    let path = folder.path.display();
    log::warn!("cannot keep the history in {path}, so it is in memory alone: {cause}");
}
