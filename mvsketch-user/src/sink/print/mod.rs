//! Reports as text: a table for people, JSON lines and CSV for programs.

mod csv;
mod queue;
mod table;

use std::io::{self, Write};

pub use queue::QueuedPrinter;
pub use table::{amount, rate};

use crate::report::Report;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// For people
    Table,
    /// One line for each report
    Json,
    /// One row for each flow
    Csv,
    /// Print nothing
    None,
}

pub struct Printer<W> {
    format: Format,
    out: W,
    started: bool,
}

impl<W: Write> Printer<W> {
    pub fn new(format: Format, out: W) -> Self {
        Self {
            format,
            out,
            started: false,
        }
    }

    /// Prints one epoch's reports, and flushes them.
    pub fn print(&mut self, reports: &[Report]) -> io::Result<()> {
        let mut out = io::BufWriter::new(&mut self.out);
        if self.format == Format::Csv && !std::mem::replace(&mut self.started, true) {
            csv::header(&mut out)?;
        }
        for report in reports {
            match self.format {
                Format::Table => table::write(&mut out, report)?,
                Format::Json => {
                    serde_json::to_writer(&mut out, report)?;
                    writeln!(out)?;
                }
                Format::Csv => csv::write(&mut out, report)?,
                Format::None => {}
            }
        }
        out.flush()
    }
}
