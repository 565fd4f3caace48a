//! One open capture, whose stray timestamps are mended.
//!
//! Epochs follow the stamps, so a single one that is an hour ahead would end the open epoch and
//! make the rest of the file late. The frames that follow a leap tell whether time really passed.

use std::collections::VecDeque;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::fault::Fault;
use super::interface::{InterfaceNames, Record};
use super::reader::Reader;

const SECOND: u64 = 1_000_000_000;
/// How far a stamp may be ahead of its neighbours, and behind them. Less is only disorder.
const AHEAD: u64 = SECOND;
const BEHIND: u64 = 60 * SECOND;
/// A file's first frames can truly precede a long silence.
const BEHIND_AT_FIRST: u64 = 86_400 * SECOND;
/// The most stray frames in a row, and how many after them must agree on the time.
const RUN: usize = 16;
const NAMED_STRAYS: usize = 5;

pub struct OpenFile {
    pub path: PathBuf,
    pub reader: Reader,
    /// Frames that were read and not yet taken. The first one's stamp has been checked.
    ahead: VecDeque<Record<Vec<u8>>>,
    /// How the file ended, once the reader has come to that.
    ending: Option<Result<(), Fault>>,
    taken: u64,
    last_time: Option<u64>,
    /// For a pipe: its first stamp, and when that came.
    began: Option<(u64, Instant)>,
    /// Warnings that are still to be given, and how many strays there have been.
    strays: (Vec<String>, usize),
}

impl OpenFile {
    /// `None` when it has no frame.
    pub fn new(
        path: &Path,
        mut reader: Reader,
        names: &mut InterfaceNames,
        is_quiet: bool,
    ) -> Result<Option<Self>, Fault> {
        let Some(first) = reader.next(names)? else {
            return Ok(None);
        };
        let is_pipe = file_size(path).is_none();
        let mut file = Self {
            path: path.to_owned(),
            reader,
            began: is_pipe.then(|| (first.time.unwrap_or(0), Instant::now())),
            ahead: [first].into(),
            ending: None,
            taken: 0,
            last_time: None,
            strays: (Vec::new(), if is_quiet { NAMED_STRAYS } else { 0 }),
        };
        file.check_next(names);
        Ok(Some(file))
    }

    pub fn next_time(&self) -> Option<u64> {
        self.ahead.front()?.time
    }

    /// Gives `take` the frames that are left, until it returns false for one, which it may then
    /// get again. Returns how the file ended, if it did.
    #[inline(always)]
    pub fn read(
        &mut self,
        names: &mut InterfaceNames,
        mut take: impl FnMut(Record<&[u8]>) -> bool,
    ) -> Option<Result<(), Fault>> {
        loop {
            while let Some(next) = self.ahead.front() {
                (self.strays.0.drain(..)).for_each(|warning| log::warn!("{warning}"));
                if !take(next.with_data(&next.data)) {
                    return None;
                }
                (self.taken, self.last_time) = (self.taken + 1, next.time.or(self.last_time));
                self.ahead.pop_front();
                self.check_next(names);
            }
            if self.ending.is_some() {
                return self.ending.take();
            }
            let (mut taken, mut last) = (self.taken, self.last_time.unwrap_or(0));
            let left = self.reader.read(
                names,
                #[inline(always)]
                |record| {
                    let time = record.time.unwrap_or(last);
                    let is_taken = !leaps(last, time) && take(record);
                    if is_taken {
                        (taken, last) = (taken + 1, time);
                    }
                    is_taken
                },
            );
            (self.taken, self.last_time) = (taken, self.last_time.and(Some(last)));
            self.keep(left);
            self.check_next(names);
        }
    }

    fn keep(&mut self, read: Result<Option<Record<Vec<u8>>>, Fault>) {
        match read {
            Ok(Some(record)) => self.ahead.push_back(record),
            ended => self.ending = Some(ended.map(drop)),
        }
    }

    /// Moves the next frames between their neighbours, if their stamps stray.
    #[cold]
    fn check_next(&mut self, names: &mut InterfaceNames) {
        let (Some(time), last) = (self.next_time(), self.last_time) else {
            return;
        };
        // A live pipe cannot outrun the wall clock, and its next frames may be long in coming.
        let is_live = self.began.is_some_and(|(first, began)| {
            time.abs_diff(first) <= began.elapsed().as_nanos() as u64 + BEHIND
        });
        if is_live || last.is_some_and(|last| !leaps(last, time)) {
            return;
        }
        while self.ahead.len() < 2 * RUN && self.ending.is_none() {
            let read = self.reader.next(names);
            self.keep(read);
        }
        let times = Vec::from_iter(self.ahead.iter().map_while(|record| record.time));
        let Some(strays) = strays(last, &times) else {
            return;
        };
        let after = times[strays];
        let before = last.unwrap_or(after).min(after);
        let step = (after - before) / (strays as u64 + 1);
        for (nth, record) in (1..).zip(self.ahead.range_mut(..strays)) {
            record.time = Some(before + nth * step);
        }
        self.name_stray(time, strays, after);
    }

    fn name_stray(&mut self, time: u64, count: usize, neighbour: u64) {
        let [time, neighbour] =
            [time, neighbour].map(|time| Timestamp::UNIX_EPOCH + Duration::from_nanos(time));
        let (file, number) = (label(&self.path), self.taken + 1);
        let which = match count as u64 {
            1 => format!("packet {number} is"),
            count => format!("packets {number} to {} are", number + count - 1),
        };
        self.strays.1 += 1;
        self.strays.0.extend(match self.strays.1 {
            ..NAMED_STRAYS => Some(format!(
                "{file}: {which} stamped {time}, far from the packets around, and counted with those at {neighbour}"
            )),
            NAMED_STRAYS => Some(format!("{file}: more packets have stray stamps")),
            _ => None,
        });
    }
}

#[inline(always)]
fn leaps(from: u64, to: u64) -> bool {
    to.wrapping_sub(from).wrapping_add(BEHIND) > BEHIND + AHEAD
}

/// How many of the first `times` stray, if the later ones go on from `last` without them.
fn strays(last: Option<u64>, times: &[u64]) -> Option<usize> {
    let suspect = *times.first()?;
    let goes_on = |time: u64| match last {
        Some(last) if suspect > last => {
            (last.saturating_sub(AHEAD)..suspect.saturating_sub(AHEAD)).contains(&time)
        }
        Some(last) => time >= last.saturating_sub(AHEAD),
        None => time < suspect.saturating_sub(BEHIND) || time.abs_diff(suspect) > BEHIND_AT_FIRST,
    };
    let strays = times.iter().position(|&time| goes_on(time))?;
    let witnesses = &times[strays..times.len().min(strays + RUN)];
    // At the end of a file, fewer can still tell a stamp that is far ahead.
    let is_enough = witnesses.len() == RUN
        || times.len() < 2 * RUN && suspect.saturating_sub(witnesses[0]) > BEHIND && last.is_some();
    (is_enough && witnesses.iter().all(|&time| goes_on(time))).then_some(strays)
}

/// The size of a regular file. A pipe has none.
pub fn file_size(path: &Path) -> Option<u64> {
    let metadata = fs::metadata(path).ok()?;
    (metadata.is_file() && path.as_os_str() != "-").then_some(metadata.len())
}

pub(super) fn label(path: &Path) -> String {
    match path.to_string_lossy().as_ref() {
        "-" => "standard input".into(),
        name if name.contains(char::is_control) => format!("{name:?}"),
        name => name.into(),
    }
}
