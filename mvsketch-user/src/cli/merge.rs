//! `mvsketch merge`

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;

use super::options::ReportOptions;
use crate::detector::{Detector, Query};
use crate::error::usage;
use crate::sink::print::{Format, Printer};
use crate::sink::snapshot::write_atomically;
use crate::sketch::Seed;
use crate::snapshot::Snapshot;
use crate::source::files::SnapshotFiles;

#[derive(clap::Args)]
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
    /// How to print reports
    #[arg(
        long,
        value_name = "F",
        value_enum,
        ignore_case = true,
        default_value = "table"
    )]
    format: Format,
    /// The hash seed that the snapshots were made with [default: a fixed, public one]
    #[arg(long, value_name = "FILE")]
    seed_file: Option<PathBuf>,
    #[command(flatten)]
    report: ReportOptions,
}

pub fn run(options: Options) -> Result<()> {
    let seed = options
        .seed_file
        .as_deref()
        .map_or(Ok(Seed::fixed()), Seed::read)?;
    let epochs = SnapshotFiles::open(&options.snapshots, seed)?;
    match &options.output {
        Some(path) if path.exists() && !path.is_file() => Err(usage!(
            "--output must name a file, and {} is none",
            path.display()
        )),
        Some(path) => write_atomically(path, |file| options.merge(epochs, Some(file))),
        None => options.merge(epochs, None),
    }
}

impl Options {
    fn merge(&self, epochs: SnapshotFiles, mut output: Option<&mut File>) -> Result<()> {
        let (criteria, mut detector) = (self.report.criteria(), Detector::default());
        let mut printer = Printer::new(self.format, io::stdout().lock());
        let (mut answers, is_writing) = (Vec::new(), output.is_some());
        let mut print =
            |print: &mut dyn FnMut(&mut Printer<_>) -> io::Result<()>| match print(&mut printer) {
                // The file is still wanted when the reader of the reports has gone.
                Err(error) if is_writing && error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
                printed => printed,
            };
        for epoch in epochs {
            let epoch = epoch?;
            if let Some(file) = &mut output {
                // Named after what it covers, so that merges of other nodes get other names.
                let name = format!(
                    "merge@{:08x}",
                    crc32fast::hash(epoch.coverage.nodes().join("\n").as_bytes())
                );
                file.write_all(Snapshot::of(&epoch, &name)?.bytes())?;
            }
            match &self.query {
                Some(query) => query.add(&epoch, &mut answers)?,
                None => {
                    let reports = detector.detect(epoch, &criteria).reports;
                    print(&mut |printer| printer.print(&reports))?;
                }
            }
        }
        if self.query.is_some() {
            print(&mut |printer| printer.print_answers(&answers))?;
        }
        Ok(())
    }
}
