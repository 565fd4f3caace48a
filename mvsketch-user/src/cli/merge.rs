//! `mvsketch merge`

use std::path::PathBuf;

use anyhow::Result;

use super::offline::OfflineOptions;
use super::options::{ReportOptions, SeedsOption};
use crate::context::Stop;
use crate::detector::Query;
use crate::error::usage;
use crate::pipeline::Pipeline;
use crate::sink::snapshot::{MergedFile, write_atomically};
use crate::source::Source;
use crate::source::files::SnapshotFiles;

const EXAMPLES: &str = "\
Examples:
  # Report on all the snapshots in a folder
  mvsketch merge snapshots --seed-file seed

  # How much one address sent and received in them
  mvsketch merge snapshots --seed-file seed --query 192.0.2.7";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// Snapshot files, or folders of them
    #[arg(value_name = "SNAPSHOT", required = true)]
    snapshots: Vec<PathBuf>,
    /// Write the merged epochs to one file, which can be merged again
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Give one flow's bounds over all the epochs: an address, or src=A,dst=B,sport=1,dport=2,proto=6
    #[arg(long, value_name = "KEY")]
    query: Option<Query>,
    /// Pass over damaged files, and name them
    #[arg(long)]
    skip_damaged: bool,
    #[command(flatten)]
    offline: OfflineOptions,
    #[command(flatten)]
    pub seeds: SeedsOption,
    #[command(flatten)]
    report: ReportOptions,
}

pub fn run(options: Options) -> Result<()> {
    let epochs = SnapshotFiles::open(
        &options.snapshots,
        options.seeds.read()?,
        options.skip_damaged,
    )?;
    match &options.output {
        Some(path) if path.exists() && !path.is_file() => Err(usage!(
            "--output must name a file, and {} is none",
            path.display()
        )),
        Some(path) => write_atomically(path, |file| options.merge(epochs, Some(MergedFile(file)))),
        None => options.merge(epochs, None),
    }
}

impl Options {
    fn merge(&self, mut epochs: SnapshotFiles, mut output: Option<MergedFile>) -> Result<()> {
        let (mut printer, stop) = (self.offline.printer(output.is_some()), Stop::default());
        // A query reads the sketches themselves, so nothing is detected for it.
        if let Some(mut query) = self.query.clone() {
            let directory = self.report.directory.read()?;
            while let Some(epoch) = epochs.next_epoch(&stop)? {
                output.iter_mut().try_for_each(|file| file.write(&epoch))?;
                query.add(&epoch);
            }
            let mut answers = query.finish()?;
            answers
                .iter_mut()
                .for_each(|it| directory.label(&mut it.flow));
            return Ok(printer.print_answers(&answers)?);
        }
        let mut pipeline = Pipeline::new(self.report.criteria()?);
        if let Some(file) = output {
            pipeline.add(file);
        }
        pipeline.add(printer);
        pipeline.run(&mut epochs, &stop)
    }
}
