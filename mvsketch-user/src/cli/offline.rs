//! What the commands that read files have in common.

use std::io::{self, Stdout};

use crate::sink::print::{Format, Printer};

#[derive(Debug, clap::Args)]
pub struct OfflineOptions {
    /// How to print reports
    #[arg(
        long,
        value_name = "F",
        value_enum,
        ignore_case = true,
        default_value = "table"
    )]
    pub format: Format,
}

impl OfflineOptions {
    pub fn printer(&self, is_storing: bool) -> Printer<Stdout> {
        Printer::new(self.format, io::stdout()).outliving_reader(is_storing)
    }
}
